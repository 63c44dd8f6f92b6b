# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # entry is cached's
#
# The part of get-kernel that makes a guest kernel of Debian's packages.

# find_release FLAVOUR SERIES: the current release, such as 6.1.0-30-amd64.
find_release() {
	local meta image

	for meta in "linux-image-$2-$1" "linux-image-$1"; do
		image=$(dependencies "$meta" "^linux-image-${2:-[0-9]+}[.]")
		[[ $image ]] || continue
		echo "${image#linux-image-}"
		return
	done
	die "the archive offers no Linux $2 ($1); Debian 12 has 6.12 among its security updates"
}

# Newer releases keep the kernel and its modules in packages of their own.
unpack_image() {
	local package=linux-image-$1 parts

	mapfile -t parts < <(dependencies "$package" '^linux-(binary|modules)-')
	unpack image "$package" "${parts[@]}"
	mv "$(find image -type f -name 'vmlinuz*' -print -quit)" vmlinuz
	collect_drivers "image/lib/modules/$1"
	rm -r image
}

# programs_that_cannot_run DIRECTORY...: for want of a library, or of a newer one.
programs_that_cannot_run() {
	local program

	find "$@" -type f -executable ! -name '*.so*' | while read -r program; do
		[[ $(ldd "$program" 2>&1) != *"not found"* ]] || echo "$program"
	done
}

# borrow_toolchain PACKAGE...: a release that is newer than this machine needs its own
# compiler, and its programs need its own libc. Each is replaced by a script that runs it so.
borrow_toolchain() {
	local libraries=$entry/toolchain/usr/lib/x86_64-linux-gnu program programs

	unpack_with_dependencies toolchain "$@"
	rm -r toolchain/usr/share
	programs=$(programs_that_cannot_run usr/lib/linux-kbuild-* toolchain/usr/{bin,libexec})
	for program in $programs; do
		mv "$program" "$program.elf"
		printf '#!/bin/bash\nexec %q --library-path %q %q "$@"\n' \
			"$libraries/ld-linux-x86-64.so.2" "$libraries" "$entry/$program.elf" >"$program"
		chmod +x "$program"
	done
	echo "override CROSS_COMPILE = $entry/toolchain/usr/bin/x86_64-linux-gnu-" \
		>>kbuild/.kernelvariables
}

# The headers ask for the very compiler that built the kernel. A newer one will do.
allow_default_compiler() {
	# shellcheck disable=SC2016 # make expands this
	echo 'CC := $(if $(shell command -v $(CC)),$(CC),$(CROSS_COMPILE)gcc)' \
		>>kbuild/.kernelvariables
}

unpack_headers() {
	local headers=linux-headers-$1 common tools

	common=$(dependencies "$headers" '^linux-headers-')
	tools=$(dependencies "$headers" '^linux-kbuild-'):amd64
	unpack . "$headers" "$common" "$tools"
	ln -s "usr/src/$headers" kbuild

	# The packages expect to be unpacked in the root directory.
	sed -i -E "s|(^\|[ =])/usr/src/|\1$entry/usr/src/|" kbuild/Makefile
	# With a vmlinux at hand kbuild would want pahole, for BTF that no test reads.
	rm -f kbuild/vmlinux

	if [[ $(programs_that_cannot_run usr/lib/linux-kbuild-*/scripts/mod) ]]; then
		# shellcheck disable=SC2046 # lists
		borrow_toolchain $(dependencies "$headers" ^gcc-) $(dependencies "$tools" '^z?lib')
	else
		allow_default_compiler
	fi
}

# Enough for the C tests, the scripts that run them, and a shell.
unpack_userland() {
	unpack_with_dependencies root busybox-static bash dash coreutils grep sed perl-base
	mkdir userland
	mv root/usr/{bin,sbin,lib,libexec} userland
	rm -r root
}

unpack_kernel() {
	local flavour=$1 series=$2 release

	release=$(find_release "$flavour" "$series")
	say "downloading Linux $release into $cache, once"
	unpack_headers "$release"
	unpack_image "$release"
	[[ $flavour == *amd64 ]] || unpack_userland
}

# debian_kernel NAME SUITE FLAVOUR [SERIES]
debian_kernel() {
	[[ -d $cache/kernel-$1 ]] || have_debian_archive ||
		die "the kernel '$1' comes from Debian's archive, which apt does not list here;" \
			"choose 'installed' or a build tree"
	cached "kernel-$1" with_suite "$2" "${3#rt-}" unpack_kernel "$3" "${4-}"
}
