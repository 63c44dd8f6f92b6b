#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317 # check calls the functions
#
# What the tool does without the module: its --help agrees with the man page and
# the completion, and bad arguments are refused.

top=$(dirname "$0")/../..
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"
# shellcheck source=userspace/cli/syncobj.bash
. "$top/userspace/cli/syncobj.bash"

tool=${SYNCOBJ_BUILD:-$top/build}/syncobj
page=$top/userspace/man/syncobj.1

# Each of these prints a command's options, sorted, with "=" after those that take a value.
in_help() {
	"$tool" "$1" --help | sed -nE 's/^  (-., |    )(--[a-z-]+)( [A-Z]+)? .*/\2\3/p' |
		sed 's/ .*/=/' | sort
}

in_page() {
	{
		echo --help
		sed 's/\\-/-/g' "$page" | sed -nE "/^\.SS $1( |$)/,/^\.S[SH]/{/^\.TP/{n;p}}" |
			sed -E 's/^\.BI (--[a-z-]+).*/\1=/; s/^\.B.* (--[a-z-]+)$/\1/'
	} | sort
}

in_completion() {
	local option

	for option in $(completions "syncobj $1 --"); do
		if _syncobj_takes_value "$option"; then echo "$option="; else echo "$option"; fi
	done | sort
}

completions() {
	COMP_LINE=$1 COMP_POINT=${#1} _syncobj "$tool" "${1##* }"
	printf '%s\n' "${COMPREPLY[@]}"
}

agrees() {
	local help

	help=$("$tool" "$1" --help) && equal "$help" "$("$tool" help "$1")" || return
	[[ $help == *$'Example:\n'*"syncobj $1"*'Exit status:'* ]] || { echo "$help" && return 1; }
	equal "$(in_help "$1")" "$(in_page "$1")" && equal "$(in_help "$1")" "$(in_completion "$1")"
}

statuses_in_source() {
	sed -nE '/STATUS_SIGNAL/d; s/^\tSTATUS_[A-Z_]+ = ([0-9]+),/\1/p' \
		"$top/userspace/cli/base/base.h"
}

# refuses STATUS PATTERN ARGUMENT...
refuses() {
	local status=0 message

	message=$("$tool" "${@:3}" 2>&1 >/dev/null) || status=$?
	echo "status $status: $message"
	# shellcheck disable=SC2053 # a pattern
	[[ $status == "$1" && $message == *$2* ]]
}

commands=$("$tool" --help | sed -nE '/^Commands/,/^$/s/^  ([a-z]+) .*/\1/p')
check "the man page has the same commands" equal "$commands" \
	"$(sed -nE 's/^\.SS ([a-z]+).*/\1/p' "$page")"
check "the completion has the same commands" equal "$commands" \
	"$(completions 'syncobj ' | grep -v ^-)"
for command in $commands; do
	check "$command: --help, the man page and the completion agree" agrees "$command"
done
check "the man page has every exit status" equal "$(statuses_in_source)" \
	"$(sed -nE '/^\.SH EXIT/,/^\.SH ENV/s/^\.B ([0-9]+)$/\1/p' "$page")"

while IFS='|' read -r status pattern arguments; do
	# shellcheck disable=SC2086 # a list
	check "refuses: syncobj $arguments" refuses "$status" "$pattern" $arguments
done <<'END'
2|Usage|
2|no command 'list'; did you mean 'ls'|list
2|did you mean 'shutdown'|shutdwon a
2|did you mean 'graph'|help grpah
2|no command 'frobnicate'?Try|frobnicate
2|no command 'unlock': only its holder*who that is?Try|unlock a
2|no command 'unlok': only its holder|unlok a
2|did you mean 'rm'|unlink a
2|did you mean 'run'|lock a
2|no option '--js'; did you mean '--json'|ls --js
2|did you mean '--timeout'|wait a --timout=1
2|did you mean '--json'|ls -json
2|no option '--frobnicate'?Try|ls --frobnicate
2|send reads standard input|send a hello
2|too few|rm
2|either a NAME or --id|shutdown a --id 1
2|no group 'no-such'|create sem a --group=no-such
2|such as 512, 4k or 1MiB|create queue a --size 4kx
2|such as 512, 4k or 1MiB|create queue a --size 1.5M
7|limit of 16777216|create queue a --size 1GiB
2|takes no value|ls --json=yes
2|one of --json and --names|ls --json --names
2|too many: 'b'|post a b
2|too few|create sem
2|either a NAME or --id|show
2|no kind 'lock'*did you mean 'monitor'|create lock a
2|--size is for the kind queue|create sem a --size 1
2|choose --value|create sem a --value 1 --permits 1
2|whole number|create sem a --value -1
2|whole number|create sem a --value 1x
2|at least 1|create queue a --capacity 0
2|octal|create sem a --mode 888
2|octal|create sem a --mode 1777
2|needs its TIME|wait a --timeout
2|such as 1.5s|wait a --timeout 1,5s
2|such as 1.5s|wait a --timeout 1e3
2|such as 1.5s|wait a --timeout nan
2|at least 10ms|top --interval 0
7|limit of 1024|create sem a --permits 1025
7|limit of 16777216|create queue a --size 17M
7|limit of 2147483647|post a --count 18446744073709551617
7|292 years|wait a --timeout 9999999h
125|too few|run --lock a
125|needs its NAME|run --lock -- true
125|at least one of|run a -- true
125|'/a' is given twice|run --lock a --read /a true
125|use --take|run --sem a --sem a true
125|--timeout is given twice|run --lock a --timeout 1 --timeout 2 true
125|--take is given twice for 'b'|run --sem a --sem b --take 1 --take 2 true
125|more than --permits 2|run --sem a --permits 2 --take 3 true
125|both set SYNCOBJ_PERMITS_a_b|run --sem a-b --sem a.b true
2|no action 'incr'*did you mean 'add'|map incr a b
2|too few arguments: map get NAME KEY|map get a
2|too many arguments: map ls NAME|map ls a b
2|--ttl is not for 'map get'|map get a b --ttl 1
2|choose one of --if-absent|map set a b c --if-absent --if-equal d
2|at least 1ms|map set a b c --ttl 0
2|--evict is for the kind map|create queue a --evict
2|--capacity is for the kind queue, not map|create map a --capacity 1
7|limit of 2147483648|create map a --size 3G
2|too few|work a
7|limit of 256|work a --jobs 257 true
125|goes with --sem|run --lock a --permits 2 true
END
finish
