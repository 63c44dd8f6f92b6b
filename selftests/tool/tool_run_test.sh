#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the commands' own shells expand these
#
# syncobj run: statuses, signals, and what is left running when something is killed.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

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
	gives 127 "*'ls | wc'*sh -c*" syncobj run --lock statuses -- 'ls | wc'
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

test_several_objects_at_once_or_none() {
	local tell='echo $SYNCOBJ_PERMIT $SYNCOBJ_PERMITS $SYNCOBJ_PERMITS_gpus $SYNCOBJ_PERMITS_net_a'
	local blocker

	syncobj run --permits 3 --sem gpus --lock data -- sleep 999 &
	blocker=$!
	await data 1 0
	gives 124 '*gpus, data: timed out*' syncobj run --sem gpus --take 2 --lock data --timeout 10ms true
	gives 0 '1 1,2 1,2 0' \
		syncobj run --sem gpus --take 2 --sem net-a --permits 5 --read site -- sh -c "$tell"
	gives 125 '*too few for --take 4' syncobj run --sem gpus --take 4 true
	syncobj run --sem gpus --take 3 --lock data -- sh -c 'echo $SYNCOBJ_PERMITS $SYNCOBJ_MARKED' >told &
	await data 1 1
	reports gpus '"value":2,'
	kill -KILL "$blocker"
	ends 0 $!
	same '0,1,2 gpus data' "$(<told)"
}

test_only_the_marked_are_named() {
	gives 137 '' syncobj run --write hurt --persist -- sh -c 'kill -KILL $$'
	gives 0 $'syncobj: hurt: the previous holder died*inconsistent\nhurt' \
		syncobj run --sem whole --write hurt --lock sound -- printenv SYNCOBJ_MARKED
}

test_nested_run_passes_the_mark_on() {
	gives 137 '' syncobj run --lock outer --persist -- sh -c 'kill -KILL $$'
	gives 1 "$warning"$'\n1 outer' syncobj run --lock outer -- \
		syncobj run --lock inner -- sh -c "$told"' $SYNCOBJ_MARKED; false'
	gives 0 "$warning"$'\n1' syncobj run --lock outer -- \
		unshare --pid --fork --mount-proc syncobj run --lock inner -- sh -c "$told"
	SYNCOBJ_OWNER_DIED=1 gives 0 0 syncobj run --lock inner -- sh -c "$told"
}

test_waiting_for_an_enclosing_run() {
	local enclosing='*waiting for the enclosing run*'

	syncobj run --lock nest -- sh -c 'syncobj run --lock nest -- touch ran 2>said &
		until [ -s said ]; do sleep 0.05; done'
	matches "$enclosing" "$(<said)"
	eventually test -e ran
	gives 124 "$enclosing" syncobj run --read rw-nest syncobj run --write rw-nest --timeout 0 true
	gives 124 "$enclosing" syncobj run --write rw-nest syncobj run --read rw-nest --timeout 0 true
	gives 0 '' syncobj run --read rw-nest syncobj run --read rw-nest true
	gives 124 "$enclosing" syncobj run --sem two --permits 2 \
		syncobj run --sem two --take 2 --timeout 0 true
	gives 0 '' syncobj run --sem two --permits 2 syncobj run --sem two true
}

test_adopt() {
	local adopter

	gives 3 '' syncobj run --adopt ready -- sh -c 'exit 3'
	gives 9 '*' syncobj wait ready
	syncobj run --adopt ready -- sleep 999 &
	adopter=$!
	await ready 1 0
	gives 125 '*adopted already*' syncobj run --adopt ready true
	syncobj wait ready &
	await ready 1 1
	kill -KILL "$adopter"
	ends 9 $!
	gives 0 '' syncobj run --adopt ready --lock meanwhile true
	gives 0 '' syncobj wait ready --timeout 0
	gives 125 '*set already*syncobj reset*' syncobj run --adopt ready true
	syncobj create event single --auto-reset
	syncobj run --adopt single -- sh -c 'syncobj post single && syncobj wait single'
	gives 124 '*' syncobj wait single --timeout 0
}

test_takes_any_shape_of_the_right_kind() {
	only_on_module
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
	only_on_module
	as_nobody syncobj create monitor theirs
	gives 0 '' syncobj run --lock theirs -- true
	gives 125 '*no permission*' syncobj run --lock theirs --mode 600 -- true
}

test_group() {
	only_on_module
	syncobj run --lock grouped --group 65534 --persist -- true
	gives 0 '' as_nobody syncobj run --lock grouped -- true
	gives 125 '*exists with --group*' syncobj run --lock grouped --group 0 -- true
}

# log_signals NAME [WRAPPER]...: sets $front, which leads a process group.
log_signals() {
	setsid syncobj run --lock "$1" -- "${@:2}" actor signals log &
	front=$!
	eventually test -e log
}

log_has() {
	(($(wc -l <log) >= $1))
}

# SIGRTMAX is passed on after whatever else is.
logged() {
	kill -RTMAX "$front"
	ends 0 "$front"
	same "$1" "$(xargs <log)"
}

# Real-time signals do not merge, so each copy counts.
test_signal_to_the_group_arrives_once() {
	log_signals to-group
	kill -RTMIN -- "-$front"
	kill -RTMIN -- "-$front"
	eventually log_has 2
	kill -TERM -- "-$front"
	eventually log_has 3
	actor sigqueue "$front"
	logged 'RTMIN RTMIN TERM RTMIN+1=42'
}

