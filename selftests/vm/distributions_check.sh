#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The runner where apt has no Debian kernel, on mock-ups of what other
# distributions install, and of a kernel build tree.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

vm=$top/selftests/vm
real=$("$vm/get-kernel" 6.12)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
export XDG_CACHE_HOME=$work/cache BUILD=$work/build
unset SYNCOBJ_KERNEL KSELFTEST_DIR

# This machine's programs, without apt, and without procps as in a small container.
mkdir bin
ln -s /usr/bin/* bin
rm -f bin/{apt*,kill,ps}
PATH=$work/bin

# headers DIRECTORY SED-SCRIPT: with Debian's configuration, in which 9p is modular.
headers() {
	mkdir -p "$1/include/config"
	sed -E "s/^(CONFIG_VIRTIO_(PCI|CONSOLE))=m/\1=y/; $2" "$real/kbuild/include/config/auto.conf" \
		>"$1/include/config/auto.conf"
	touch "$1/Module.symvers"
}

# drivers DIRECTORY SUFFIX COMPRESSOR
drivers() {
	local file

	mkdir -p "$1"
	for file in "$real"/modules/*.ko; do
		"$3" <"$file" >"$1/${file##*-}$2"
	done
}

# machine NAME RELEASE IMAGE [SED-SCRIPT]: install a kernel whose image holds its release.
machine() {
	export SYNCOBJ_SYSROOT=$work/$1
	modules=$SYNCOBJ_SYSROOT/lib/modules/$2
	mkdir -p "$SYNCOBJ_SYSROOT/boot"
	headers "$modules/build" "${4-}"
	echo "$2" >"$SYNCOBJ_SYSROOT/$3"
}

# Root could read anything.
unprivileged() {
	((EUID != 0)) || set -- setpriv --bounding-set -dac_override,-dac_read_search "$@"
	"$@"
}

# gives KERNEL IMAGE DRIVERS
gives() {
	local entry

	entry=$(unprivileged "$vm/get-kernel" "$1") &&
		equal "$2 $3" "$(<"$entry/vmlinuz") $(find "$entry/modules" -type f | sort |
			sed 's/.*-//; s/\.ko//' | xargs)"
}

# refuses TEXT COMMAND...
refuses() {
	local output

	! output=$(unprivileged "${@:2}" 2>&1) && [[ $output == *"$1"* ]] && return
	echo "expected a failure with '$1', got: $output"
	return 1
}

in_order="netfs 9pnet 9pnet_virtio 9p"
installed=("$vm/get-kernel" installed)

check "the default is the installed kernel" equal installed "$("$vm/get-kernel" --default)"
check "Debian's kernels are refused" refuses "from Debian's archive" "$vm/get-kernel" 6.1
check "the kselftest framework is asked for" \
	refuses "set KSELFTEST_DIR" "$top/selftests/scripts/get-kernel-tools"
rm bin/cpio
check "a missing program is named" refuses "cpio (cpio)" "$top/selftests/scripts/packages" vm
ln -s /usr/bin/cpio bin
SYNCOBJ_SYSROOT=$work/container check "a container has no kernel" \
	refuses "no kernel is installed" "${installed[@]}"

machine fedora 6.9.1-200.fc40.x86_64 lib/modules/6.9.1-200.fc40.x86_64/vmlinuz
check "a driver that is not installed is named" refuses "module 9pnet_virtio" "${installed[@]}"
drivers "$modules/kernel/fs" .xz xz
check "Fedora: xz modules, each after those it needs" \
	gives installed 6.9.1-200.fc40.x86_64 "$in_order"
machine fedora 6.10.1 lib/modules/6.10.1/vmlinuz '/9P/s/=m/=y/'
check "the newest kernel is taken, and 9p may be built in" gives installed 6.10.1 ""
machine fedora "$(uname -r)" "boot/vmlinuz-$(uname -r)" '/9P/s/=m/=y/'
machine fedora 99.0 boot/vmlinuz-99.0
check "the running kernel comes before the newest" gives installed "$(uname -r)" ""

machine rhel 6.12.0-55.el10 boot/vmlinuz-6.12.0-55.el10 /9P/d
check "RHEL: 9p is absent" refuses "lacks CONFIG_NET_9P_VIRTIO CONFIG_9P_FS" "${installed[@]}"
rm -r "$modules/build"
check "missing headers are named" refuses "6.12.0-55.el10 has no headers" "${installed[@]}"

machine ubuntu 6.8.0-40-generic boot/vmlinuz-6.8.0-40-generic
drivers "$modules/kernel/fs" .zst zstd
mkdir -p package/DEBIAN
cp -r ubuntu/boot package
printf '%s\n' 'Package: image' 'Version: 1' 'Architecture: all' 'Maintainer: none' \
	'Description: none' >package/DEBIAN/control
quietly dpkg-deb -b package linux-image-6.8.0-40-generic_1_all.deb
chmod 0 ubuntu/boot/vmlinuz-*
check "Ubuntu: an image that cannot be read is named" \
	refuses "sudo chmod a+r $work/ubuntu/boot/vmlinuz-6.8.0-40-generic" "${installed[@]}"
# shellcheck disable=SC2016 # the stand-in expands these
printf '#!/bin/sh\n[ "$1" != download ] || cp %q/"$2"_*.deb .\n' "$work" >bin/apt-get
chmod +x bin/apt-get
check "or taken from its package" gives installed 6.8.0-40-generic "$in_order"
rm bin/apt-get

headers tree ''
drivers tree/net '' cat
check "a tree that is not built is refused" refuses "has no arch/x86/boot/bzImage" \
	"$vm/get-kernel" tree
mkdir -p tree/arch/x86/boot
echo first >tree/arch/x86/boot/bzImage
check "a build tree is taken" gives tree first "$in_order"
echo second >tree/arch/x86/boot/bzImage
check "and taken anew when it has been built again" gives tree second "$in_order"

# This one is Debian's kernel in all but its layout, so that it can boot.
export SYNCOBJ_SYSROOT=$work/arch
modules=$SYNCOBJ_SYSROOT/lib/modules/6.12-arch1
drivers "$modules/kernel" .zst zstd
ln -s "$real/vmlinuz" "$modules/vmlinuz"
ln -s "$real/kbuild" "$modules/build"
check "Arch: zstd modules, and the guest boots" \
	equal installed "$("$vm/run" --cpus 1 -- sh -c \
		'test -c /dev/syncobj && printenv SYNCOBJ_VM_KERNEL' </dev/null)"
finish
