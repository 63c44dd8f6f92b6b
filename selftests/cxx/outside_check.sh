#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# A C++ project outside the tree finds an installation, by pkg-config and by CMake.
# shellcheck disable=SC2317 # check calls the functions

# shellcheck source=selftests/scripts/common.sh
. "$(dirname "$0")/../scripts/common.sh"
# shellcheck source=selftests/scripts/tap.sh
. "$top/selftests/scripts/tap.sh"

work=$(mktemp -d -t syncobj-outside.XXXXXX)
trap 'rm -rf "$work"' EXIT
outside=$top/selftests/cxx/outside prefix=$work/prefix
export PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig SYNCOBJ_SERVER=$work/server

cxx_program_runs() {
	# shellcheck disable=SC2046 # a list of flags
	g++ -std=c++17 -Wall -Wextra -Werror -o "$work/program" "$outside/main.cpp" \
		$(pkg-config --cflags --libs syncobj) &&
		equal 1 "$(LD_LIBRARY_PATH=$prefix/lib "$work/program")"
}

# cmake_project OPTION...: clang's default is older than C++17, so the package has to ask.
cmake_project() {
	CXX=clang++ cmake -S "$outside" -B "$work/cmake" -DCMAKE_PREFIX_PATH="$prefix" "$@"
}

cmake_programs_run() {
	cmake_project && cmake --build "$work/cmake" &&
		equal 1 "$("$work/cmake/with_syncobj")" &&
		equal 1 "$("$work/cmake/with_static")" &&
		! readelf -d "$work/cmake/with_static" | grep libsyncobj
}

cmake_refuses_later_version() {
	local output

	! output=$(cmake_project -DWANTED=99 2>&1) && grep -F "version: $(pkg-config --modversion syncobj)" \
		<<<"$output"
}

check "it installs" make -C "$top" -j"$(nproc)" LDCONFIG= PREFIX="$prefix" install
check "a program builds with pkg-config and gcc" cxx_program_runs
check "a CMake project links with either library, with clang" cmake_programs_run
check "and is refused a later version" cmake_refuses_later_version
finish