test_signal_to_the_group_of_nested_runs_arrives_once() {
	log_signals around syncobj run --lock within --
	kill -RTMIN -- "-$front"
	logged RTMIN
}

# As a service manager does. Stopping the front keeps the test from depending on time.
test_signal_to_every_process_arrives_once() {
	local keeper

	log_signals sweep
	keeper=$(holder_of sweep)
	kill -STOP "$front"
	eventually in_state T "$front"
	# shellcheck disable=SC2046 # a list
	kill -RTMIN "$front" "$keeper" $(<"/proc/$keeper/task/$keeper/children")
	eventually grep -qE '^ShdPnd:\s0+$' "/proc/$keeper/status"
	kill -CONT "$front"
	logged RTMIN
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
	gives 0 '' syncobj run --lock daemons --timeout 0 -- true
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

# Stopping the front holds open the moment between the keeper's death and the command's.
test_keeper_killed() {
	local keeper

	start_family keeper
	keeper=$(holder_of keeper)
	kill -STOP "$front"
	eventually in_state T "$front"
	kill -KILL "$keeper"
	eventually in_state Z "$keeper"
	eventually dead "$command"
	await keeper 1 1
	# A server no longer names a process that has ended.
	[[ ${SYNCOBJ_SERVER-} ]] || reports keeper "\"holders\":?{\"pid\":$keeper,\"tid\":$keeper,"
	kill -CONT "$front"
	next_finds_nobody
	ends 137 "$front"
}

# A tracer that follows forks leaves no room for another.
test_keeper_killed_under_a_tracer() {
	needs strace
	start_family traced strace -f -e trace=none -o /dev/null
	kill -KILL "$(holder_of traced)"
	next_finds_nobody
	ends 137 "$front"
}

test_keeper_killed_spares_children_from_before_an_exec() {
	start_family elder sh -c 'sleep 999 & echo $! >elder; exec "$@"' -
	kill -KILL "$(holder_of elder)"
	next_finds_nobody
	in_state S "$(<elder)"
}

# The inner keeper is stopped, so it uses up the two seconds that it has to end its job.
test_killed_run_waits_for_a_nested_keeper_but_not_for_ever() {
	local began

	start_family within-killed syncobj run --lock around-killed --
	kill -STOP "$(holder_of within-killed)"
	began=$SECONDS
	kill -KILL "$front"
	ends 0 "$next"
	((SECONDS - began >= 2))
}

# kill_both NAME
kill_both() {
	local keeper

	keeper=$(holder_of "$1")
	kill -STOP "$front"
	eventually in_state T "$front"
	kill -KILL "$keeper" "$front"
	ends 137 "$front"
	eventually dead "$keeper"
}

test_both_killed() {
	syncobj run --lock both --persist -- sh -c 'echo $$ >pids; exec sleep 999' &
	front=$!
	eventually test -s pids
	kill_both both
	gives 0 "$warning" syncobj run --lock both -- sh -c "$census"
}

# Like sudo, this command becomes a user that the tool may not signal.
start_unkillable() {
	mkfifo -m 666 gate
	setpriv --bounding-set -kill --inh-caps -kill syncobj run --lock "$1" --persist -- \
		setpriv --reuid 65534 sh -c 'echo $$; read -r line <gate' >pid &
	front=$!
	eventually test -s pid
}

# held_until_it_exits NAME
held_until_it_exits() {
	gives 124 '*' syncobj run --lock "$1" --timeout 0 -- true
	echo >gate
	gives 0 "$warning" syncobj run --lock "$1" --timeout 60 -- true
}

test_command_that_cannot_be_killed_stays_protected() {
	local keeper

	only_as_root
	start_unkillable other
	keeper=$(holder_of other)
	kill -KILL "$front"
	ends 137 "$front"
	eventually waits_for_children "$keeper"
	held_until_it_exits other
}

test_command_that_outlives_both_stays_protected() {
	only_as_root
	start_unkillable survivor
	kill_both survivor
	held_until_it_exits survivor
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

test_mark_on_failure() {
	gives 3 '' syncobj run --lock strict --sem strict-sem --mark-on-failure -- \
		sh -c 'sleep 999 & echo $! >pids; exit 3'
	gives 0 "$warning"$'\n1' syncobj run --lock strict --mark-on-failure -- sh -c "$census; $told"
	gives 0 0 syncobj run --lock strict --mark-on-failure -- sh -c "$told"
	reports strict-sem '"owner_died":true'
	actor rollback undone gate "$never" &
	await undone 0 0
	gives 125 '*keeps no mark*' syncobj run --lock undone --mark-on-failure true
	gives 0 '' syncobj run --lock undone true
}

test_readers_neither_leave_nor_clear_a_mark() {
	gives 137 '' syncobj run --read rw --persist -- sh -c 'kill -KILL $$'
	gives 137 '' syncobj run --write rw -- sh -c 'kill -KILL $$'
	gives 0 "$warning"$'\n1' syncobj run --read rw -- sh -c "$told"
	gives 0 "$warning" syncobj run --write rw -- true
	gives 0 0 syncobj run --read rw -- sh -c "$told"
}

run_tests "$@"
