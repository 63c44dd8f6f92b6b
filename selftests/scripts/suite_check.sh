#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The suites that CI runs leave out no test and repeat none, and a program's end is
# reported as it was.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

scripts=$top/selftests/scripts
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
unset TESTS KERNELS CPUS BITS DONE SYNCOBJ_TEST_SCALE

# ends SCRIPT [SECONDS]: the last line of the report on it.
ends() {
	printf '#!/bin/sh\n%s\n' "$1" >t
	chmod +x t
	"$scripts/run-programs" "${2-600}" ./t | sed -n '$s/ 1 selftests: syncobj: t//p'
}

"$scripts/run-suite" --list test >first
DONE="test" "$scripts/run-suite" --list test rest >second
"$scripts/run-suite" --list test rest >all
"$scripts/run-suite" --list quick >debug

check "every test is on a row that CI runs" \
	diff <(basename -a "$top"/selftests/*/*_{test.c,test.sh,check.sh} | sort) \
	<(cut -d ' ' -f 3 all debug | sort -u)
check "make test and then the rest come to make test-all" diff all <(cat first second)
check "nothing runs twice" equal "" "$(sort all | uniq -d)"
check "a test that reads the scale runs at both" \
	equal "short normal" "$(sed -n 's/^6.12-2cpu-64bit \(.*\) storm_test.c/\1/p' all | xargs)"
check "a misspelt test is refused" \
	equal "run-suite: there is no test named sme" "$(TESTS=sme "$scripts/run-suite" test 2>&1)"

check "a program that passes" equal ok "$(ends true)"
check "a program that fails" equal "not ok # exit=3" "$(ends 'exit 3')"
check "a program that skips" equal "ok # SKIP" "$(ends 'exit 4')"
check "a program that hangs, with its children" \
	equal "not ok # TIMEOUT 1 seconds" "$(ends 'sleep 1000 & wait' 1)"
finish
