#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the commands' own shells expand these
#
# syncobj work: no job is lost, and no two attempts at one job overlap.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

# fill QUEUE MESSAGE...: create it and QUEUE.failed, and send those and no more.
fill() {
	syncobj create queue "$1"
	syncobj create queue "$1.failed" --capacity 1
	printf '%s\0' "${@:2}" | syncobj send "$1" -0
	syncobj shutdown "$1"
}

test_a_message_is_one_argument_that_no_shell_reads() {
	fill plain 'a b' '$(touch expanded); *' '' $'two\nlines' --help
	gives 0 $'<a b><$(touch expanded); [*]><><two\nlines><--help>' \
		syncobj work plain sh -c 'cat; printf "<%s>" "$1"' - <<<'not for the command'
	[[ ! -e expanded ]]
}

test_messages_that_cannot_be_arguments() {
	syncobj create queue odd --capacity 3 --size 256k
	syncobj create queue odd.failed --capacity 3 --size 256k
	{ printf 'a\0b\n%0200000d\n' 0 && echo fine; } | syncobj send odd 2>/dev/null
	syncobj shutdown odd
	gives 10 "*'a'... holds a NUL*--stdin*too long to be an argument*fine*2 jobs failed" \
		syncobj work odd --failed odd.failed -- echo
	syncobj shutdown odd.failed
	gives 0 $'3\n200000' syncobj work odd.failed --stdin -- wc -c
}

test_attempts() {
	fill tries flaky hopeless sound
	gives 10 "*'flaky' was killed by signal 9 on attempt 1 of 2*back in the queue*
*'hopeless' failed with status 7 on attempt 2 of 2*moved to tries.failed*1 job failed" \
		syncobj work tries --attempts 2 --failed tries.failed -- sh -c '
			echo $1$SYNCOBJ_ATTEMPT >>log
			case $1$SYNCOBJ_ATTEMPT in flaky1) kill -KILL $$ ;; hope*) exit 7 ;; esac' -
	same 'flaky1 flaky2 hopeless1 hopeless2 sound1' "$(xargs <log)"
	gives 0 hopeless syncobj recv tries.failed --count 1 --timeout 0
	fill second-try job
	gives 0 '*attempt 1 of 3*' syncobj work second-try -- sh -c '[ $SYNCOBJ_ATTEMPT = 2 ]'
	fill dropped job
	gives 10 "*'job' *attempt 3 of 3; it is dropped*" syncobj work dropped false
}

test_jobs_at_a_time() {
	fill three 1 2 3 4 5
	syncobj create sem go
	syncobj work three --jobs 3 -- sh -c 'exec syncobj wait go' &
	await go 0 3
	reports three '"claimed":3,*"value":2,*"command":"work:sh",*"command_pid":'
	syncobj post go --count 5
	ends 0 $!
}

# start_workers QUEUE: sets $worker, which has the job, and $next. A second attempt takes a census.
start_workers() {
	fill "$1" job
	setsid syncobj work "$1" -- sh -c '[ $SYNCOBJ_ATTEMPT = 1 ] || exec sh -c "$1"; eval "$0"' \
		"$family" "$census; echo again" >>survivors &
	worker=$!
	eventually test -s pids
	syncobj work "$1" -- sh -c "$census; echo again" >>survivors &
	next=$!
	await "$1" 1 1
}

next_finds_nobody() {
	ends 0 "$next"
	eventually test -s survivors
	same again "$(<survivors)"
}

test_worker_killed() {
	start_workers killed
	kill -KILL -- "-$worker"
	next_finds_nobody
}

test_command_killed() {
	start_workers command
	kill -KILL "$(cut -d ' ' -f 1 pids)"
	next_finds_nobody
	ends 0 "$worker"
}

test_worker_terminated() {
	start_workers terminated
	kill -TERM "$worker"
	ends 143 "$worker"
	next_finds_nobody
}

