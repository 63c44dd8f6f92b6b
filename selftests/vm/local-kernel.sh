# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The part of get-kernel that makes a guest kernel of one that is on this machine.

# Where /boot and /lib/modules are.
sysroot=${SYNCOBJ_SYSROOT:+$(realpath -m "$SYNCOBJ_SYSROOT")}

# Ubuntu lets only root read its kernels, but anyone may download their packages.
copy_image() {
	local image=$1 package=linux-image-${1##*/vmlinuz-}

	if [[ -r $image ]]; then
		cp "$image" vmlinuz
	elif [[ $image == */vmlinuz-* ]] && (unpack image "$package") 2>/dev/null; then
		mv "image/boot/${image##*/}" vmlinuz
		rm -r image
	else
		die "cannot read $image; to allow it: sudo chmod a+r $image"
	fi
}

link_kernel() {
	ln -s "$2" kbuild
	copy_image "$1"
	collect_drivers "$3"
}

# local_kernel IMAGE KBUILD MODULES: a kernel that is built again gets a new entry.
local_kernel() {
	local identity

	configured "$2" X86_64 y || die "the kernel of $2 is not for x86-64"
	check_configuration "$2"
	identity=$(stat -Lc '%n %s %y' "$1" "$2/Module.symvers" | sha256sum | cut -c-12)
	cached "kernel-local-$identity" link_kernel "$@"
}

built_kernel() {
	local file

	for file in include/config/auto.conf arch/x86/boot/bzImage Module.symvers; do
		[[ -f $1/$file ]] ||
			die "$1 has no $file; a kernel build tree has, after: make bzImage modules"
	done
	local_kernel "$1/arch/x86/boot/bzImage" "$1" "$1"
}

# Fedora and Arch keep it beside the modules, Debian and Ubuntu in /boot.
image_of() {
	local image

	for image in "$sysroot/lib/modules/$1/vmlinuz" "$sysroot/boot/vmlinuz-$1"; do
		[[ ! -e $image ]] || { echo "$image" && return; }
	done
	return 1
}

# The running kernel, then the newest: after an upgrade, the running one may be gone.
list_releases() {
	uname -r
	find "$sysroot/lib/modules/" -mindepth 1 -maxdepth 1 -printf '%f\n' 2>/dev/null | sort -rV
}

installed_kernel() {
	local release modules image headless=''

	for release in $(list_releases); do
		modules=$sysroot/lib/modules/$release
		image=$(image_of "$release") || continue
		if [[ -f $modules/build/Module.symvers ]]; then
			local_kernel "$image" "$modules/build" "$modules"
			return
		fi
		headless=${headless:-$release}
	done
	[[ -z $headless ]] ||
		die "Linux $headless has no headers in $sysroot/lib/modules/$headless/build; install" \
			"linux-headers-$headless (Ubuntu), kernel-devel (Fedora) or linux-headers (Arch)"
	die "no kernel is installed in $sysroot/boot or $sysroot/lib/modules;" \
		"install one with its headers, or set SYNCOBJ_KERNEL to a kernel build tree"
}
