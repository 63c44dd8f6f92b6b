#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the commands' own shells expand these
#
# syncobj create, rm, post, wait, reset, send, recv and shutdown, and their errors.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

test_create_and_rm() {
	syncobj create queue made --capacity 3 --size 2K --mode 700 --fifo
	reports made '"mode":"0700","options":?"fifo"?,"capacity":3,"size":2048,'
	gives 4 '*exists*--exist-ok*' syncobj create queue made
	gives 0 '' syncobj create queue /made --capacity 3 --size 2K --fifo --exist-ok
	gives 4 '*other sizes*' syncobj create queue made --exist-ok
	gives 4 '*it is a queue*' syncobj create event made --exist-ok
	gives 3 '*absent: no such object*lists them' syncobj rm absent made
	gives 0 '' syncobj rm -f absent made
	gives 0 '' syncobj rm -f
	gives 3 '*made: no such object*syncobj create*' syncobj post made
}

test_sizes() {
	local size

	for size in 4k:4096 1MiB:1048576 2KB:2048 1m:1048576 7B:7; do
		syncobj create queue "$size" --capacity 1 --size "${size%:*}"
		reports "$size" "\"size\":${size#*:},"
	done
	syncobj create queue deep --capacity 2k --size 1
	reports deep '"capacity":2048,'
}

test_a_used_queue_is_not_reused_or_removed_in_silence() {
	syncobj create queue used
	syncobj send used <<<$'a\nb'
	syncobj shutdown used
	gives 0 '*used is shut down*remove it*' syncobj create queue used --exist-ok
	gives 0 '*used still held 2 messages' syncobj rm used
	gives 3 '*used: no such object*--id*' syncobj shutdown used
}

test_rm_warns_of_a_lock_in_use() {
	actor lock busy gate "$never" &
	await busy 1 0
	gives 0 '*busy was in use (holders: 1, waiters: 0)*overlap*show --id [1-9]*' syncobj rm -f busy
}

test_shutdown_by_id_frees_the_waiters_of_a_removed_queue() {
	local id

	only_on_module
	syncobj create queue removed --mode 666
	syncobj recv removed &
	await removed 0 1
	[[ $(syncobj rm removed 2>&1) =~ waiters:\ 1.*shutdown\ --id\ ([0-9]+) ]]
	id=${BASH_REMATCH[1]}
	gives 5 '*only its owner*' as_nobody syncobj shutdown --id "$id"
	gives 0 '' syncobj shutdown --id "$id"
	ends 0 $!
	gives 3 '*has id*' syncobj shutdown --id "$id"
}

test_group() {
	local member=(setpriv --reuid 64901 --regid 64901 --groups 65534)

	only_on_module
	"${member[@]}" syncobj create event team --group "$(id -gn 65534)"
	reports team '"uid":64901,*"gid":65534,*"mode":"0660"'
	gives 0 '' as_nobody syncobj post team
	gives 4 '*exists with --group*' "${member[@]}" syncobj create event team --group 64901 --exist-ok
	gives 5 '*not in the group root' as_nobody syncobj create queue theirs --group root
	syncobj rm team
}

test_bad_names_and_limits() {
	local long

	printf -v long %0256d 0
	gives 2 "*'a\\\\x0ab' is not a name*" syncobj create sem $'a\nb'
	gives 7 '*longer than 255 bytes*' syncobj create sem "$long"
	gives 7 '*huge: the queue would exceed 256 MiB; lower --capacity*' \
		syncobj create queue huge --capacity 17 --size 16M
	syncobj create sem full --value 2147483647
	gives 7 '*2147483647*' syncobj post full
}

test_quota() {
	local parameter=/sys/module/syncobj/parameters/max_objects

	only_in_guest
	# shellcheck disable=SC2064 # the value of now
	trap "echo $(<$parameter) >$parameter" EXIT
	echo 0 >$parameter
	gives 7 "*limit of 0 objects*$parameter" as_nobody syncobj create sem over
}

test_permissions() {
	only_on_module
	syncobj create sem private
	syncobj create sem readable --mode 644
	gives 5 '*private: no permission*' as_nobody syncobj show private
	gives 5 '*user root and mode 644*' as_nobody syncobj post readable
	gives 5 '*readable: no permission: only its owner or root may remove it*' \
		as_nobody syncobj rm readable
	gives 0 readable as_nobody syncobj ls --names
}

test_device_missing_or_forbidden() {
	only_on_module
	gives 6 '*/dev/syncobj is missing*not loaded*modprobe*no permission to open /dev/syncobj*' \
		unshare --mount sh -c 'mount -t tmpfs none /dev || exit
			syncobj ls
			mount -t tmpfs none /sys/module
			mount -t tmpfs none /proc
			SYNCOBJ_SERVER=off syncobj top
			status=$?
			: >/dev/syncobj
			setpriv --reuid 65534 syncobj graph
			exit $status'
}

