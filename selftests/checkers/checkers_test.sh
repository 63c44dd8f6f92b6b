#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The checkers are silent about correct programs, and still report faulty ones.

here=$(dirname "$(readlink -f "$0")")
preloaded=(env "LD_PRELOAD=$here/libsyncobj-posix.so")
posix=(posix)
# The preload needs the module.
[[ -z ${SYNCOBJ_SERVER-} ]] || posix=()
valgrind=(valgrind --quiet --vgdb=no --read-inline-info=no)

# shellcheck source=/dev/null
. "$here/../kselftest/ktap_helpers.sh"

# expect PATTERN DESCRIPTION COMMAND...: the command succeeds, and its output matches.
expect() {
	local output status=0 line

	output=$("${@:3}" 2>&1) || status=$?
	if ((status == 0)) && [[ $output =~ $1 ]]; then
		ktap_test_pass "$2"
		return
	fi
	while read -r line; do
		ktap_print_msg "$line"
	done < <(echo "exit status $status" && head -n 40 <<<"$output" &&
		grep -E '^(missed|reported):' <<<"$output")
	ktap_test_fail "$2"
}

ktap_print_header
if [[ ! -e ${SYNCOBJ_SERVER:-/dev/syncobj} || ! -e $here/checked-tsan-shared ]]; then
	ktap_skip_all "needs /dev/syncobj, and a build with clang, g++ and valgrind installed"
	exit "$KSFT_SKIP"
fi
ktap_set_plan 11
cd "$here" || exit
# The runner preloads a library for its buffering, and AddressSanitizer insists on coming first.
unset LD_PRELOAD

export TSAN_OPTIONS=exitcode=0:symbolize=0:suppress_equal_stacks=0:suppress_equal_addresses=0
for tsan in tsan clang_tsan; do
	expect '^faults follow.*data race' "$tsan, static" "./checked-$tsan-static" mapped races
	expect '^faults follow.*data race' "$tsan, shared and preloaded" \
		"${preloaded[@]}" "./checked-$tsan-shared" mapped isolated "${posix[@]}" races
done

expect '^$' "asan, static" ./checked-asan-static mapped
expect '^$' "asan, shared and preloaded" \
	"${preloaded[@]}" ./checked-asan-shared mapped isolated "${posix[@]}"
expect '^$' "exceptions, static" ./throwing-static
expect '^$' "exceptions, shared" ./throwing-shared

expect '^faults follow.*Unaddressable' "memcheck, shared and preloaded" \
	"${preloaded[@]}" "${valgrind[@]}" ./checked-valgrind-shared mapped isolated "${posix[@]}" misuse
expect '^faults follow.*data race' "helgrind, static and preloaded" "${preloaded[@]}" \
	"${valgrind[@]}" --tool=helgrind --history-level=none ./checked-valgrind-static mapped "${posix[@]}" races
if [[ ${SYNCOBJ_SERVER-} ]]; then
	ktap_test_skip "drd reports the mutex that each thread holds for life"
else
	expect '^faults follow.*Conflicting' "drd, shared and preloaded" \
		"${preloaded[@]}" "${valgrind[@]}" --tool=drd ./checked-valgrind-shared mapped posix races
fi

ktap_finished
