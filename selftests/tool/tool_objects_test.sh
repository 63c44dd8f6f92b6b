#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the commands' own shells expand these
#
# syncobj create, rm, post, wait, send, recv and shutdown, and their errors.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

test_create_and_rm() {
	syncobj create queue made --capacity 3 --size 2K --mode 640 --fifo
	reports made '"mode":"0640","options":?"fifo"?,"capacity":3,"size":2048,'
	gives 4 '*exists*--exist-ok*' syncobj create queue made
	gives 0 '' syncobj create queue /made --capacity 3 --size 2K --fifo --exist-ok
	gives 4 '*other sizes*' syncobj create queue made --exist-ok
	gives 4 '*it is a queue*' syncobj create event made --exist-ok
	gives 3 '*absent: no such object*' syncobj rm absent made
	gives 3 '*made: no such object*syncobj create*' syncobj post made
}

test_bad_names_and_limits() {
	local long

	printf -v long %0256d 0
	gives 2 "*'a\\\\x0ab' is not a name*" syncobj create sem $'a\nb'
	gives 7 '*longer than 255 bytes*' syncobj create sem "$long"
	gives 7 '*256 MiB*--capacity*' syncobj create queue huge --capacity 17 --size 16M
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
	syncobj create sem private
	syncobj create sem readable --mode 644
	gives 5 '*private: no permission*' as_nobody syncobj show private
	gives 5 '*user root and mode 644*' as_nobody syncobj post readable
	gives 5 '*only its owner*' as_nobody syncobj rm readable
	gives 0 readable as_nobody syncobj ls --names
}

test_device_missing_or_forbidden() {
	gives 6 '*/dev/syncobj is missing*not loaded*modprobe*no permission to open /dev/syncobj*' \
		unshare --mount sh -c 'mount -t tmpfs none /dev || exit
			syncobj ls
			mount -t tmpfs none /sys/module
			syncobj top
			status=$?
			: >/dev/syncobj
			setpriv --reuid 65534 syncobj graph
			exit $status'
}

test_semaphore() {
	syncobj create sem units --value 1
	gives 124 '*timed out*' syncobj wait units --count 2 --timeout 20ms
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
	gives 124 '*' syncobj wait once --timeout 0
	syncobj create event promised
	actor adopt promised
	gives 9 '*died or gave up' syncobj wait promised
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
	gives 7 '*line 3 *limit of 3 bytes*--size' syncobj send small <<<$'a\nbbb\ncccc\nd'
	gives 7 '*record 1 *' syncobj send small -0 <<<long
	gives 124 '*line 2 *queue is full' syncobj send small --timeout 10ms <<<$'e\nf'
	gives 1 '*standard input*' syncobj send small <.
	gives 124 $'a\nbbb\ne\nsyncobj*' syncobj recv small --timeout 0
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

run_tests "$@"
