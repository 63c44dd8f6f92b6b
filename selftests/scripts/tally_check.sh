#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The count that "make test" ends with cannot miss a failure.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

ok="ok 1 selftests: syncobj: t_test"
skip=''

# counts DESCRIPTION "PASSED FAILED SKIPPED" LINE...: for a run of one program, which is
# expected to skip what $skip matches.
counts() {
	check "$1" equal "$2" "$(printf '%s\n' 1..1 "# selftests: syncobj: t_test" "${@:3}" |
		"$top/selftests/scripts/tally" ${skip:+"$skip"} 2>/dev/null)"
}

counts "cases are counted, not programs" "2 0 0" "# 1..2" "# ok 1 a" "# ok 2 b" "$ok"
counts "the plan may come last" "1 0 0" "# ok 1 a" "# 1..1" "$ok"
counts "a failed case counts once" "1 1 0" "# 1..2" "# ok 1 a" "# not ok 2 b" "not $ok # exit=1"
counts "a failed case counts despite exit 0" "0 1 0" "# 1..1" "# not ok 1 a" "$ok"
counts "a skipped case fails" "1 1 0" "# 1..2" "# ok 1 a # SKIP why" "# ok 2 b" "$ok"
counts "so does one with no name or reason" "0 1 0" "# 1..1" "# ok # skip" "$ok"
counts "a skipped program fails" "0 1 0" "# 1..0 # SKIP why" "$ok # SKIP"
counts "so does one that prints nothing" "0 1 0" "$ok # SKIP"
counts "no plan" "1 1 0" "# ok 1 a" "$ok"
counts "an empty plan" "0 1 0" "# 1..0" "$ok"
counts "fewer cases than planned" "1 1 0" "# 1..2" "# ok 1 a" "$ok"
counts "death after the last case" "1 1 0" "# 1..1" "# ok 1 a" "not $ok # exit=139"
counts "a timeout" "0 1 0" "# 1..1" "not $ok # TIMEOUT 600 seconds"
counts "output that breaks off" "1 1 0" "# 1..1" "# ok 1 a"
counts "a guest that fails afterwards" "1 1 0" "# 1..1" "# ok 1 a" "$ok" "Bail out! exit status 125"

skip="t a*: why"
counts "an expected skip is no pass" "0 0 1" "# 1..1" "# ok 1 a b # SKIP why" "$ok"
counts "another case may not skip" "0 1 0" "# 1..1" "# ok 1 b # SKIP why" "$ok"
counts "nor that case for another reason" "0 1 0" "# 1..1" "# ok 1 a # SKIP no root" "$ok"
counts "nor the rest of the program" "0 1 1" "# 1..2" "# ok 1 a # SKIP why" "$ok # SKIP"
skip="t all: why"
counts "an expected skip of a program" "0 0 1" "# 1..0 # SKIP why" "$ok # SKIP"
skip="u *"
counts "another test's skips are not this one's" "0 1 0" "# 1..0 # SKIP why" "$ok # SKIP"

check "no output at all" equal "0 1 0" "$("$top/selftests/scripts/tally" </dev/null 2>/dev/null)"
finish
