#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The Debian packages of the last commit. They are installed in an overlay of this
# machine's root, which exists only in memory and in this script's mount namespace.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/cache.sh
. "$top/selftests/scripts/cache.sh"

if [[ ${1-} != --unshared ]]; then
	if ((EUID == 0)) && unshare --mount true; then
		exec unshare --mount --propagation private "$0" --unshared
	fi
	printf 'TAP version 13\n1..0 # SKIP needs root, for a mount namespace\n'
	exit 4
fi

# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

kernels=(6.1 6.12)
work=$build/deb-test
root=$work/root
debs=$work/clone/build/deb

build_packages() {
	git clone -q "file://$top" "$work/clone" && env -u BUILD make -C "$work/clone" deb
}

in_root() {
	chroot "$root" env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin "$@"
}

release_of() {
	ls "$cache/kernel-$1/lib/modules"
}

# The root has the cached kernels' headers, in place of this machine's kernels.
make_root() {
	local directory kernel headers modules

	mkdir "$root" "$work/upper" "$work/work"
	mount -t overlay -o "lowerdir=/,upperdir=$work/upper,workdir=$work/work" overlay "$root"
	for directory in /tmp /run /boot /lib/modules /var/lib/dkms; do
		mkdir -p "$root$directory"
		mount -t tmpfs tmpfs "$root$directory"
	done
	mount -t proc proc "$root/proc"
	mount --bind /dev "$root/dev"

	for kernel in "${kernels[@]}"; do
		headers=$("$top/selftests/vm/get-kernel" "$kernel")
		modules=$root/lib/modules/$(release_of "$kernel")
		mkdir -p "$root$headers" "$modules"
		mount --bind -o ro "$headers" "$root$headers"
		ln -s "$headers/kbuild" "$modules/build"
	done
	cp "$(cached dkms download dkms)/dkms.deb" "$top/selftests/install/installed.c" "$root/tmp"
	cp "$debs"/*.deb "$root/tmp"
}

install_user_space() {
	# shellcheck disable=SC2016 # the root's shell expands this
	in_root sh -c 'dpkg --no-triggers -i $(ls /tmp/*syncobj*.deb | grep -v dkms)'
}

# In a PID namespace, so that the server does not outlast it.
works_on_server() {
	local output

	output=$(in_root SYNCOBJ_SERVER=/tmp/server unshare --pid --fork --mount-proc \
		setpriv --reuid 65534 --regid 65534 --clear-groups sh -ec '
		/tmp/installed
		SYNCOBJ_SERVER=/tmp/for-python python3 -c "import syncobj; syncobj.Lock().acquire()"
		SYNCOBJ_SERVER=/tmp/for-tool syncobj run --lock a true') &&
		equal $'acquired, but a previous holder died\n/usr/bin/syncobjd' "$output"
}

install_module() {
	in_root dpkg --no-triggers --force-confnew -i /tmp/dkms.deb &&
		echo 'autoinstall_all_kernels=yes' >>"$root/etc/dkms/framework.conf" &&
		in_root sh -c 'dpkg --no-triggers -i /tmp/syncobj-dkms*.deb'
}

dkms_installed() {
	in_root dkms status -m syncobj -k "$(release_of "$1")" | grep ': installed'
}

# Swap the runner's module for the one that DKMS built, loading it as a boot would.
works_in_guest() {
	local output

	# shellcheck disable=SC2016 # the guest expands these
	output=$("$top/selftests/vm/run" --kernel "$1" --cpus 1 --timeout 300 -- sh -ec '
		rmmod syncobj
		chroot "$0" modprobe -a $(grep -v "^#" "$0/usr/lib/modules-load.d/syncobj.conf")
		[ -d "$0/usr/src/syncobj-$(cat /sys/module/syncobj/version)" ]
		mount --bind /dev "$0/dev"
		chroot --userspec=65534:65534 "$0" sh -ec "
			LD_PRELOAD=libsyncobj-posix.so /tmp/installed /name
			/usr/bin/python3 -c \"import syncobj; syncobj.Lock().acquire()\"
			/usr/bin/syncobj ls >/dev/null"' "$root" </dev/null) &&
		equal $'acquired, but a previous holder died\nuser 65534 sees 7' "$output"
}

purging_leaves_nothing() {
	local packages=("$debs"/*.deb)

	packages=("${packages[@]##*/}")
	in_root dpkg --no-triggers --purge "${packages[@]%%_*}" &&
		equal "" "$(find "$root"/{lib/modules/,var/lib/dkms} "$work/upper/usr" \
			! -type c -name '*syncobj*')"
}

mkdir -p "$work"
mount -t tmpfs -o mode=755 tmpfs "$work"

check "make deb builds the packages" build_packages
((tap_failures == 0)) || finish
check "lintian has no complaint" lintian --allow-root --fail-on error,warning "$debs"/*.changes
make_root
check "those of user space install" install_user_space
# shellcheck disable=SC2016 # the root's shell expands this
check "a program compiles with pkg-config" \
	in_root sh -c 'cc -o /tmp/installed /tmp/installed.c $(pkg-config --cflags --libs syncobj)'
check "without the module, an unprivileged user runs it" works_on_server
check "the module's package installs" install_module
for kernel in "${kernels[@]}"; do
	check "DKMS built the module for $kernel" dkms_installed "$kernel"
	check "on $kernel, an unprivileged user runs the program" works_in_guest "$kernel"
done
check "purging leaves nothing" purging_leaves_nothing
finish
