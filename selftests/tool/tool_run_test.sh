#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the commands' own shells expand these
#
# syncobj run: statuses, signals, and what is left running when something is killed.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

# A command with a child, and an orphan in a session of its own.
family='(setsid sleep 999 & echo $! >orphan); sleep 999 & echo $$ $! $(cat orphan) >pids; wait'
# A command that prints those of them that still run.
census='for pid in $(cat pids); do grep -s "^State:.[^Z]" /proc/$pid/status; done; true'
told='echo $SYNCOBJ_OWNER_DIED'
warning='*previous holder died*'

# start_family NAME [WRAPPER]...: sets $front and $command, and $next, which waits to take a census.
start_family() {
	"${@:2}" syncobj run --lock "$1" -- sh -c "$family" &
	front=$!
	eventually test -s pids
	read -r command _ <pids
	syncobj run --lock "$1" -- sh -c "$census" >survivors 2>stderr &
	next=$!
	await "$1" 1 1
}

next_finds_nobody() {
	ends 0 "$next"
	same '' "$(<survivors)"
	matches "$warning" "$(<stderr)"
}

test_statuses() {
	gives 0 'a b|--timeout|' syncobj run --lock statuses printf '%s|' 'a b' --timeout
	gives 42 input syncobj run --lock=statuses -- sh -c 'cat; exit 42' <<<input
	gives 139 '' syncobj run --lock statuses -- sh -c 'ulimit -c 0; kill -SEGV $$'
	gives 126 '*Permission denied' syncobj run --lock statuses -- /dev/null
	gives 127 "*cannot run './absent'*" syncobj run --lock statuses -- ./absent
	gives 125 '*exactly one of*' syncobj run --lock a --read b -- true
	gives 3 '*no such object*' syncobj show statuses
}

test_command_inherits_only_what_the_caller_had() {
	local look=(grep -E '^Sig(Blk|Ign)' /proc/self/status)
	local odd=(env --ignore-signal=CHLD --ignore-signal=HUP --block-signal=USR2)

	same "$("${odd[@]}" "${look[@]}")" "$("${odd[@]}" syncobj run --lock heir -- "${look[@]}")"
	same "$(ls /proc/self/fd <&-)" "$(syncobj run --lock heir -- ls /proc/self/fd <&-)"
}

test_excludes() {
	local jobs=() job

	echo 0 >count
	for _ in 1 2 3 4 5 6; do
		syncobj run --lock excludes -- sh -c 'n=$(cat count); echo $((n + 1)) >count' &
		jobs+=($!)
	done
	for job in "${jobs[@]}"; do ends 0 "$job"; done
	same 6 "$(<count)"
}

test_readers_share() {
	syncobj run --read share -- actor gate "$never" &
	await share 1 0
	gives 0 '' syncobj run --read share --timeout 0 -- true
	gives 124 '*timed out*' syncobj run --write share --timeout 0.05s -- touch ran
	[[ ! -e ran ]]
}

test_permits() {
	local job=(sh -c 'echo $SYNCOBJ_PERMIT >permit$SYNCOBJ_PERMIT; exec sleep 999')

	syncobj run --sem permits --permits 2 -- "${job[@]}" &
	eventually test -s permit0
	syncobj run --sem permits -- "${job[@]}" &
	eventually test -s permit1
	gives 124 '*' syncobj run --sem permits --timeout 0 -- true
	gives 125 '*exists with --permits 2*' syncobj run --sem permits --permits 3 -- true
}

test_takes_any_shape_of_the_right_kind() {
	syncobj create monitor odd --conditions 7 --hoare --fifo --isolated --mode 666
	syncobj create rwlock odd-rw --prefer-readers
	syncobj create sem counting --value 1
	gives 0 '' as_nobody syncobj run --lock odd -- true
	gives 125 '*no permission*' as_nobody syncobj run --lock odd --mode 600 -- true
	gives 0 '' syncobj run --write odd-rw -- true
	gives 125 '*it is a monitor*' syncobj run --read odd -- true
	gives 125 '*counting semaphore*--permits*' syncobj run --sem counting -- true
}

test_root_uses_anothers_lock_unless_it_asks_for_a_private_one() {
	as_nobody syncobj create monitor theirs
	gives 0 '' syncobj run --lock theirs -- true
	gives 125 '*no permission*' syncobj run --lock theirs --mode 600 -- true
}

