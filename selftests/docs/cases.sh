#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016,SC2317 # the stubs' own shells expand these; run_tests calls the cases
#
# Runs the examples that docs_check.sh has extracted. The example NAME is left to
# case_NAME and case_NAME__*, which stage what it needs and check what it does.
# An example that has no case must succeed without a word on standard error.

top=$(realpath "$(dirname "$0")/../..")

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

examples=$build/docs
warning='*previous holder died*'

# example NAME
example() {
	if [[ -f $examples/$1.c ]]; then
		timeout 60 "$examples/$1"
	else
		PATH=$PWD:$PATH timeout --foreground 60 sh -e "$examples/$1.sh"
	fi
}

# stub NAME BODY: a program that an example calls.
stub() {
	printf '#!/bin/sh\n%s\n' "$2" >"$1"
	chmod +x "$1"
}

# crash_in OPTION NAME: leave a dead owner's mark.
crash_in() {
	gives 137 '' syncobj run "$@" --persist -- sh -c 'kill -KILL $$'
}

# Hide what differs from run to run: ids, PIDs, times, and so the widths of columns.
masked() {
	sed -E 's/^ *([0-9]+|ID) //; s/\[[0-9]+\]/[PID]/g; s/[0-9.]+[mu]?s\b/TIME/g; s/  +/ /g; s/^ //' "$1"
}

# shows NAME: the file "output" has what that console block shows.
shows() {
	same "$(masked "$examples/$1.out")" "$(masked output)"
}

just_runs() {
	example "$1" >output 2>errors || fail "status $?: $(<errors)"
	same '' "$(<errors)"
	[[ ! -f $examples/$1.out ]] || shows "$1"
}

# README.md

case_hello() {
	gives 0 entered example hello
	crash_in --lock db
	gives 0 $'the last holder died\nentered' example hello
	gives 0 entered example hello
}

case_hello__shares_the_tools_monitor() {
	local tool program

	syncobj run --lock db -- sleep 999 &
	tool=$!
	await db 1 0
	example hello >output &
	program=$!
	await db 1 1
	kill -KILL $tool
	ends 0 $program
	same $'the last holder died\nentered' "$(<output)"
	reports db '"conditions":1,'
	gives 0 entered example hello
	syncobj rm db
	syncobj create monitor db --hoare --fifo
	gives 0 entered example hello
}

case_hello__prints_its_error() {
	syncobj create queue db
	gives 1 'hello: cannot open db: *kind*' example hello
}

case_compile_hello() {
	ln -s "$examples/hello.c" "$top/include" .
	ln -s "$build" build
	gives 0 entered example compile_hello
	gives 3 '*no such object*' syncobj show db
}

case_who_blocks_whom() {
	local shell

	mkfifo staged
	stub ... 'read -r _ <staged'
	stub backup 'exec sleep 999'
	stub encode 'exec sleep 999'
	stub deploy 'exec syncobj run --lock db -- ./migrate'
	stub migrate :
	stub report :
	example who_blocks_whom >output &
	shell=$!
	await db 1 0
	crash_in --lock cache
	syncobj create queue jobs --capacity 100 --mode 660
	seq 3 | syncobj send jobs
	syncobj run --sem gpus --permits 4 -- ./encode &
	syncobj run --write config -- ./deploy &
	await db 1 1
	syncobj run --read config -- ./report &
	await config 1 1
	await gpus 1 0
	echo >staged
	ends 0 $shell
	kill "$(holder_of gpus)" "$(holder_of db)"
	wait
	shows who_blocks_whom
}

# docs/tool.md

case_list_dead() {
	syncobj create monitor sound
	crash_in --lock damaged
	gives 0 damaged example list_dead
}

case_take_turns() {
	local name shell

	for name in backup serve-snapshot deploy; do
		stub $name "echo $name"
	done
	stub flac 'syncobj wait go && rm "$1"'
	touch {1..5}.wav
	syncobj create event go
	example take_turns >output &
	shell=$!
	await cpus 4 1
	syncobj post go
	ends 0 $shell
	same $'backup\nserve-snapshot\ndeploy' "$(<output)"
	same '' "$(find . -name '*.wav')"
}

# skips_a_second_backup NAME
skips_a_second_backup() {
	local first

	stub backup 'syncobj wait go'
	syncobj create event go
	syncobj run --lock backup -- ./backup &
	first=$!
	await backup 1 0
	gives 124 '*' example "$1"
	syncobj post go
	ends 0 $first
}

