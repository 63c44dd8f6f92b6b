#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016 # the commands' own shells expand these
#
# Today's "syncobj run" and that of a release, $SYNCOBJ_PARTNER, share objects and nest.

# shellcheck source=selftests/tool/tool.sh
. ./tool.sh

# one_after_another FIRST SECOND
one_after_another() {
	local first

	rm -f pids
	"$1" run --lock shared -- sh -c "$family" &
	first=$!
	eventually test -s pids
	"$2" run --lock shared -- sh -c "$census"'; echo $SYNCOBJ_OWNER_DIED' >told &
	await shared 1 1
	gives 0 '*held for*sh -c*' syncobj show shared
	kill -KILL "$first"
	ends 0 $!
	same 1 "$(<told)"
}

test_sharing() {
	one_after_another syncobj "$SYNCOBJ_PARTNER"
	one_after_another "$SYNCOBJ_PARTNER" syncobj
}

test_nesting() {
	gives 137 '' syncobj run --lock outer --persist -- sh -c 'kill -KILL $$'
	gives 124 '*waiting for the enclosing run*' \
		"$SYNCOBJ_PARTNER" run --lock outer -- syncobj run --lock outer --timeout 0 true
	gives 0 $'*\n1' \
		"$SYNCOBJ_PARTNER" run --lock outer -- syncobj run --lock inner printenv SYNCOBJ_OWNER_DIED
	gives 124 '*not available without waiting*' \
		syncobj run --lock outer -- "$SYNCOBJ_PARTNER" run --lock outer --timeout 0 true
}

run_tests "$@"
