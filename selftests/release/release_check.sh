#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# A program written against a release keeps working. This builds each release from
# the history, and has in-guest run it against today's module and library.

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/cache.sh
. "$top/selftests/scripts/cache.sh"
# shellcheck source=selftests/release/promise.sh
. "$top/selftests/release/promise.sh"

cache=$build/release

# build_in DIRECTORY MAKE-ARGUMENT...
build_in() {
	quietly make -j"$(nproc)" -C "$@"
}

# names TEST...: as TESTS takes them.
names() {
	echo "${@%%_test*}"
}

# install_programs DIRECTORY MAKE-ARGUMENT...: link a release's tool and tests afresh.
install_programs() {
	rm -f out/syncobj out/selftests/*_test out/selftests/actor
	build_in source "${@:2}" TESTS="$(names "${old_tests[@]}")" "$PWD/out/syncobj" selftests
	mkdir "$1"
	cp -r out/{syncobj,kselftest} "$1"
}

# build_release COMMIT: with its own makefiles, into the current directory.
build_release() {
	export BUILD=$PWD/out CFLAGS=-O2
	unset WERROR
	mkdir source
	git -C "$top" archive "$1" | tar -x -C source
	build_in source lib "$BUILD/libsyncobj-posix.so"
	install_programs static
	# Named first, the shared library leaves nothing to be taken from the static one.
	install_programs shared LDFLAGS="-Wl,--no-as-needed $BUILD/libsyncobj.so"
	if nm -A --defined-only shared/syncobj shared/kselftest/syncobj/*_test | grep ' T syncobj_'; then
		die "these should have come from the shared library"
	fi
}

# Today's compat_test on a release's static library. The linker drops the helpers that
# the test does not use, so those may call functions that the release lacks.
build_partner() {
	mkdir -p "$1/partner"
	cp -p "$1/out/libsyncobj.a" "$1/partner"
	build_in "$top/selftests" BUILD="$1/partner" TESTS=compat CFLAGS='-O2 -ffunction-sections' \
		LDFLAGS=-Wl,--gc-sections "$1/partner/selftests/compat_test"
}

if ! git -C "$top" cat-file -e "${releases[0]}^{commit}" 2>/dev/null; then
	echo "1..0 # SKIP the releases are built from git history, and this tree lacks ${releases[0]}"
	exit 4
fi

export KSELFTEST_DIR=${KSELFTEST_DIR:-$("$top/selftests/scripts/get-kernel-tools")/tools/testing/selftests}
kdir=$("$top/selftests/vm/get-kernel" "$kernel")/kbuild
recipe=$({ names "${old_tests[@]}" && declare -f build_release install_programs; } | cksum)
built=()

build_in "$top" BUILD="$build" TESTS="$(names compat "${new_tests[@]}")" lib selftests \
	"$build/syncobj"
for commit in "${releases[@]}"; do
	release=$(cached "$commit-${recipe%% *}" build_release "$commit")
	build_in "$release/source" BUILD="$release/out" KDIR="$kdir" module
	build_partner "$release"
	cp "$build/libsyncobj-posix.so" "$release/shared/kselftest/syncobj"
	built+=("$release")
done
SYNCOBJ_TEST_SCALE=short exec "$top/selftests/vm/run" --kernel "$kernel" \
	--timeout $((800 * ${#built[@]})) -- "$top/selftests/release/in-guest" "${built[@]}"
