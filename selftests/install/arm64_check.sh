#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The library builds for a machine with a weaker memory model than x86's.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

check "the library compiles for arm64 without a warning" \
	make -B -C "$top" BUILD="$build" WERROR=1 arm64
check "the result is arm64 code" grep AArch64 <(readelf -h "$build/arm64/libsyncobj.so")
finish
