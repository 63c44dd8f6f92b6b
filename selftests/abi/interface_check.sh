#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The public headers suit C and C++, the shared library exports what they declare, and
# abi_test knows all their commands.
# shellcheck disable=SC2317 # the cases are run by check()

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# compile STANDARD ARGUMENT...: a program on standard input.
compile() {
	local standard=$1 compiler=(gcc -x c)

	shift
	[[ $standard != *++* ]] || compiler=(g++ -x c++)
	"${compiler[@]}" -std="$standard" -Wall -Wextra -Werror -I"$top/include" - "$@"
}

stands_alone() {
	printf '#include <%s>\n' "$2" "$2" | compile "$1" -fsyntax-only
}

links_and_runs() {
	compile "$1" -o "$scratch/program" -L"$build" -lsyncobj <<-'END' &&
		#include <syncobj.h>
		int main(void)
		{
			SYNCOBJ_GUARD(guard, NULL, SYNCOBJ_FOREVER);
			return guard.err != -EINVAL;
		}
	END
		LD_LIBRARY_PATH=$build "$scratch/program"
}

declared() {
	compile gnu11 -fsyntax-only -aux-info "$scratch/prototypes" <<<'#include <syncobj.h>'
	sed -n 's/^.*syncobj\.h.* extern [^(]*[ *]\(syncobj_[a-z_]*\) (.*/\1/p' \
		"$scratch/prototypes" | sort
}

# A symbol without a version keeps a mark that no declaration matches.
exported() {
	nm -D --defined-only "$build/libsyncobj.so" |
		awk '$2 != "A" { print sub(/@@SYNCOBJ_[0-9.]+$/, "", $3) ? $3 : $3 " unversioned" }' |
		sort
}

exports_match() {
	declared >"$scratch/declared"
	grep -qx syncobj_open "$scratch/declared" && diff "$scratch/declared" <(exported)
}

commands_match() {
	sed -n 's/^#define SYNCOBJ_IOC_\([A-Z_]*\).*/\1/p' "$top/include/uapi/linux/syncobj.h" |
		grep -vx MAGIC | sort >"$scratch/commands"
	grep -qx VERSION "$scratch/commands" && diff "$scratch/commands" \
		<(sed -n 's/^\tCOMMAND(\([A-Z_]*\),.*/\1/p' "$top/selftests/abi/abi_test.c" | sort)
}

for standard in c99 gnu11 c++11 c++20; do
	for header in syncobj.h syncobj_spin.h uapi/linux/syncobj.h; do
		check "$header compiles as $standard" stands_alone "$standard" "$header"
	done
	check "a $standard program runs with the shared library" links_and_runs "$standard"
done
check "the library exports the header's functions, versioned, and no more" exports_match
check "abi_test's table has the header's commands" commands_match
finish
