#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# docs_check.sh [CASE]...: extract the manual's examples, compile those in C and C++, and
# have cases.sh run them on a server. With IN_GUEST set, it runs the guest's share instead.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"

here=$top/selftests/docs
examples=$build/docs

# compile NAME: an example that is no whole program is included by callers/NAME.c.
compile() {
	local source=$examples/$1.c options=()

	if [[ -f $here/callers/$1.c ]]; then
		options=(-D_GNU_SOURCE -DEXAMPLE="\"$source\"" -iquote userspace/examples)
		source=$here/callers/$1.c
	fi
	gcc -O2 -Wall -Wextra -Werror -Iinclude "${options[@]}" "$source" "$build/libsyncobj.a" \
		-o "$examples/$1" || die "cannot build the example $1"
}

cd "$top" || exit
rm -rf "$examples"
mkdir -p "$examples"
/usr/bin/python3 "$here/extract.py" "$examples" README.md docs/*.md userspace/man/*.[1-8]
# A caller whose example has gone, or has lost its name, fails here.
for name in $(basename -s .c "$examples"/*.c "$here"/callers/*.c | sort -u); do
	compile "$name"
done
for source in "$examples"/*.cpp; do
	g++ -std=c++17 -Wall -Wextra -Werror -Iinclude "$source" "$build/libsyncobj.a" \
		-o "${source%.cpp}" || die "cannot build the example $source"
done

cd "$build/kselftest/syncobj" || exit
# cases.sh starts the server, in namespaces of its own.
[[ ${IN_GUEST-} ]] || SYNCOBJ_BUILD=$build SYNCOBJ_SERVER=. exec "$here/cases.sh" "$@" </dev/null
# On one CPU, since an example enables tracepoints.
"$top/selftests/vm/run" --cpus 1 --timeout 300 -- "$here/cases.sh" "$@" </dev/null
