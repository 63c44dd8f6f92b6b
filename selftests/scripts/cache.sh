# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The cache of things taken from Debian's packages, which are unpacked there
# and never installed. An entry is a directory that is complete or absent.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/syncobj

# cached ENTRY COMMAND...: print the path of ENTRY. If it is absent, first run
# COMMAND in an empty directory, which becomes the entry if COMMAND succeeds.
cached() {
	local entry=$cache/$1

	shift
	if [[ ! -d $entry ]]; then
		mkdir -p "$cache"
		(
			set -e
			flock 9
			[[ ! -d $entry ]] || exit 0
			trap 'rm -rf "$entry.partial"' EXIT
			rm -rf "$entry.partial"
			mkdir "$entry.partial"
			cd "$entry.partial"
			"$@"
			mv "$entry.partial" "$entry"
		) 9>"$entry.lock" >&2 </dev/null
	fi
	echo "$entry"
}

# download PACKAGE: fetch it as ./PACKAGE.deb.
download() {
	command -v apt-get >/dev/null ||
		die "$1 is needed, and only Debian's apt-get can fetch it"
	say "downloading $1 into $cache"
	quietly apt-get download "$1" ||
		die "cannot download $1; are the package lists current (apt-get update)?"
	mv "$1"_*.deb "$1.deb"
}

# unpack_source SERIES [TAR-ARGUMENT...]: unpack Linux's source into ".".
unpack_source() {
	local package=linux-source-$1

	shift
	download "$package"
	dpkg-deb --fsys-tarfile "$package.deb" |
		tar -xO "./usr/src/$package.tar.xz" |
		xz -dT0 |
		tar -x --no-same-owner --strip-components=1 "$@"
	rm "$package.deb"
}
