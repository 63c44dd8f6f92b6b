#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The installed collection runs under the kernel's own run_kselftest.sh too.

# shellcheck source=/dev/null
. ../kselftest/ktap_helpers.sh

# reports PATTERN DESCRIPTION
reports() {
	if grep -qxE "$1" <<<"$output"; then
		ktap_test_pass "$2"
	else
		echo "# ${output//$'\n'/$'\n# '}"
		ktap_test_fail "$2"
	fi
}

ktap_print_header
ktap_set_plan 2
output=$(../run_kselftest.sh --test syncobj:sem_test 2>&1)
reports '# ok 1 .*' "a program's cases are nested in the report"
reports 'ok 1 selftests: syncobj: sem_test' "the program passes"
ktap_finished
