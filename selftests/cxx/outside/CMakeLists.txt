# SPDX-License-Identifier: GPL-2.0
#
# A project that knows syncobj only as an installed package.

cmake_minimum_required(VERSION 3.16)
project(outside CXX)

set(WANTED 1.1 CACHE STRING "The version of syncobj to ask for")
find_package(syncobj ${WANTED} REQUIRED)

foreach(library syncobj static)
	add_executable(with_${library} main.cpp)
	target_link_libraries(with_${library} syncobj::${library})
endforeach()
