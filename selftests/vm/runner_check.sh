#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The VM runner, in five boots: one that works, one that warns, one that hangs, one
# that cannot load the module, and one that counts instructions.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

vm=$top/selftests/vm
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit

# boot ARGUMENT...: leaves $status and the files out and err.
boot() {
	status=0
	"$vm/run" "$@" >out 2>err || status=$?
}

# log_verdict LINE: what check-log makes of it.
log_verdict() {
	printf '[    1.000000] %s\r\n' "$1" >log
	if "$vm/check-log" log >/dev/null; then echo clean; else echo problem; fi
}

cat >job <<'END'
cat
echo complaint >/dev/stderr
exec >shared/facts 2>/dev/null
echo "cwd $PWD"
echo "argument $2"
echo "cpus $(nproc) $("$1/one-cpu" nproc) $(nproc)"
echo "device $(stat -c %a /dev/syncobj)"
for directory in / "$PWD" /tmp /dev/shm; do
	touch "$directory/runner_check" || echo "read-only $directory"
done
unshare --user true && echo "user namespace"
sleep 1000 &
exit 42
END
head -c 1000000 /dev/urandom >input
kernel=$("$vm/get-kernel" "$("$vm/get-kernel" --default)")
SYNCOBJ_ACCEL=$("$vm/choose-accel" "$kernel/vmlinuz")
export SYNCOBJ_ACCEL

boot --output shared -- sh job "$vm" "a 'b' \$c" <input
check "the exit status is passed on, despite a leftover process" equal 42 "$status"
check "stdin reaches stdout unchanged" cmp input out
check "stderr holds only the command's" equal complaint "$(<err)"
check "the directory is kept" grep -xF "cwd $(pwd -P)" shared/facts
check "arguments arrive as given" grep -xF "argument a 'b' \$c" shared/facts
check "one-cpu gives the other CPU back" grep -x "cpus 2 [12] 2" shared/facts
check "the device is open to all" grep -x "device 666" shared/facts
check "the host's files are read-only, /tmp and /dev/shm are not" \
	equal "read-only / read-only $(pwd -P)" "$(grep read-only shared/facts | xargs)"
check "user namespaces can be created" grep -x "user namespace" shared/facts

boot --cpus 1 -- sh -c 'echo "<4>WARNING: planted" >/dev/kmsg' </dev/null
check "a kernel warning fails the run" equal 125 "$status"
check "the warning is shown" grep "] WARNING: planted" err

boot --cpus 1 --timeout 3 -- sleep 1000 </dev/null
check "a hang fails the run" equal 124 "$status"
check "the task that hung is shown" grep -E "^[0-9]+ sleep" err
check "the timeout is blamed" grep -x "run: the command outlasted --timeout 3" err

boot --cpus 1 --append module_blacklist=syncobj -- true </dev/null
check "a step of the boot that fails is named" \
	equal "125 run: the guest cannot load syncobj.ko" "$status $(tail -n 1 err)"

# Fifty million turns of a loop of two instructions. Interrupts add a little.
cc -O2 -x c -o loop - <<'END'
#include <stdio.h>
#include <time.h>

int main(void)
{
	struct timespec from, to;
	long turns = 50000000;

	clock_gettime(CLOCK_MONOTONIC, &from);
	__asm__ volatile("1: dec %0; jnz 1b" : "+r"(turns));
	clock_gettime(CLOCK_MONOTONIC, &to);
	printf("%.0f\n", (to.tv_sec - from.tv_sec) * 1e3 + (to.tv_nsec - from.tv_nsec) / 1e6);
}
END
boot --accel icount -- sh -c 'printenv SYNCOBJ_VM_ACCEL; nproc; ./loop
	cat /proc/sys/kernel/randomize_va_space' </dev/null
check "with icount, 100 million instructions take 100 ms of one CPU, at fixed addresses" \
	grep -xE "0 icount 1 10[01] 0" <<<"$status $(xargs <out)"

boot --kernel none -- true </dev/null
check "an unknown kernel is refused" equal 125 "$status"

while read -r verdict line; do
	check "$verdict: $line" equal "$verdict" "$(log_verdict "$line")"
done <<'END'
problem WARNING: possible circular locking dependency detected
problem BUG: KASAN: use-after-free in f+0x1/0x2
problem BUG: sleeping function called from invalid context at f.c:1
problem watchdog: BUG: soft lockup - CPU 0 stuck for 22s!
problem kernel BUG at lib/list_debug.c:1!
problem Oops: int3: 0000
problem UBSAN: shift-out-of-bounds in f.c:1:1
problem rcu: INFO: rcu_preempt self-detected stall on CPU
problem rcu: INFO: rcu_preempt detected stalls on CPUs/tasks:
problem INFO: task t:1 blocked for more than 120 seconds.
problem unreferenced object 0xffff888000000000 (size 64):
clean RETBleed: WARNING: Spectre v2 mitigation leaves CPU vulnerable
clean FAULT_INJECTION: forcing a failure.
clean traps: t[1] general protection fault ip:1 sp:1 error:0
END
finish
