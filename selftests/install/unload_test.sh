#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The module stays while anything uses it, and then goes without a trace.

cd "$(dirname "$0")" || exit
# shellcheck source=/dev/null
. ../kselftest/ktap_helpers.sh
PATH=$PATH:/usr/sbin:/sbin

ktap_print_header
if [[ ${SYNCOBJ_VM-} != 1 || ! -e /dev/syncobj ]]; then
	ktap_skip_all "unloads the module, so runs only in a guest that has it"
	exit "$KSFT_SKIP"
fi

# A user of the module, which keeps the device open only during a request.
# shellcheck disable=SC2016 # Perl
coproc perl -e '
	my ($OPEN, $UNLINK, $REGISTER) = (0x4030bb88, 0x4010bb89, 0x8008bb81);
	my ($SEM, $CREATE, $PERSIST) = (1, 1, 4);
	my ($name, $handle) = ("unload_test");
	my $address = unpack("L!", pack("p", $name));
	sub request {
		my ($cmd, $args) = @_;
		open(my $device, "+<", "/dev/syncobj") or die "open: $!";
		return ioctl($device, $cmd, $args) || die "ioctl: $!";
	}
	sub create {
		my $fd = request($OPEN, pack("QLLLx28", $address, $SEM, $CREATE | shift, 0600));
		open($handle, "<&=", $fd + 0) or die "fdopen: $!";
	}
	my %actions = (
		open => sub { create(0) },
		persist => sub { create($PERSIST); close($handle) },
		close => sub { close($handle) },
		unlink => sub { request($UNLINK, pack("Qx8", $address)) },
		register => sub { request($REGISTER, pack("x8")) },
	);
	$| = 1;
	while (<STDIN>) { chomp; $actions{$_}->(); print("done\n") }'
user=$COPROC_PID

tell() {
	echo "$1" >&"${COPROC[1]}" && read -r -u "${COPROC[0]}"
}

# The dead let go of the module a little after they are reaped.
becomes_unused() {
	local limit=$((SECONDS + 60))

	until [[ $(</sys/module/syncobj/refcnt) == 0 ]]; do
		((SECONDS < limit)) || return
		sleep 0.05
	done
}

# pinned_between REQUEST COMMAND...
pinned_between() {
	becomes_unused && tell "$1" || return
	shift
	[[ $(LC_ALL=C rmmod syncobj 2>&1) == *"in use"* ]] && "$@" && becomes_unused
}

handle_pins_the_module() {
	pinned_between open tell close
}

persistent_name_pins_the_module() {
	pinned_between persist tell unlink
}

registered_thread_pins_the_module() {
	pinned_between register kill "$user"
}

traces() {
	ls -d /dev/syncobj /sys/class/misc/syncobj /sys/module/syncobj \
		/sys/kernel/tracing/events/syncobj 2>/dev/null
	grep -sw syncobj /proc/misc /proc/modules
}

# A probe left on exit or exec would crash the kernel at the next command.
unloading_leaves_nothing() {
	loaded=$(traces | cut -d: -f1)
	[[ $loaded == */dev/syncobj* ]] && ./one-cpu rmmod syncobj && [[ -z $(traces) ]]
}

loads_again() {
	./one-cpu insmod "$SYNCOBJ_MODULE" &&
		[[ $(traces | cut -d: -f1) == "$loaded" && $(stat -c %a /dev/syncobj) == 666 ]]
}

cases=(handle_pins_the_module persistent_name_pins_the_module registered_thread_pins_the_module
	unloading_leaves_nothing loads_again)
ktap_set_plan ${#cases[@]}
for case in "${cases[@]}"; do
	ktap_test_result "$case" "$case"
done
ktap_finished
