#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# "make install" and "make uninstall", from a clone of the last commit.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

work=$(mktemp -d -t syncobj-install.XXXXXX)
trap 'rm -rf "$work"' EXIT
clone=$work/clone prefix=$work/prefix stage="$work/a stage"
export PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig
unset BUILD

make_in_clone() {
	make -C "$clone" -j"$(nproc)" KDIR=/nonexistent LDCONFIG= "$@"
}

files_in() {
	(cd "$1" && find . ! -type d | sort)
}

staged_copy_matches() {
	make_in_clone install DESTDIR="$stage" PREFIX=/opt/so &&
		diff <(files_in "$prefix") <(files_in "$stage/opt/so") &&
		grep -x prefix=/opt/so "$stage/opt/so/lib/pkgconfig/syncobj.pc"
}

uninstall_leaves_only_strangers() {
	make_in_clone install-dkms DESTDIR="$stage" &&
		touch "$stage/opt/so/include/linux/stranger.h" &&
		make_in_clone uninstall uninstall-dkms DESTDIR="$stage" PREFIX=/opt/so &&
		equal ./opt/so/include/linux/stranger.h "$(files_in "$stage")" &&
		equal "" "$(ls "$stage/usr/src")"
}

# A header that stops the compiler stands for one that is missing.
notices_a_header_installed_later() {
	local build=$work/later object=$work/later/obj/userspace/lib/checker.o
	local header=$work/include/valgrind/valgrind.h
	local arguments=(BUILD="$build" CPPFLAGS="-DNVALGRIND -I$work/include" "$object")

	mkdir -p "${header%/*}" && echo '#error' >"$header" &&
		make_in_clone "${arguments[@]}" && make_in_clone --question "${arguments[@]}" &&
		: >"$header" && touch -d 2000-01-01 "$header" &&
		! make_in_clone --question "${arguments[@]}"
}

refuses_relative_prefix() {
	! make_in_clone install PREFIX=here && [[ ! -e $clone/here ]]
}

# program_runs COMPILER-COMMAND PKG-CONFIG-OPTION...
program_runs() {
	local -x SYNCOBJ_SERVER=$work/server-$tap_cases

	# shellcheck disable=SC2046 # a list of flags
	$1 -Wall -Wextra -Werror -o "$work/program" "$top/selftests/install/installed.c" \
		$(pkg-config --cflags --libs "${@:2}" syncobj) &&
		equal $'acquired, but a previous holder died\n'"$prefix/bin/syncobjd" \
			"$(LD_LIBRARY_PATH=$prefix/lib "$work/program")"
}

links_by_soname() {
	program_runs cc && readelf -d "$work/program" | grep -F '[libsyncobj.so.1]'
}

check "the repository clones" git clone -q "file://$top" "$clone"
check "it installs without kernel headers" make_in_clone install PREFIX="$prefix"
check "DESTDIR moves the files and not the prefix" staged_copy_matches
check "uninstalling removes our files and no other" uninstall_leaves_only_strangers
check "a relative PREFIX is refused" refuses_relative_prefix
check "a header that is installed later causes a rebuild" notices_a_header_installed_later
check "the clone is unchanged" equal "" "$(git -C "$clone" status --porcelain)"
version=$(sed -n '1s/.*(\(.*\)).*/\1/p' "$clone/debian/changelog")
rm -rf "$clone"

check "only the public headers are installed" \
	equal "./linux/syncobj.h ./syncobj.h ./syncobj.hpp ./syncobj_spin.h" \
	"$(files_in "$prefix/include" | xargs)"
check "no link dangles" equal "" "$(find "$prefix" -xtype l)"
check "pkg-config has the version" equal "$version" "$(pkg-config --modversion syncobj)"
check "a C program links with the shared library" links_by_soname
check "and with the static one" program_runs "cc -static" --static
check "the headers compile as C++" program_runs "g++ -x c++"
check "the tool starts a server" \
	env -i SYNCOBJ_SERVER="$work/server" "$prefix/bin/syncobj" run --lock a /bin/true
check "the unit names the installed server" \
	grep -x "ExecStart=$prefix/bin/syncobjd" "$prefix/lib/systemd/user/syncobjd.service"
check "its completion loads" \
	bash -c ". '$prefix/share/bash-completion/completions/syncobj' && complete -p syncobj"
check "the manual has every section" ls "$prefix"/share/man/man{1/syncobj{,d}.1,4/syncobj.4,7/syncobj.7} \
	"$prefix"/share/man/man3/syncobj_{sem_post,ticket_unlock}.3
finish
