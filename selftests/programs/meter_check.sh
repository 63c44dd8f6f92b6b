#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The verdict of "make bench AGAINST=COMMIT", on counts that are made up.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
mkdir old new

# plant PATH COUNT: a count of "-" is a run that failed.
plant() {
	echo "no such call" >"$1.log"
	[[ $2 == - ]] || cat >"$1.json" <<-END
		{"rows": [{"sides": [{"figures": {"ns": {"median": $2, "min": $2, "max": $2}}}]}]}
	END
}

# verdict ROW...: the exit status, and the line of the first row.
verdict() {
	local status=0

	"$top/userspace/bench/reports/changes.py" . commit "$@" >out || status=$?
	echo "$status $(grep "^$1 " out | xargs)"
}

while read -r row old new; do
	plant "old/$row" "$old"
	plant "new/$row" "$new"
done <<'END'
cheaper 500 250
close 500 509
dearer 500 511
added - 500
broken 500 -
END

check "a cheaper row passes" equal "0 cheaper 500.0 250.0 -50.00% 0.00%" "$(verdict cheaper)"
check "1.8% more passes" equal "0 close 500.0 509.0 +1.80% 0.00%" "$(verdict close)"
check "2.2% more fails, whatever other rows gain" \
	equal "1 dearer 500.0 511.0 +2.20% 0.00% DEARER" "$(verdict dearer cheaper)"
check "a row that the commit cannot run is only shown" \
	equal "0 added - 500.0 no such call" "$(verdict added close)"
check "comparing nothing fails" equal "1 added - 500.0 no such call" "$(verdict added)"
check "a row that no longer runs fails" \
	equal "1 broken FAILED on the working tree: no such call" "$(verdict broken close)"
check "an unknown commit is refused" equal "compare: 'no such' is not a commit" \
	"$("$top/userspace/bench/compare" "no such" 2>&1 | tail -n 1)"
finish
