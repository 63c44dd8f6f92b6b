#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The Go example. It is apart from the others because only it needs Go.

here=$(dirname "$(readlink -f "$0")")
program=${SYNCOBJ_BUILD:-$here/../..}/examples/goroutines
title="goroutines share a lock, and neither a kill nor a panic commits half an update"

# shellcheck source=/dev/null
. "$here/../kselftest/ktap_helpers.sh"

ktap_print_header
if [[ ! -e ${SYNCOBJ_SERVER:-/dev/syncobj} || ! -x $program ]]; then
	ktap_skip_all 'needs /dev/syncobj, and "make go-example"'
	exit "$KSFT_SKIP"
fi
ktap_set_plan 1

if output=$(timeout 120 "$program" 2>&1) &&
	[[ $output == 'after a kill: 200 transfers, and 40 panics; the accounts are out by 0' ]]; then
	ktap_test_pass "$title"
else
	while read -r line; do
		ktap_print_msg "$line"
	done <<<"$output"
	ktap_test_fail "$title"
fi
ktap_finished
