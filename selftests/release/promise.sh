# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # for release_check.sh and in-guest
#
# What is tested against what. A test is a program's name and its arguments.

# The commits that were released, oldest first. Add each new one here.
releases=(7644c22)

# A kernel for which every release builds.
kernel=6.12

# Of each release's own tests, those that no addition can outdate. So none may assert
# that there are no features, that an unknown flag, command or policy is refused, or how
# many descriptors the preload takes. That leaves out preload_test, registry_test,
# waiting_test and most of abi_test. Others are left out only for the time that they take.
old_tests=(
	sem_test monitor_test rwlock_test queue_test deque_test claim_test event_test
	death_test wait_many_test poll_test order_test no_syscall_test property_test posix_test
	"abi_test -t mapping_is_shared_from_the_start_and_no_longer_than_the_object"
	"tool_objects_test.sh test_semaphore test_null_front_and_count"
	"tool_inspect_test.sh test_death_and_counters"
	"tool_run_test.sh test_holder_killed"
)

# Today's tests that also run on each release's module; the others stay off it. The test
# of an addition belongs here if it expects EOPNOTSUPP wherever its feature bit is clear.
new_tests=(truncate_test posix_test "inherit_test -t option_is_there_or_is_refused_as_too_new"
	"prioritized_test -t option_is_there_or_is_refused_as_too_new"
	"in_place_test -t option_is_there_or_is_refused_as_too_new"
	"attach_test -t feature_bit_tells_whether_there_is_attaching"
	"holder_test -t feature_bit_tells_whether_there_are_holders"
	"data_test -t feature_bits_tell_what_there_is"
	"tool_run_test.sh test_tool_killed test_several_objects_at_once_or_none"
	"tool_work_test.sh test_worker_killed")