test_forwards_signals() {
	local front

	syncobj run --lock forwards -- \
		bash -c 'trap "echo >got" USR1; trap "exit 7" TERM; : >ready
			while :; do read -rt 0.05 -u "$0"; done' "$idle" &
	front=$!
	eventually test -e ready
	kill -USR1 "$front"
	eventually test -e got
	kill -TERM "$(holder_of forwards)"
	ends 7 "$front"
}

test_signal_ends_the_wait() {
	syncobj run --lock waiting -- actor gate "$never" &
	await waiting 1 0
	syncobj run --lock waiting -- touch ran &
	await waiting 1 1
	kill -TERM $!
	ends 143 $!
	await waiting 1 0
	[[ ! -e ran ]]
}

test_leaves_daemons_alone() {
	syncobj run --lock daemons -- sh -c 'sleep 999 & echo $! >pid'
	eventually in_state S "$(<pid)"
}

test_tool_killed() {
	start_family tool
	kill -KILL "$front"
	next_finds_nobody
}

test_process_group_killed() {
	start_family group setsid
	kill -KILL -- "-$front"
	next_finds_nobody
}

test_command_killed() {
	start_family command
	kill -TERM "$front"
	ends 143 "$front"
	next_finds_nobody
}

test_orphans_that_ignore_sigterm() {
	start_family stubborn env --ignore-signal=TERM
	kill -KILL "$command"
	ends 137 "$front"
	next_finds_nobody
}

# Stopping the front holds open the moment between the holder's death and the command's.
test_holder_killed() {
	local holder

	[[ $(</proc/self/status) == *$'Seccomp:\t0'* ]] || exit "$KSFT_SKIP"
	start_family holder
	holder=$(holder_of holder)
	kill -STOP "$front"
	eventually in_state T "$front"
	kill -KILL "$holder"
	eventually in_state '[tZ]' "$holder"
	reports holder "\"holders\":?{\"pid\":$holder,"
	kill -CONT "$front"
	next_finds_nobody
	ends 137 "$front"
}

# A tracer that follows forks leaves no room for another.
test_holder_killed_where_it_cannot_be_traced() {
	local pid

	needs strace
	start_family untraced strace -f -e trace=none -o /dev/null
	kill -KILL "$(holder_of untraced)"
	for pid in $(<pids); do eventually dead "$pid"; done
	ends 137 "$front"
}

test_both_killed() {
	local front

	syncobj run --lock both -- sh -c 'echo $$ >pid; exec sleep 999' &
	front=$!
	eventually test -s pid
	kill -STOP "$front"
	eventually in_state T "$front"
	kill -KILL "$(holder_of both)" "$front"
	eventually dead "$(<pid)"
}

# Like sudo, this command becomes a user that the tool may not signal.
test_command_that_cannot_be_killed_stays_protected() {
	local front holder

	mkfifo -m 666 gate
	setpriv --bounding-set -kill --inh-caps -kill syncobj run --lock other -- \
		setpriv --reuid 65534 sh -c 'echo $$; read -r line <gate' >pid &
	front=$!
	eventually test -s pid
	holder=$(holder_of other)
	kill -KILL "$front"
	ends 137 "$front"
	eventually waits_for_children "$holder"
	gives 124 '*' syncobj run --lock other --timeout 0 -- true
	echo >gate
	eventually dead "$holder"
}

waits_for_children() {
	same do_wait "$(<"/proc/$1/wchan")"
}

# mark_lasts_until_success OPTION NAME
mark_lasts_until_success() {
	gives 137 '' syncobj run "$@" --persist -- sh -c 'kill -KILL $$'
	gives 1 "$warning"$'\n1' syncobj run "$@" -- sh -c "$told; false"
	gives 0 "$warning"$'\n1' syncobj run "$@" -- sh -c "$told"
	gives 1 0 syncobj run "$@" -- sh -c "$told; false"
	reports "$2" '"owner_died":false'
}

test_mark_on_a_lock() {
	mark_lasts_until_success --lock marked
}

test_mark_on_a_permit() {
	mark_lasts_until_success --sem marked-permit
}

test_readers_neither_leave_nor_clear_a_mark() {
	gives 137 '' syncobj run --read rw --persist -- sh -c 'kill -KILL $$'
	gives 137 '' syncobj run --write rw -- sh -c 'kill -KILL $$'
	gives 0 "$warning"$'\n1' syncobj run --read rw -- sh -c "$told"
	gives 0 "$warning" syncobj run --write rw -- true
	gives 0 0 syncobj run --read rw -- sh -c "$told"
}

run_tests "$@"