test_status() {
	local pid

	if [[ ${SYNCOBJ_SERVER-} ]]; then
		[[ $(syncobj status --json) =~ ^\{\"backend\":\"server\",\"available\":true,\"pid\":([0-9]+), ]]
		pid=${BASH_REMATCH[1]}
		same syncobjd "$(<"/proc/$pid/comm")"
		gives 0 "backend: server, PID $pid"$'\nwhy: SYNCOBJ_SERVER names*' syncobj status
	else
		gives 0 '{"backend":"module","available":true,"pid":null,*' syncobj status --json
	fi
}

test_inspecting_starts_no_server() {
	export SYNCOBJ_SERVER=$PWD/place
	gives 0 '{"backend":"server","available":false,"pid":null,*' syncobj status --json
	gives 6 '*' syncobj ls
	gives 3 '*no such object*' syncobj rm absent
	gives 0 '*not running*' syncobj status
	syncobj create sem first
	gives 0 first syncobj ls --names
}

test_unusable_place_is_refused() {
	local place

	mkdir relative
	touch file
	for place in relative OFF "$PWD/file" "$PWD/no/such"; do
		SYNCOBJ_SERVER=$place gives 5 '*absolute path of a directory*' syncobj create sem a
		SYNCOBJ_SERVER=$place gives 5 '*cannot be started*absolute path*' syncobj status
	done
	SYNCOBJ_SERVER=$PWD/new/ gives 0 '' syncobj run --lock a true
}

test_root_may_give_a_private_object_any_group() {
	syncobj create sem grouped --group 1 --mode 600
	reports grouped '"gid":1,'
	syncobj rm grouped
}

test_semaphore() {
	syncobj create sem units --value 1
	gives 124 '*timed out*too few units*' syncobj wait units --count 2 --timeout 20ms
	syncobj wait units --count 3 &
	await units 0 1
	syncobj post units --count 4
	ends 0 $!
	reports units '"value":2,'
	gives 4 '*wrong kind*a queue' syncobj recv units
	syncobj create sem owned --permits 1
	gives 4 '*owned semaphore*run --sem*' syncobj wait owned
}

test_event() {
	syncobj create event once --auto-reset
	syncobj post once
	gives 0 '' syncobj wait once
	gives 124 '*event is not set*' syncobj wait once --timeout 0
	syncobj create event promised
	actor adopt promised
	gives 9 '*died or gave up' syncobj wait promised
	syncobj reset promised
	gives 124 '*' syncobj wait promised --timeout 0
	syncobj create sem no-event
	gives 4 '*takes an event' syncobj reset no-event
}

test_lines_pass_unchanged() {
	syncobj create queue lines --capacity 2 --size 8
	printf '\xef\xbb\xbfa\r\n\n\n \tb\\n \n\0\xff\0\n12345678\nlast' >in
	syncobj recv lines >out &
	syncobj send lines <in
	syncobj shutdown lines
	ends 0 $!
	echo >>in
	cmp in out
	gives 8 '*line 1 *shut down*' syncobj send lines <in
	gives 8 '' syncobj recv lines --count 1
}

# passes WARNING FORMAT: printf's bytes come out as they went in, and with --text as "clean" does.
passes() {
	# shellcheck disable=SC2059 # a format
	printf "$2" >in
	syncobj send text <in 2>warning
	matches "$1" "$(<warning)"
	same 1 "$(wc -l <warning)"
	syncobj recv text --timeout 0 >out 2>/dev/null || true
	cmp -n "$(wc -c <in)" in out
	gives 0 '*line 2 is blank*--skip-blank*' syncobj send text --text <in
	syncobj recv text --timeout 0 >out 2>/dev/null || true
	cmp clean out
	gives 0 '' syncobj send text --text --skip-blank <in
	syncobj recv text --timeout 0 >out 2>/dev/null || true
	grep . clean | cmp - out
}

test_text() {
	printf 'a b\n\n\xc3\xa9\xf0\x9f\x98\x80\n' >clean
	syncobj create queue text --size 64
	passes '*line 1 has a Windows line end*--text*' 'a b\r\n\r\né😀\r\n'
	passes '*line 2 has a carriage return*' 'a b\n\r\r\né😀'
	passes '*line 1 has a carriage return*' 'a b\r\ré😀\r'
	passes '*byte-order mark and a Windows*' '\xef\xbb\xbfa b\r\n\n\xef\xbb\xbfé😀\n'
	passes '*UTF-16*' '\xff\xfea\0 \0b\0\r\0\n\0\n\0\xe9\0\x3d\xd8\0\xde'
	passes '*UTF-16*' '\0a\0 \0b\0\n\0\n\0\xe9\xd8\x3d\xde\0\0\n'
	passes '*UTF-32*' 'a\0\0\0\x20\0\0\0b\0\0\0\r\0\0\0\r\0\0\0\xe9\0\0\0\0\xf6\x01\0\n\0\0\0'
}

test_blank_lines() {
	syncobj create queue blank --size 4
	printf ' a \n \t\n\nb\n\n' >in
	syncobj send blank --text <in 2>warning
	matches '*line 2 is blank*' "$(<warning)"
	same 1 "$(wc -l <warning)"
	syncobj recv blank --count 5 | cmp in -
	gives 0 '' syncobj send blank --skip-blank <in
	gives 0 '*line 1 *CRLF*' syncobj send blank --skip-blank <<<$'\r\nc\r\n\r'
	gives 0 '' syncobj send blank -0 --skip-blank < <(printf '\0d\0\n\0')
	gives 0 '' syncobj send blank --skip-blank <<<'          '
	gives 0 '' syncobj send blank --text --skip-blank <<<$'\xef\xbb\xbf          \r'
	gives 7 '*line 1 *longer than*' syncobj send blank --text --skip-blank <<<'      e'
	gives 7 '*line 2 *longer than*' syncobj send blank --skip-blank <<<$'\n      e'
	gives 1 '*line 1 *UTF-16' syncobj send blank --text --skip-blank < <(printf '\xff\xfe \0x')
	gives 124 $' a \nb\nc\r\nd\nsyncobj*' syncobj recv blank --timeout 0
}

test_what_is_not_text() {
	syncobj create queue strict --size 16
	printf './a\0./b\0./and a long one\0' >names
	gives 7 '*line 1 holds a NUL*-0*longer than*' syncobj send strict <names
	gives 1 '*line 1 *NUL*-0' syncobj send strict --text <names
	gives 1 '*line 2 *not UTF-8*0xe9*iconv*' syncobj send strict --text <<<$'ok\ncaf\xe9'
	printf '\xff\xfea\0b' >short
	gives 1 '*line 1 *cut short*UTF-16' syncobj send strict --text <short
	printf 'a\0b\0c\0d\0' >letters
	gives 0 '' syncobj send strict -0 --text <letters
	gives 124 $'ok\na\nb\nc\nd\nsyncobj*' syncobj recv strict --timeout 0
}

test_text_is_sent_as_it_comes() {
	local writer

	syncobj create queue live
	exec {writer}> >(syncobj send live --text)
	printf 'a\r' >&"$writer"
	gives 0 a syncobj recv live --count 1 --timeout 30
}

test_priorities() {
	syncobj create queue control --prioritized --in-place
	syncobj send control <<<routine
	syncobj send control --priority 31 <<<$'STOP\nSTART'
	gives 0 $'STOP\nSTART\nroutine' syncobj recv control --count 3
	gives 0 '*queue, capacity 64, size 4096, prioritized, in-place*' syncobj show control
	gives 7 '*past the limit of 31*' syncobj send control --priority 32 </dev/null
	syncobj create queue plain
	gives 4 '*has no priorities*' syncobj send plain --priority 1 </dev/null
	gives 2 '*needs shared memory*' syncobj create queue other --in-place --isolated
}

test_null_front_and_count() {
	syncobj create queue records
	printf 'a\nb\0\0c\0' | syncobj send records -0
	syncobj send records --front <<<first
	syncobj recv records --null --count 3 >out
	printf 'first\0a\nb\0\0' | cmp - out
	gives 124 $'c\n*queue is empty' syncobj recv records --timeout 0
}

test_stops_at_the_line_that_cannot_be_sent() {
	syncobj create queue small --capacity 3 --size 3
	gives 7 '*line 3 *limit of 3 bytes*--size*--long-messages' syncobj send small <<<$'a\nbbb\ncccc\nd'
	gives 7 '*record 1 *' syncobj send small -0 <<<long
	gives 124 '*line 2 *queue is full' syncobj send small --timeout 10ms <<<$'e\nf'
	gives 1 '*standard input*' syncobj send small <.
	gives 124 $'a\nbbb\ne\nsyncobj*' syncobj recv small --timeout 0
}

test_queue_takes_any_length_and_number_if_asked_to() {
	syncobj create queue wide --capacity 2 --size 4 --long-messages --growable
	gives 0 '*capacity 2, size 4, long-messages, growable*' syncobj show wide
	{ seq 100 && printf '%0300000d\n%05000d\n' 1 2; } >lines
	syncobj send wide --timeout 0 <lines
	syncobj send wide --timeout 0 --text <lines
	syncobj shutdown wide
	syncobj recv wide | cmp - <(cat lines lines)
}

test_failed_output_loses_nothing() {
	local broken reader

	syncobj create queue kept
	syncobj send kept <<<$'one\ntwo'
	mkfifo pipe
	exec {reader}<>pipe
	exec {broken}>pipe {reader}<&-
	gives 1 '*No space left*back in kept' eval 'syncobj recv kept >/dev/full'
	gives 1 '*Broken pipe*' eval "syncobj recv kept >&$broken"
	gives 1 '*Bad file descriptor*' eval 'syncobj recv kept >&-'
	gives 0 $'one\ntwo' syncobj recv kept --count 2 --timeout 0
	gives 1 '*standard output*' eval 'syncobj ls >/dev/full'
}

# The message is longer than a pipe, so the receiver is killed in mid-write.
test_killed_receiver_loses_nothing() {
	local reader

	syncobj create queue long --capacity 1 --size 2M
	head -c 2M /dev/zero >in
	echo >>in
	syncobj send long <in
	mkfifo pipe
	exec {reader}<>pipe
	syncobj recv long >pipe &
	eventually read -rt 0 -u "$reader"
	kill -KILL $!
	ends 137 $!
	syncobj recv long --count 1 --timeout 0 >out
	cmp in out
}

test_receivers_share_the_work() {
	local first

	syncobj create queue work --capacity 8 --size 8
	syncobj recv work >a &
	first=$!
	syncobj recv work >b &
	seq 1000 >in
	await work 0 2
	syncobj send work <in
	syncobj shutdown work
	ends 0 "$first"
	ends 0 $!
	sort -n a b | cmp - in
}

test_map() {
	gives 3 '*no such map*create map*' syncobj map get m a
	syncobj create map m --size 64k
	gives 11 "*no key 'a'" syncobj map get m a
	gives 11 "*no key 'a'" syncobj map set m a 1 --if-present
	syncobj map set m a 1 --if-absent
	gives 11 "*'a' exists" syncobj map set m a 2 --if-absent
	gives 11 '*another value' syncobj map set m a 2 --if-equal 0
	syncobj map set m a 5 --if-equal 1
	gives 0 6 syncobj map add m a
	gives 0 -4 syncobj map add m a -10
	gives 7 '*64 bits*' syncobj map add m a -9223372036854775808
	gives 2 '*whole number*' syncobj map add m a 1.5
	gives 0 forever syncobj map ttl m a
	syncobj map expire m a --ttl 1h
	gives 0 '3???' syncobj map ttl m a
	head -c 20k /dev/urandom >in
	syncobj map set m $'b\n\e' <in
	syncobj map get m $'b\n\e' --raw | cmp - in
	gives 1 '*not a whole number*' syncobj map add m $'b\n\e'
	same $'a\nb\\x0a\\x1b' "$(syncobj map ls m)"
	printf 'a\0b\n\e\0' | cmp - <(syncobj map ls m -0)
	gives 7 '*larger than the whole map' syncobj map set m c </dev/zero
	syncobj map set m c <in
	gives 7 '*is full*--evict' syncobj map set m d <in
	gives 11 '*another value' syncobj map rm m a --if-equal 0
	syncobj map rm m a
	gives 11 "*no key 'a'" syncobj map rm m a
	syncobj map rm m a -f
	gives 0 '*Map: *entries 2, bytes 4* of 6*hits 1, misses 1, evictions 0*' syncobj show m
	same '[2,65536,false]' "$(syncobj show m --json | jq -c '.map | [.entries, .size, .evict]')"
	syncobj map clear m
	syncobj map add m brief --ttl 1ms >out
	eventually gives 11 '*' syncobj map get m brief
	gives 0 '' syncobj map ls m
}

test_map_keeps_its_shape_and_other_objects() {
	syncobj create map cache --size 64k --evict
	syncobj create map cache --exist-ok
	gives 4 '*exists*' syncobj create map cache --size 64k
	gives 4 '*with --size 65536 and with --evict*new name*' \
		syncobj create map cache --size 1M --exist-ok
	syncobj create rwlock bare
	syncobj create rwlock undone --rollback
	for name in bare undone; do
		gives 4 '*wrong kind*takes a map' syncobj map set "$name" a 1
		gives 4 '*wrong kind*takes a map' syncobj create map "$name" --exist-ok
		same null "$(syncobj show "$name" --json | jq '.data_size // .map')"
	done
	gives 7 '*three times*past your limit*' syncobj create map vast --size 2G
	gives 3 '*' syncobj show vast
	syncobj run --write cache cat "$never" &
	await cache 1 0
	gives 124 '*timed out*' syncobj map get cache a --timeout 10ms
	gives 0 '*Map: *evict*' syncobj show cache
	kill $!
}

run_tests "$@"
