# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # see promise.sh
#
# What 1.1 added. Its library meets the older calls in compat_test and no_syscall_test.

commit=51ae5d7

old_tests=(
	no_syscall_test condition_test truncate_test prioritized_test begin_test
	"holder_test -T bad_arguments_are_refused -T each_user_has_a_limit_and_nothing_leaks"
	"data_test -t first_caller_sets_the_size -t data_lasts_as_long_as_its_lock
		-t without_rollback_a_death_is_reported_and_the_data_stays"
	"rollback_test -T death_signals_a_spinner"
	in_place_test
	"attach_test -T bad_arguments_are_refused"
	"inherit_test -t owner_is_boosted_until_its_outermost_leave
		-t most_urgent_waiter_counts_until_it_gives_up_or_dies
		-t boost_follows_a_chain_and_moves_a_waiter_up_its_line
		-t dead_owner_passes_the_monitor_on"
	"tool_run_test.sh test_tool_killed test_adopt"
	"tool_work_test.sh test_worker_killed"
)

# Not those that reach into the package, as every one that calls waiters() does.
python_tests=(
	test_locks.py::test_{forked_child_holds_nothing,each_death_gives_one_warning}
	test_locks.py::test_lock_is_not_reentrant_and_outlasts_the_thread_that_took_it
	test_locks.py::test_repair_runs_with_the_lock_held_until_it_succeeds
	test_locks.py::test_end_of_a_thread_is_a_death_for_an_rlock
	test_locks.py::test_readers_share_and_a_writer_excludes
	test_locks.py::test_permits_are_numbered_and_belong_to_the_process
	test_locks.py::test_permit_is_repaired_by_number_until_that_succeeds
	test_locks.py::test_name_lasts_as_long_as_the_object_unless_it_persists
	test_data.py::test_{transaction_is_all_or_nothing,only_a_transaction_may_write}
	test_queues.py::test_{unbounded_queue_never_makes_put_wait,raw_queue_is_shared_with_the_tool}
	test_queues.py::test_claimed_job_returns_after_an_exception_or_a_death
	test_passing.py::test_named_object_is_pickled_by_name
	test_aio.py::test_queue_is_shared_with_a_process
)

# For sed: two files import a private constant, of which the manual gives the value. And one
# test expects another process to count only the messages that had left their sender.
# With any later package, which has a __version__, all have left.
python_edits='s/^from syncobj._queue import DEFAULT_CAPACITY/DEFAULT_CAPACITY = 256/
	s/^from syncobj._line import PLACES/PLACES = 32/
	s/\(qsize() != \)\(DEFAULT_CAPACITY\)/\1(MANY if hasattr(syncobj, "__version__") else \2)/'

cxx_cases=(
	any_duration_or_clock_is_a_timeout a_handler_does_not_end_a_wait standard_guards_work
	a_death_is_repaired_by_the_next_locker conditions_wait_for_their_predicates
	an_event_reports_its_dead_adopter a_queue_carries_its_type a_short_message_is_handed_over
	a_claim_returns_unless_acknowledged a_transaction_is_all_or_nothing
	a_transaction_commits_during_an_earlier_exception transactions_do_not_nest
	a_child_forked_in_a_transaction_can_have_its_own a_cancellation_waits_for_the_commit
	a_wait_commits_and_sees_others_commits
)
