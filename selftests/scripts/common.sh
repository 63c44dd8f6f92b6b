# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What every host-side script starts with: strict mode, paths and messages.

set -euo pipefail
shopt -s inherit_errexit

top=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
build=${BUILD:-build}
[[ $build == /* ]] || build=$top/$build

# The scripts start builds of their own, which must not inherit the options
# or the job server of a make that called them.
unset MAKEFLAGS MAKELEVEL MFLAGS

say() {
	echo "${0##*/}: $*" >&2
}

die() {
	say "$@"
	exit "${die_status:-1}"
}

# quietly COMMAND...: show the command's output only if it fails.
quietly() {
	local output

	output=$("$@" 2>&1) && return
	echo "$output" >&2
	return 1
}
