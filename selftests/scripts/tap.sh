# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# TAP for the checks that run on the host.

tap_cases=0 tap_failures=0
echo "TAP version 13"

# check DESCRIPTION COMMAND...: a case that passes if the command succeeds.
check() {
	local description=$1 output

	shift
	tap_cases=$((tap_cases + 1))
	if output=$("$@" 2>&1); then
		echo "ok $tap_cases $description"
	else
		tap_failures=$((tap_failures + 1))
		echo "# ${output//$'\n'/$'\n# '}"
		echo "not ok $tap_cases $description"
	fi
}

# equal EXPECTED ACTUAL
equal() {
	[[ $1 == "$2" ]] && return
	printf 'expected: %s\n     got: %s\n' "$1" "$2"
	return 1
}

# Print the plan and exit.
finish() {
	echo "1..$tap_cases"
	exit $((tap_failures > 0))
}
