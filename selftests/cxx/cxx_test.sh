#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# syncobj.hpp: each case of cases.cpp, as gcc and as clang compile it, and the example.

here=$(dirname "$(readlink -f "$0")")
example=${SYNCOBJ_BUILD:-$here/../..}/examples/bank
compilers=(g++ clang++)

# shellcheck source=/dev/null
. "$here/../kselftest/ktap_helpers.sh"

# expect OUTPUT DESCRIPTION COMMAND...
expect() {
	local output line

	if output=$(timeout 120 "${@:3}" 2>&1) && [[ $output == "$1" ]]; then
		ktap_test_pass "$2"
		return
	fi
	while read -r line; do
		ktap_print_msg "$line"
	done <<<"$output"
	ktap_test_fail "$2"
}

ktap_print_header
if [[ ! -e ${SYNCOBJ_SERVER:-/dev/syncobj} || ! -e $here/cxx-clang++ || ! -x $example ]]; then
	ktap_skip_all 'needs /dev/syncobj, "make cxx-example", and a build with clang installed'
	exit "$KSFT_SKIP"
fi
mapfile -t cases < <("$here/cxx-g++")
((${#cases[@]})) || ktap_exit_fail_msg "the program lists no cases"
ktap_set_plan $((${#compilers[@]} * ${#cases[@]} + 1))

for compiler in "${compilers[@]}"; do
	for name in "${cases[@]}"; do
		expect '' "$compiler: $name" "$here/cxx-$compiler" "$name"
	done
done
expect '100 transfers, 1 refused, 1 teller killed; the accounts hold 900 and 100' \
	"the example" "$example"
ktap_finished
