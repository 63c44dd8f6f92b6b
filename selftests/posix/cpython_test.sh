#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# An unchanged program on libsyncobj-posix.so: CPython, with its own tests.

here=$(dirname "$(realpath "$0")")

skip() {
	printf 'TAP version 13\n1..0 # SKIP %s\n' "$1"
	exit 4
}

[[ -e /dev/syncobj ]] || skip "no /dev/syncobj"
/usr/bin/python3 -c 'import importlib.util as u; assert u.find_spec("test._test_multiprocessing")' \
	2>/dev/null || skip "needs CPython's test suite (libpython3.11-testsuite)"

cd /tmp || exit
LD_PRELOAD=$here/libsyncobj-posix.so exec /usr/bin/python3 -B "$here/cpython_suite.py"
