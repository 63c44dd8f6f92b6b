#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Every workload of the benchmark runs for an instant, verifies its work and reaches
# the JSON. Nothing here depends on a speed.

# shellcheck source=/dev/null
. "$(dirname "$0")/../kselftest/ktap_helpers.sh"

bench=${SYNCOBJ_BUILD:-$(dirname "$0")/../..}/bench/syncobj-bench
instant=(--pairs 1 --duration 1 --objects 250)

# reports JSON FIGURE ROW...: it has just these rows, and a figure that matches for each side.
reports() {
	perl -MJSON::PP -e '
		my ($file, $figure, @names) = @ARGV;
		open my $in, "<", $file or die "$file: $!\n";
		my @rows = @{decode_json(join "", <$in>)->{rows}};
		@rows && "@{[map $_->{name}, @rows]}" eq "@names" or die "not the rows asked for\n";
		for my $row (@rows) {
			for (@{$row->{sides}}) {
				grep /$figure/, keys %{$_->{figures}} or $_->{left_out}
					or die "$row->{name} has nothing for $_->{name}\n";
			}
		}' "$@"
}

# every_row PROGRAM
every_row() {
	local rows

	mapfile -t rows < <("$1" --list | cut -d ' ' -f 1)
	"$1" "${instant[@]}" --no-syscalls --json "$json" && reports "$json" . "${rows[@]}"
}

# Each operation of this row is exactly two system calls, on either side.
counts_system_calls() {
	"$bench" "${instant[@]}" --json "$json" isolated/sem &&
		reports "$json" syscalls isolated/sem &&
		[[ $(grep -c '"syscalls": {"median": 2,' "$json") == 2 ]]
}

refuses_bad_arguments() {
	echo kept >"$json"
	! "$bench" --json "$json" no-such-row && ! "$bench" --json "$json" --pairs 0 &&
		! "$bench" --json "$json" --only nobody && [[ $(<"$json") == kept ]]
}

check() {
	local output

	if output=$("${@:2}" 2>&1); then
		ktap_test_pass "$1"
	else
		tail -n 5 <<<"$output" | sed 's/^/# /'
		ktap_test_fail "$1"
	fi
}

skip_all() {
	ktap_skip_all "$1"
	exit "$KSFT_SKIP"
}

ktap_print_header
[[ -x $bench && -e ${SYNCOBJ_SERVER:-/dev/syncobj} ]] || skip_all "needs the module and $bench"
json=$(mktemp)
trap 'rm -f "$json"' EXIT

if [[ ${SYNCOBJ_SERVER-} ]]; then
	ktap_set_plan 2
	check "every row of the map" every_row "${bench%-bench}-maps"
	check "every row on the server" every_row "$bench"
	ktap_finished
fi

ktap_set_plan 4
check "every row with the module" every_row "$bench"
check "every row of the meter" every_row "${bench%-bench}-meter"
check "bad arguments are refused" refuses_bad_arguments
if [[ -r /sys/kernel/tracing/events ]]; then
	check "system calls are counted" counts_system_calls
else
	ktap_test_skip "counting system calls needs root and tracefs"
fi
ktap_finished
