# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The part of get-kernel that knows what a guest needs of its kernel.

# What init needs before it can load anything, and what the module needs.
built_in=(MODULES MODULE_UNLOAD TRACEPOINTS BLK_DEV_INITRD BINFMT_ELF BINFMT_SCRIPT DEVTMPFS
	PROC_FS SYSFS TMPFS UNIX98_PTYS SERIAL_8250_CONSOLE)

# OPTION:MODULE, for the channels to the host and for its files.
drivers=(VIRTIO_PCI:virtio_pci VIRTIO_CONSOLE:virtio_console NET_9P_VIRTIO:9pnet_virtio 9P_FS:9p)

# configured KBUILD OPTION REGEX
configured() {
	grep -qxE "CONFIG_$2=$3" "$1/include/config/auto.conf"
}

check_configuration() {
	local option lacking=''

	for option in "${built_in[@]}"; do
		configured "$1" "$option" y || lacking+=" CONFIG_$option=y"
	done
	for option in "${drivers[@]%:*}"; do
		configured "$1" "$option" '[ym]' || lacking+=" CONFIG_$option"
	done
	[[ -z $lacking ]] || die "a guest cannot run on the kernel of $1, which lacks$lacking"
	! configured "$1" MODULE_SIG_FORCE y ||
		die "the kernel of $1 loads only signed modules (CONFIG_MODULE_SIG_FORCE)"
}

decompress() {
	local program

	case $1 in
	*.ko) cat "$1" && return ;;
	*.xz) program=xz ;;
	*.gz) program=gzip ;;
	*.zst) program=zstd ;;
	*) die "cannot tell how $1 is compressed" ;;
	esac
	command -v $program >/dev/null || die "$program is needed to unpack $1"
	$program -dc <"$1"
}

# add_driver DIRECTORY NAME: number it into modules/, after those that it depends on.
add_driver() {
	local directory=$1 name=${2//-/_} file needs need

	! compgen -G "modules/*-$name.ko" >/dev/null || return 0
	file=$(find "$directory/" -regex ".*/${name//_/[-_]}\.ko\(\.[a-z]+\)?" -print -quit)
	[[ $file ]] || die "the guest needs the module $name, which is not under $directory"
	decompress "$file" >"$name.ko"
	needs=$(tr '\0' '\n' <"$name.ko" | LC_ALL=C sed -n 's/^depends=//p')
	for need in ${needs//,/ }; do
		add_driver "$directory" "$need"
	done
	mv "$name.ko" "modules/$((10 + $(find modules -type f | wc -l)))-$name.ko"
}

# collect_drivers DIRECTORY: fill modules/ from there, for the kernel of ./kbuild.
collect_drivers() {
	local driver

	mkdir modules
	for driver in "${drivers[@]}"; do
		configured kbuild "${driver%:*}" y || add_driver "$1" "${driver#*:}"
	done
}
