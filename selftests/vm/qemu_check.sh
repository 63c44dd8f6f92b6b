#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What the runner makes of a KVM or a QEMU that fails. A script stands in for QEMU.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

vm=$top/selftests/vm
image=$("$vm/get-kernel" "$("$vm/get-kernel" --default)")/vmlinuz
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
unset SYNCOBJ_ACCEL

# It fails as $FAULT says when asked for KVM, and is the real QEMU otherwise.
cat >qemu-system-x86_64 <<'END'
#!/bin/bash
[[ $* == *"-accel kvm"* ]] || PATH=${PATH#*:} exec qemu-system-x86_64 "$@"
echo $$ >"$FAULT.pid"
[[ $* =~ -serial\ file:([^ ]*) ]] && console=${BASH_REMATCH[1]}
echo "qemu: warning: host doesn't support requested feature" >&2
case $FAULT in
none) echo "Kernel panic - not syncing: VFS: Unable to mount root fs" >"$console" && exit ;;
absent) echo "Could not access KVM kernel module: No such file or directory" >&2 && exit 1 ;;
denied) echo "Could not access KVM kernel module: Permission denied" >&2 && exit 1 ;;
killed) kill -KILL $$ ;;
internal) printf 'KVM internal error. Suberror: 1\nemulation failure\n' >&2 ;;
stalled) echo "Linux version 6" >"$console" ;;
silent) ;;
esac
exec sleep 1000
END
chmod +x qemu-system-x86_64
PATH=$work:$PATH

# choice FAULT: the accelerator that is chosen, after anything that is said about it.
choice() {
	FAULT=$1 "$vm/choose-accel" "$image" 2>&1
}

# emulating REASON
emulating() {
	echo "choose-accel: emulating, as KVM does not work here ($1);" \
		"SYNCOBJ_ACCEL=kvm or tcg overrides"
	echo tcg
}

# boot FAULT ARGUMENT...: leaves $status and the files out and err.
boot() {
	status=0
	FAULT=$1 "$vm/run" --cpus 1 "${@:2}" -- printenv SYNCOBJ_VM_ACCEL </dev/null >out 2>err ||
		status=$?
}

# blames DESCRIPTION STATUS MESSAGE
blames() {
	check "$1" equal "$2 run: $3" "$status $(tail -n 1 err)"
}

choice silent >silent.choice &
check "a KVM that boots a kernel is used" equal kvm "$(choice none)"
check "no KVM needs no remark" equal tcg "$(choice absent)"
check "a KVM that may not be used is named" \
	equal "$(emulating "Could not access KVM kernel module: Permission denied")" "$(choice denied)"
check "SYNCOBJ_ACCEL overrides the choice" equal tcg "$(SYNCOBJ_ACCEL=tcg choice none)"
check "it may ask for instructions to be counted" \
	equal icount "$(SYNCOBJ_ACCEL=icount choice none)"

boot internal
check "if KVM gives up, the command runs under emulation, after one line" \
	equal "0 $(emulating "KVM internal error. Suberror: 1")" "$status $(cat err out)"
check "the QEMU that was left waiting is gone" test ! -e "/proc/$(<internal.pid)"

boot internal --accel kvm
blames "if KVM is insisted on, its failure is named" 125 \
	"KVM cannot run this guest (KVM internal error. Suberror: 1); SYNCOBJ_ACCEL=tcg emulates it"
check "QEMU's log is shown" grep -x "emulation failure" err

boot denied --accel kvm
blames "a QEMU that does not start" 125 \
	"QEMU failed: Could not access KVM kernel module: Permission denied"
boot killed --accel kvm
blames "a QEMU that is killed" 125 "QEMU was killed by SIGKILL"
boot stalled --accel kvm --boot-timeout 5
blames "a boot that stalls" 124 "the guest did not finish booting in 5 s"
boot none --accel icount --cpus 2
blames "instructions are counted on one CPU only" 125 "--accel icount has only one CPU"
boot none --accel xen
check "an unknown accelerator is refused" equal 125 "$status"

wait
check "a KVM that does nothing at all is given up on" \
	equal "$(emulating "no kernel booted within 10 s")" "$(<silent.choice)"
boot silent --accel kvm --boot-timeout 1
blames "a kernel that never starts" 124 "the kernel printed nothing in 1 s under kvm"
finish
