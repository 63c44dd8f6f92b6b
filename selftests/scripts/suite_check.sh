#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The suites that CI runs leave out no test and repeat none, a program's end is
# reported as it was, and only a skip that is expected passes.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

scripts=$top/selftests/scripts
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
unset TESTS KERNELS CPUS BITS DONE ALLOW_SKIPS SYNCOBJ_TEST_SCALE

# ends SCRIPT [SECONDS]: the last line of the report on it.
ends() {
	printf '#!/bin/sh\n%s\n' "$1" >t
	chmod +x t
	"$scripts/run-programs" "${2-600}" ./t | sed -n '$s/ 1 selftests: syncobj: t//p'
}

# skipping [MATRIX LINE]...: run a tree's one check, which skips a case. Print the status too.
skipping() {
	local status=0

	mkdir -p tree/selftests/{scripts,some}
	cp "$scripts"/{common.sh,run-suite,run-programs,tally} tree/selftests/scripts
	printf '%s\n' '#!/bin/sh' 'echo 1..2; echo ok 1 a; echo "ok 2 b # SKIP no tool"' \
		>tree/selftests/some/lazy_check.sh
	chmod +x tree/selftests/some/lazy_check.sh
	printf '%s\n' "test host - - 600 normal" "$@" >tree/selftests/matrix
	BUILD=build tree/selftests/scripts/run-suite test >report 2>&1 || status=$?
	echo "$(tail -n 1 report); status $status"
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

refused="1 passed, 1 failed; status 1" accepted="1 passed, 0 failed; status 0"
check "a skip that is not listed fails the suite" equal "$refused" "$(skipping)"
check "the report gives the reason" grep -q "FAIL lazy_check.sh skipped b: no tool" report
check "and a way on" grep -q ALLOW_SKIPS=lazy report
check "which works" equal "$accepted" "$(ALLOW_SKIPS="other lazy" skipping)"
check "as does a pattern" equal "$accepted" "$(ALLOW_SKIPS='*' skipping)"
check "but not another test's name" equal "$refused" "$(ALLOW_SKIPS=other skipping)"
check "a listed skip passes" equal "$accepted" "$(skipping "skip lazy !(debug-*) b no tool")"
check "but only on its rows" equal "$refused" "$(skipping "skip lazy 6.12-* b no tool")"
check "a skip line with a misspelt test is refused" \
	equal "run-suite: there is no test named lzay; status 1" "$(skipping "skip lzay * * *")"
finish
