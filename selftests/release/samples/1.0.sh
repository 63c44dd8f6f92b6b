# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # see promise.sh
#
# Every kind, the preload and the tool. An addition would outdate preload_test, registry_test,
# waiting_test and most of abi_test. Others are left out only for the time that they take.

commit=7644c22

old_tests=(
	sem_test monitor_test rwlock_test queue_test deque_test claim_test event_test
	death_test wait_many_test poll_test order_test no_syscall_test property_test posix_test
	"abi_test -t mapping_is_shared_from_the_start_and_no_longer_than_the_object"
	"tool_objects_test.sh test_semaphore test_null_front_and_count"
	"tool_inspect_test.sh test_death_and_counters"
	"tool_run_test.sh test_holder_killed"
)