test_keeper_killed() {
	start_workers keeper
	kill -KILL "$(holder_of keeper)"
	next_finds_nobody
	ends 0 "$worker"
}

test_a_killed_keeper_takes_no_other_job_with_it() {
	fill pair a b
	syncobj create event both
	syncobj work pair --jobs 2 -- sh -c 'echo $SYNCOBJ_ATTEMPT >>log; exec syncobj wait both' &
	await both 0 2
	kill -KILL "$(holder_of pair)"
	eventually grep -q 2 log
	syncobj post both
	ends 0 $!
	same '1 1 2' "$(xargs <log)"
}

test_a_job_that_kills_its_workers_is_given_up() {
	local kill_worker='read -r _ _ _ worker _ </proc/$PPID/stat; kill -KILL $worker; exec sleep 999'

	fill poison job
	gives 137 '' syncobj work poison --attempts 1 -- sh -c "$kill_worker"
	gives 10 '*used up its attempts*moved to*' \
		syncobj work poison --attempts 1 --failed poison.failed -- sh -c "$kill_worker"
}

test_stopping_a_worker_drops_no_job() {
	local how

	fill restarts job
	syncobj create event never
	for how in '-TERM ' '-TERM -' '-KILL -'; do
		setsid syncobj work restarts --attempts 1 -- sh -c 'exec syncobj wait never' &
		await never 0 1
		# shellcheck disable=SC2086 # a signal, and a process or its group
		kill ${how% *} -- ${how#* }$!
		wait $! || true
		await never 0 0
	done
	gives 0 '4 job' syncobj work restarts --attempts 1 -- sh -c 'echo $SYNCOBJ_ATTEMPT $0'
}

test_a_command_that_cannot_run_costs_no_job() {
	fill typo a b
	gives 127 "*cannot run 'gzip -9'*sh -c*" syncobj work typo --attempts 1 -- 'gzip -9'
	gives 126 '*Permission denied' syncobj work typo -- /dev/null
	printf '#!/bin/sh\r\n' >script
	chmod +x script
	gives 127 '*interpreter*CRLF' syncobj work typo --attempts 1 -- ./script
	gives 0 $'1 a\n1 b' syncobj work typo -- sh -c 'echo $SYNCOBJ_ATTEMPT $0'
}

test_a_limit_on_files_stops_only_at_a_job_that_is_over_it() {
	fill limited a abcde
	gives 1 "*ulimit -f*"$'\n1*File too large*' prlimit --fsize=4 syncobj work limited --stdin -- wc -c
	gives 0 abcde syncobj work limited echo
}

test_a_program_that_vanishes_is_tried_once() {
	syncobj create queue vanished
	cp /bin/true program
	syncobj work vanished --jobs 4 ./program &
	await vanished 0 4
	rm program
	syncobj send vanished <<<job
	ends 127 $!
	syncobj shutdown vanished
	gives 0 '2 job' syncobj work vanished -- sh -c 'echo $SYNCOBJ_ATTEMPT $0'
}

# A limit on processes counts all that a user has, so this one is used for nothing else.
as_stranger=(setpriv --reuid 64321 --regid 64321 --clear-groups)

# numbered QUEUE COUNT: as fill, for every user.
numbered() {
	syncobj create queue "$1" --mode 666
	syncobj create queue "$1.failed" --mode 666
	seq "$2" | syncobj send "$1"
	syncobj shutdown "$1"
}

# work_once QUEUE WRAPPER...: any attempt that a job loses is its last.
work_once() {
	"${@:2}" syncobj work "$1" --jobs 40 --attempts 1 --failed "$1.failed" echo
}

# runs_fewer QUEUE CAUSE WRAPPER...
runs_fewer() {
	numbered "$1" 20
	work_once "$1" "${@:3}" >ran 2>errors
	same "$(seq 20)" "$(sort -n ran)"
	matches "*fewer than 40*$2*" "$(<errors)"
	same 1 "$(grep -c fewer errors)"
}

test_short_of_descriptors() {
	only_on_module
	runs_fewer descriptors 'ulimit -n' prlimit --nofile=40
}

test_short_of_processes() {
	only_on_module
	runs_fewer processes 'ulimit -u' "${as_stranger[@]}" prlimit --nproc=6
}

test_short_of_holders() {
	local parameter=/sys/module/syncobj/parameters/max_holders

	only_in_guest
	# shellcheck disable=SC2064 # the present value
	trap "echo $(<$parameter) >$parameter" EXIT
	echo 3 >$parameter
	runs_fewer holders max_holders "${as_stranger[@]}"
}

# Each limit stops the tool at a later step, until one is enough.
test_too_little_for_one_command_costs_nothing() {
	local resource limit

	only_on_module
	for resource in nofile:8 nproc:1; do
		limit=${resource#*:} resource=${resource%:*}
		numbered "$resource" 3
		until work_once "$resource" "${as_stranger[@]}" prlimit "--$resource=$limit" \
			>>"$resource.done" 2>>"$resource.errors"; do
			((++limit < 40))
		done
		same '1 2 3' "$(sort "$resource.done" | xargs)"
		matches '*cannot start the command: too many*' "$(<"$resource.errors")"
	done
}

# starve QUEUE: $worker has claimed a job, and its keeper $keeper has no descriptors for it.
starve() {
	syncobj create queue "$1"
	syncobj work "$1" -- sh -c 'echo $SYNCOBJ_ATTEMPT $0' >ran 2>errors &
	worker=$!
	await "$1" 0 1
	read -r keeper _ <"/proc/$worker/task/$worker/children" || true
	prlimit --pid "$keeper" --nofile=3:
	syncobj send "$1" <<<job
	syncobj shutdown "$1"
	eventually grep -q 'a job waits.*open files' errors
}

test_a_claimed_job_outwaits_a_shortage() {
	starve outwaits
	prlimit --pid "$keeper" --nofile=100:
	ends 0 "$worker"
	same '1 job' "$(<ran)"
}

test_a_worker_that_waits_so_can_be_stopped() {
	starve stopped
	kill -TERM "$worker"
	ends 143 "$worker"
	gives 0 job syncobj recv stopped
}

test_failed_queue_that_is_full_or_unfit() {
	fill full a b
	syncobj create queue narrow --size 1
	gives 4 '*--size 4096' syncobj work full --failed narrow true
	syncobj create queue closed
	syncobj shutdown closed
	gives 8 '*closed: the queue is shut down*' syncobj work full --failed closed true
	gives 3 '*absent: no such object*' syncobj work full --failed absent true
	gives 2 '*another queue*' syncobj work full --failed /full true
	syncobj work full --attempts 1 --failed full.failed false 2>errors &
	await full.failed 0 1
	kill -TERM $!
	ends 143 $!
	matches '*waiting for room*' "$(<errors)"
	gives 0 b syncobj recv full
}

test_long_jobs() {
	syncobj create queue long --size 4 --long-messages
	syncobj create queue slots
	printf '%05000d\n%0300000d\n' 1 2 | syncobj send long
	syncobj shutdown long
	gives 4 '*--long-messages' syncobj work long --failed slots true
	syncobj create queue rejects --size 1 --long-messages
	gives 10 '5000*too long to be an argument*' \
		syncobj work long --failed rejects -- sh -c 'printf %s "$0" | wc -c'
	syncobj shutdown rejects
	gives 0 300000 syncobj work rejects --stdin -- wc -c
}

test_timeout_and_idle_workers() {
	syncobj create queue open
	syncobj send open <<<$'a\nb\nc'
	gives 124 $'?\n?\n?\n*timed out*' syncobj work open --jobs 2 --timeout 0 echo
	syncobj work open --jobs 2 true &
	await open 0 2
	kill -KILL $!
	await open 0 0
}

run_tests "$@"
