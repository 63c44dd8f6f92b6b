# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The cache of things taken from Debian's packages, which are unpacked there
# and never installed. An entry is a directory that is complete or absent.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/syncobj

# cached ENTRY COMMAND...: print the path of ENTRY. If it is absent, first run
# COMMAND in an empty directory, which becomes the entry if COMMAND succeeds.
cached() {
	local entry=$cache/$1

	shift
	if [[ ! -d $entry ]]; then
		mkdir -p "$cache"
		(
			set -e
			flock 9
			[[ ! -d $entry ]] || exit 0
			trap 'rm -rf "$entry.partial"' EXIT
			rm -rf "$entry.partial"
			mkdir "$entry.partial"
			cd "$entry.partial"
			"$@"
			mv "$entry.partial" "$entry"
		) 9>"$entry.lock" >&2 </dev/null
	fi
	echo "$entry"
}

# shellcheck source=selftests/scripts/archive.sh
. "$(dirname "${BASH_SOURCE[0]}")/archive.sh"
