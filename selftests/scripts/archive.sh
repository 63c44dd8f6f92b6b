# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Fetching from Debian's archive into the current directory. None of this needs
# root, installs anything, or changes the machine's own apt.

# Empty for the machine's own sources and package lists.
apt_options=()

# archive_address LABEL: where this machine gets "Debian" or "Debian-Security" from.
archive_address() {
	command -v apt-get >/dev/null || return 0
	# shellcheck disable=SC2016 # apt expands this
	apt-get indextargets --format '$(REPO_URI)' 'Identifier: Packages' 'Origin: Debian' \
		"Label: $1" | awk '!/^cdrom:/ && !found++'
}

have_debian_archive() {
	[[ $(archive_address Debian) ]]
}

# The release whose programs suit this machine's libc and compiler best.
nearest_release() {
	if grep -qsx VERSION_CODENAME=bookworm /etc/os-release; then
		echo bookworm
	else
		echo trixie
	fi
}

list_sources() {
	local suite=$1 release=${1%-backports} main security
	local deb="deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]"

	main=$(archive_address Debian)
	security=$(archive_address Debian-Security)
	echo "$deb $main $release main"
	if [[ $suite != "$release" ]]; then
		echo "$deb $main $suite main"
	elif [[ $security ]]; then
		echo "$deb $security $release-security main"
	fi
}

# with_suite SUITE ARCHITECTURE COMMAND...: run the command with an apt that has fresh
# lists of that suite, and takes nothing as installed.
with_suite() {
	local suite=$1 architecture=$2 state=$PWD/.apt apt_options

	mkdir -p "$state"/{lists,archives}/partial "$state/none"
	list_sources "$suite" >"$state/sources.list"
	: >"$state/status"
	cat >"$state/apt.conf" <<-EOF
		#clear APT::Architectures;
		#clear APT::Update;
		#clear APT::Default-Release;
		APT::Architecture "$architecture";
		APT::Architectures { "$architecture"; "amd64"; };
		APT::Update::Error-Mode "any";
		Acquire::Languages "none";
		Debug::NoLocking "true";
		Dir::Cache "$state";
		Dir::Cache::archives "$state/archives";
		Dir::Cache::pkgcache "pkgcache.bin";
		Dir::State "$state";
		Dir::State::lists "$state/lists";
		Dir::State::status "$state/status";
		Dir::Etc::SourceList "$state/sources.list";
		Dir::Etc::SourceParts "$state/none";
		Dir::Etc::Preferences "$state/preferences";
		Dir::Etc::PreferencesParts "$state/none";
	EOF
	printf 'Package: *\nPin: release n=%s-backports\nPin-Priority: 990\n' "${suite%-backports}" \
		>"$state/preferences"
	apt_options=(-c "$state/apt.conf")

	quietly apt-get "${apt_options[@]}" update || die "cannot fetch the package lists of $suite"
	"${@:3}"
	rm -r "$state"
}

# dependencies PACKAGE REGEX: those that the package's current version names.
dependencies() {
	{ apt-cache "${apt_options[@]}" show --no-all-versions "$1" 2>/dev/null || true; } |
		sed -n 's/^Depends: //p' | tr ',' '\n' |
		awk -v wanted="$2" '$1 ~ wanted { print $1 }'
}

# download PACKAGE: fetch it as ./PACKAGE.deb.
download() {
	command -v apt-get >/dev/null ||
		die "$1 is needed, and only Debian's apt-get can fetch it"
	quietly apt-get "${apt_options[@]}" download "$1" ||
		die "cannot download $1; are the package lists current (apt-get update)?"
	mv "${1%:*}"_*.deb "$1.deb"
}

# extract DIRECTORY FILE...: unpack and delete the packages. Older ones have files
# in /lib or /bin that newer ones have under /usr, so those are links.
extract() {
	local root=$1 file

	shift
	for file in bin sbin lib; do
		mkdir -p "$root/usr/$file"
		ln -sfn "usr/$file" "$root/$file"
	done
	for file; do
		dpkg-deb --fsys-tarfile "$file" |
			tar -x --no-same-owner --keep-directory-symlink -C "$root"
		rm "$file"
	done
}

# unpack DIRECTORY PACKAGE...
unpack() {
	local package

	for package in "${@:2}"; do
		download "$package"
		extract "$1" "./$package.deb"
	done
}

# unpack_with_dependencies DIRECTORY PACKAGE...: only under with_suite.
unpack_with_dependencies() {
	quietly apt-get "${apt_options[@]}" install -y --download-only --no-install-recommends \
		"${@:2}" || die "cannot download ${*:2}"
	extract "$1" .apt/archives/*.deb
}

# unpack_source SERIES [TAR-ARGUMENT...]: unpack Linux's source into ".".
unpack_source() {
	local package=linux-source-$1

	shift
	say "downloading $package, once"
	download "$package"
	dpkg-deb --fsys-tarfile "$package.deb" |
		tar -xO "./usr/src/$package.tar.xz" |
		xz -dT0 |
		tar -x --no-same-owner --strip-components=1 "$@"
	rm "$package.deb"
}