case_take_turns__while_a_backup_runs() {
	skips_a_second_backup take_turns
}

# $REBUILD and $UPDATE are what each step does once it has begun.
stub_index() {
	stub rebuild-index 'echo rebuild; eval "$REBUILD"'
	stub update-index 'echo update; eval "$UPDATE"'
}

next_run_rebuilds() {
	gives 0 "$warning"$'\nrebuild\nupdate' example recover
	gives 0 update example recover
}

case_recover__from_a_killed_update() {
	stub_index
	gives 0 update example recover
	UPDATE='kill -KILL $$' gives 137 'update*' example recover
	REBUILD='kill -KILL $$' gives 137 "$warning"$'\nrebuild*' example recover
	next_run_rebuilds
}

case_recover__from_a_killed_tool() {
	local kill_tool='read -r _ _ _ tool _ </proc/$PPID/stat; kill -KILL $tool; exec sleep 999'

	stub_index
	UPDATE=$kill_tool gives 137 'update*' example recover
	next_run_rebuilds
}

case_recover__has_the_limits_that_the_page_gives() {
	stub_index
	UPDATE='sh -c "kill -KILL \$\$"' gives 137 'update*' example recover
	gives 0 update example recover
	crash_in --lock index
	gives 0 "$warning"$'\n0' syncobj run --lock index -- \
		syncobj run --lock inner -- printenv SYNCOBJ_OWNER_DIED
}

case_share_work() {
	touch {a,b,'c d',e}.log
	gives 0 '' example share_work
	same 'a.log.gz b.log.gz c d.log.gz e.log.gz' "$(echo *.log*)"
	gives 3 '*no such object*' syncobj show jobs
}

case_share_work__loses_only_a_killed_workers_job() {
	touch {a,b,c,d}.log
	stub gzip 'if [ "$1" = ./b.log ]; then kill -KILL $PPID; else rm "$1"; fi'
	example share_work
	same b.log "$(echo *.log)"
}

case_wait_until_ready() {
	stub prepare 'touch prepared'
	gives 0 '' example wait_until_ready
	test -e prepared
}

case_wait_until_ready__times_out_after_a_crash() {
	stub prepare 'kill -KILL $$'
	sed 's/--timeout 30s/--timeout 0.5s/' "$examples/wait_until_ready.sh" >impatient.sh
	examples=$PWD gives 124 '*' example impatient
	syncobj rm ready
}

# docs/posix.md and docs/abi.md

case_preload() {
	ln -s /usr/bin/python3 .
	echo 'import _multiprocessing; _multiprocessing.SemLock(1, 3, 9, "/slots", False)' >server.py
	LD_LIBRARY_PATH=$build gives 0 '' example preload
	reports slots '"value":3,'
}

case_perf_record() {
	syncobj create event traced
	stub sleep 'syncobj wait traced --timeout 0.1s; true'
	# Into a pipe, perf would write its data instead.
	HOME=$PWD example perf_record >output
	matches '*syncobj:syncobj_block*name=traced*' "$(<output)"
}

# The man pages

case_skip_backup() {
	skips_a_second_backup skip_backup
	gives 0 '' example skip_backup
}

case_share_devices() {
	stub train 'echo "$@"'
	matches '--device [0-3]' "$(example share_devices)"
}

case_list_objects() {
	syncobj create event first
	syncobj create queue second
	gives 0 $'first: 0 waiting\nsecond: 0 waiting' example list_objects
}

case_programs_say_that_the_module_is_missing() {
	export -f gives matches fail
	unshare --mount bash -ec 'mount -t tmpfs none /dev
		for program; do
			gives 1 "${program##*/}: *@(not loaded|/dev/syncobj)*" "$program" /etc/passwd
		done' - "$examples"/{hello,list_objects} "$build"/examples/*
}

remove_objects() {
	local names

	mapfile -t names < <(syncobj ls --names)
	((${#names[@]} == 0)) || syncobj rm "${names[@]}"
}

# add_test NAME COMMAND: each starts with no objects, since examples share names.
add_test() {
	eval "test_$1() { remove_objects; $2; }"
}

for name in $(compgen -A function case_); do
	add_test "${name#case_}" "$name"
done
for file in "$examples"/*.{c,sh}; do
	name=${file##*/} name=${name%.*}
	declare -F "case_$name" >/dev/null || compgen -A function "case_${name}__" >/dev/null ||
		add_test "$name" "just_runs $name"
done
run_tests "$@"
