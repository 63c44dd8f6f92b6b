#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The demo gets wc's totals from awkward input, and refuses bad input clearly.

here=$(dirname "$(readlink -f "$0")")
# shellcheck source=/dev/null
. "$here/../kselftest/ktap_helpers.sh"
wordcount=${SYNCOBJ_BUILD:-$here/../..}/examples/wordcount

ktap_print_header
if [[ ! -e ${SYNCOBJ_SERVER:-/dev/syncobj} || ! -x $wordcount ]]; then
	ktap_skip_all "needs /dev/syncobj and $wordcount"
	exit "$KSFT_SKIP"
fi
scratch=$(mktemp -d) && cd "$scratch" || exit
trap 'rm -rf "$scratch"' EXIT

# prints STATUS PATTERN ARGUMENT...
prints() {
	local status=$1 pattern=$2 output

	shift 2
	output=$("$wordcount" "$@" 2>&1)
	[[ $? == "$status" && $output =~ $pattern ]] && return
	echo "# ${output//$'\n'/$'\n# '}"
	return 1
}

# counts LINES WORDS BYTES FILE...: before the kill in the monitor, and after it.
counts() {
	local totals="wordcount +$1 lines +$2 words +$3 bytes"

	shift 3
	prints 0 "$totals.*EOWNERDEAD.*as usual: .*as usual: .*$totals" "$@"
}

survives_kills() {
	seq 50000 >numbers
	prints 0 ' [1-9][0-9]+ workers killed.*wordcount +50000 lines +50000 words' numbers
}

counts_a_word_longer_than_a_chunk() {
	printf '%09000d end' 0 >long
	counts 0 2 9004 long
}

keeps_files_apart_whatever_their_names() {
	printf one >'a b'
	printf two >-
	: >empty
	counts 0 2 6 'a b' empty -
}

counts_nothing() {
	: >empty
	counts 0 0 0 empty
}

matches_wc_on_binary_in_any_locale() {
	local expected

	printf 'caf\303\251\342\200\203x \1 \240\n' | cat - "$wordcount" >binary
	read -ra expected < <(LC_ALL=C POSIXLY_CORRECT=1 wc <binary)
	LC_ALL=C.UTF-8 counts "${expected[@]}" binary
}

notices_that_wc_disagrees() {
	printf '#!/bin/sh\necho 7 7 7\n' >./wc
	chmod +x wc
	PATH=$scratch prints 1 'totals differ' wc
}

refuses_bad_input() {
	mkfifo pipe
	prints 1 'missing: No such file' missing && prints 1 'not a regular file' . &&
		prints 1 'not a regular file' pipe && prints 2 usage
}

cases=(survives_kills counts_a_word_longer_than_a_chunk keeps_files_apart_whatever_their_names
	counts_nothing matches_wc_on_binary_in_any_locale notices_that_wc_disagrees
	refuses_bad_input)
ktap_set_plan ${#cases[@]}
for case in "${cases[@]}"; do
	ktap_test_result "$case" "$case"
done
ktap_finished
