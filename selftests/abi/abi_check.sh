#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The interfaces are as selftests/abi records them. After adding to one, run
# "make abi" and commit the result. A line that goes, or changes, breaks programs.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

recorded=$top/selftests/abi
actual=$build/abi/record

# A new record would otherwise bless a structure that needs a compat ioctl.
kernel_structures_ignore_width() {
	! grep -Ef <(sed -n 's/^struct \(syncobj_[a-z_]*\) {/^32-bit (\1[ .]|SYNCOBJ_)/p' \
		"$top/include/uapi/linux/syncobj.h") "$actual/layout.txt"
}

same_on_arm64() {
	diff -u <(sed '/^#/d; /^32-bit /d; s/^64-bit //' "$actual/layout.txt") \
		<("$top/selftests/abi/layout.py" "$top/include" aarch64-linux-gnu-gcc)
}

# exported LIBRARY
exported() {
	nm -D --defined-only --without-symbol-versions "$1" | awk '$2 != "A" { print $3 }' | sort
}

check "the interfaces can be recorded" "$recorded/record" "$actual"
check "structures, constants and ioctl numbers are unchanged" \
	diff -u "$recorded/layout.txt" "$actual/layout.txt"
check "the kernel's structures are the same for 32 and 64 bits" kernel_structures_ignore_width
check "arm64 has the layout of x86-64" same_on_arm64
check "the library's ABI is unchanged" \
	abidiff --no-default-suppression "$recorded/libsyncobj.abi" "$actual/libsyncobj.abi"
check "the baseline has no absolute path" equal "" "$(grep "='/" "$recorded/libsyncobj.abi")"
check "the POSIX library exports only what it replaces, and what lets ASan start" \
	equal "$(echo __asan_default_options \
		sem_{clockwait,close,getvalue,open,post,timedwait,trywait,unlink,wait})" \
	"$(exported "$build/libsyncobj-posix.so" | xargs)"
finish
