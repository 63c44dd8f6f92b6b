#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What the kernel shows to other tools: fdinfo, and tracepoints in ftrace and perf.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

tracing=/sys/kernel/tracing

fdinfo_of() {
	grep -hs ^syncobj- "/proc/$1/fdinfo/"*
}

test_fdinfo() {
	local holder

	syncobj create monitor 'a name' --conditions 4
	actor lock 'a name' lock 'a name' gate "$never" &
	holder=$!
	eventually reports 'a name' '"depth":2'
	syncobj run --lock 'a name' -- true &
	await 'a name' 1 1
	[[ $(syncobj show 'a name' --json) =~ \"id\":([0-9]+) ]]
	matches "$(printf 'syncobj-%s\t%s\n' id: "${BASH_REMATCH[1]}" kind: monitor name: 'a name' \
		value: 2 holders: 1 waiters: 1 owner-dead: 0)*" "$(fdinfo_of "$holder")"

	syncobj create monitor abandoned --conditions 4
	actor lock abandoned
	actor open abandoned gate "$never" &
	eventually shows_a_death $!
}

shows_a_death() {
	matches $'*value:\t0\n*holders:\t0\n*owner-dead:\t1' "$(fdinfo_of "$1")"
}

# "closer" holds A and "sleeper" holds B. Sleeper waits for A; closer asks for B,
# is refused, and dies; sleeper wakes.
deadlock() {
	local closer

	mkfifo gate
	actor comm closer lock "$1-a" gate gate lock "$1-b" &
	closer=$!
	await "$1-a" 1 0
	actor comm sleeper lock "$1-b" lock "$1-a" &
	await "$1-a" 1 1
	# Until it sleeps it may still search for a cycle, and be the one that is refused.
	eventually in_state S $!
	# Write nothing: closer may be gone as soon as this is open, and that would be SIGPIPE.
	: >gate
	ends 35 "$closer" # EDEADLK
	ends 130 $!       # EOWNERDEAD
}

# tells_the_story NAME TRACE: each line has a thread's name and id, and then the event.
tells_the_story() {
	local object="id=[0-9]+ kind=monitor" sleeper

	[[ $2 =~ sleeper[-\ ]+[0-9]+[^$'\n']*syncobj_block:\ $object\ tid=([0-9]+)\ role=lock\ name=$1-a ]] ||
		fail "no block in: $2"
	sleeper=${BASH_REMATCH[1]}
	((sleeper > 0))
	grep -E "closer.*syncobj_deadlock: $object tid=[1-9][0-9]* role=lock name=$1-b$" <<<"$2"
	grep -E "syncobj_owner_death: $object tid=0 role=lock name=$1-a$" <<<"$2"
	grep -E "syncobj_wake: $object tid=$sleeper role=lock name=$1-a$" <<<"$2"
	matches '*syncobj_block*syncobj_deadlock*syncobj_owner_death*syncobj_wake*' "$2"
}

test_ftrace() {
	local trace

	[[ -d $tracing/instances ]] || only_in_guest
	instance=$tracing/instances/syncobj-${scratch##*.}
	one-cpu mkdir "$instance"
	trap 'one-cpu rmdir "$instance"' EXIT
	echo global >"$instance/trace_clock"
	one-cpu sh -c "echo 1 >$instance/events/syncobj/enable"
	deadlock ftrace
	trace=$(grep name=ftrace- "$instance/trace")
	echo "$trace"
	tells_the_story ftrace "$trace"

	syncobj create queue frames --in-place
	actor reserve frames
	await frames 0 0
	grep -E "syncobj_owner_death: id=[0-9]+ kind=queue tid=0 role=reservation name=frames$" \
		"$instance/trace"
}

# Perf patches the kernel's text as it starts and as it ends, so all of it is on one CPU.
test_perf() {
	local trace

	needs perf
	declare -f >functions
	idle=$idle one-cpu perf record --no-buildid --no-bpf-event --synth no \
		--event 'syncobj:*' --all-cpus -- bash -ec '. ./functions; deadlock perf'
	trace=$(perf script --fields comm,tid,event,trace | grep name=perf- | tr -s ' ')
	echo "$trace"
	tells_the_story perf "$trace"
}

run_tests "$@"
