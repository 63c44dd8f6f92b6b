#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The manual agrees with the headers, and renders.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

export LC_ALL=C
cd "$top/userspace/man" || exit
uapi=$top/include/uapi/linux/syncobj.h
headers=("$top"/include/syncobj{,_spin}.h)

# One to a line. The guard's functions are only its macro's means.
declared_prototypes() {
	sed -nE '/^[a-z].*\(/{ :more; /\);?$/!{ N; b more }; s/\s+/ /g; s/^static inline //; s/;$//; p }' \
		"${headers[@]}" | grep -E '\bsyncobj_\w+\(' | grep -v 'syncobj_guard_' | sort
}

documented_prototypes() {
	sed -nE '/^\.Ft /{ N; s/^\.Ft (.*)\n\.Fn (\w+) "(.*)"$/\1 \2(\3)/; s/" "/, /g; s/\* /*/; p }' \
		./*.3 | sort
}

# names_in PAGE...: what "make install" makes links for.
names_in() {
	sed -sn '1,/^\.Nd/s/^\.Nm \([^ ]*\).*/\1/p' "$@" | sort
}

names_match_synopsis() {
	local page

	for page in *.3; do
		diff -u <(names_in "$page" | grep -vx syncobj_spin) \
			<(sed -n '1,/^\.Sh DESCRIPTION/s/^\.Fn \([^ ]*\).*/\1/p' "$page" | sort) || return
	done
}

# missing WANTED FOUND: two lists, of which the first may not be empty.
missing() {
	[[ $1 ]] && equal "" "$(comm -23 <(sort -u <<<"$1") <(sort -u <<<"$2"))"
}

# Each line is a command, and its argument's type if it takes one by address.
declared_ioctls() {
	sed -nE 's/^#define SYNCOBJ_IOC_(\w+)\s+_IO\w*\(\w+, \w+(, (.*))?\).*/\1 \3/p' "$uapi" | sort
}

documented_ioctls() {
	sed -nE 's/^\.It Dv SYNCOBJ_IOC_(\w+) Pq (Vt (.*) \*|.*)/\1 \3/p' syncobj.4 | sort
}

tabulated_ioctls() {
	sed -n '/^## Commands/,/^###/p' "$top/docs/abi.md" | cut -sd '|' -f 2 | tail -n +3 |
		grep -oE '\w+' | sort
}

renders() {
	equal "" "$(mandoc -T lint -W warning "$1" 2>&1)" &&
		equal "" "$(groff -mandoc -t -ww -z -Tutf8 "$1" 2>&1)"
}

all_render() {
	local page

	for page in *.[1-8]; do
		renders "$page" || return
	done
}

check "the pages have the headers' prototypes, and no others" \
	diff -u <(declared_prototypes) <(documented_prototypes)
check "that includes all that the library exports" \
	missing "$(grep -oE 'syncobj_\w+' ../lib/libsyncobj.map)" "$(names_in ./*.3)"
check "each page is named for its functions" names_match_synopsis
check "references lead to a page" \
	missing "$(sed -n 's/^\.Xr \(syncobj_[^ ]*\) 3.*/\1/p' ./*.[1-8])" "$(names_in ./*.3)"
check "constants exist" missing "$(grep -ohE '\bSYNCOBJ_\w+' <(grep -vE '^\.(Dt|It Ev) ' -h ./*.[347]))" \
	"$(grep -ohE '\bSYNCOBJ_\w+' "$uapi" "${headers[@]}")"
check "syncobj(4) has every ioctl, with its argument" diff -u <(declared_ioctls) <(documented_ioctls)
check "docs/abi.md has every ioctl" diff -u <(declared_ioctls | cut -d ' ' -f 1) <(tabulated_ioctls)
check "the pages render without a warning" all_render
finish
