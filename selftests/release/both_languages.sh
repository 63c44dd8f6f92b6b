#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Python and C++ processes share objects: today's, and those of the release that is built
# in $SYNCOBJ_PARTNER. Each of the four is a peer, which answers commands from a FIFO.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

declare -A commands answers
first='' second=''

# start PEER COMMAND...
start() {
	local to from

	mkfifo "$scratch/$1".{to,from}
	"${@:2}" <"$scratch/$1.to" &>"$scratch/$1.from" &
	exec {to}>"$scratch/$1.to" {from}<"$scratch/$1.from"
	commands[$1]=$to answers[$1]=$from
}

# tell PEER COMMAND
tell() {
	echo "$1: $2"
	echo "$2" >&"${commands[$1]}"
}

# hear PEER [ANSWER]. Any other line may be the first of a peer's last words.
hear() {
	local line=''

	read -rt 60 -u "${answers[$1]}" line || true
	same "${2-ok}" "$line" && return
	timeout 5 cat <&"${answers[$1]}" || true
	return 1
}

# ask PEER COMMAND [ANSWER]
ask() {
	tell "$1" "$2"
	hear "$1" "${@:3}"
}

# wakes OBJECT WAIT WAKE [ANSWER]: $first's WAKE ends $second's WAIT.
wakes() {
	tell "$second" "$2"
	eventually reports "$1" '"waiter_count":1,'
	ask "$first" "$3"
	hear "$second" "${@:4}"
}

# in_pairs FUNCTION LANGUAGE...: for each old and new peer, as $first and $second both ways round.
in_pairs() {
	local old new

	for old in "${@:2}"; do
		for new in "${@:2}"; do
			first=old-$old second=new-$new "$1"
			first=new-$new second=old-$old "$1"
		done
	done
}

share_locks() {
	ask "$first" lock
	wakes lock lock unlock
	ask "$second" unlock
	ask "$first" die_locked
	ask "$second" lock repaired
	ask "$second" unlock

	ask "$first" write
	wakes rwlock read end_write
	ask "$first" read
	ask "$first" end_read
	ask "$second" end_read
}

share_signals() {
	wakes units acquire release
	wakes event wait set
}

share_data() {
	paid=$((paid + 2))
	ask "$first" pay "$((1 - paid)) $((paid - 1))"
	ask "$first" die_paying
	ask "$second" pay "-$paid $paid"
}

share_jobs() {
	wakes numbers claim send "42 1"
	ask "$second" send
	ask "$first" die_claiming
	ask "$second" claim "42 2"
}

share_what_only_python_has() {
	wakes pickles get put "[1.5, None] numbers"
	wakes condition.waiters await_notice notify
}

test_locks() {
	in_pairs share_locks python cxx
}

test_semaphore_and_event() {
	in_pairs share_signals python cxx
}

test_transactions() {
	paid=0 in_pairs share_data python cxx
}

test_claims() {
	in_pairs share_jobs python cxx
}

test_pickles_and_conditions() {
	in_pairs share_what_only_python_has python
}

python=(/usr/bin/python3 -B -W error "$(dirname "$0")/peer.py")
start old-python env PYTHONPATH="$SYNCOBJ_PARTNER/static/python" "${python[@]}"
start new-python env PYTHONPATH="$build/python" "${python[@]}"
start old-cxx "$SYNCOBJ_PARTNER/partner/peer"
start new-cxx "$SYNCOBJ_PARTNER/recompiled/peer"
run_tests "$@"
