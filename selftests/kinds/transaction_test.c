// SPDX-License-Identifier: GPL-2.0
/* Nothing but a commit keeps a transaction's changes. ../cxx/cases.cpp has those that unwind. */
#include <pthread.h>
#include <sys/wait.h>

#include "for_holder.h"
#include "guarded.h"
#include "routed_holders.h"

static struct guarded g;

static void make(uint32_t kind)
{
	g = new_guarded(kind, 0, sizeof(*g.words));
}

static long seen_by_another(void)
{
	struct peer *other = peer_start(PEER_THREAD);
	long word = peer_do(other, job_look, &g, 0);

	peer_exit(other);
	return word;
}

static int store(uint64_t value, bool commit)
{
	SYNCOBJ_TRANSACTION(tx, acting(g.lock), 0);
	int err = tx.err ?: t_store(&g, 0, value);

	return commit ? syncobj_transaction_commit(&tx) : err;
}

ROUTED_TEST(only_a_commit_keeps_the_changes)
{
	for_each_lock_kind(kind) {
		make(kind);
		EXPECT_EQ(0, store(1, true));
		EXPECT_EQ(1, seen_by_another());
		EXPECT_EQ(0, store(2, false));
		EXPECT_EQ(1, seen_by_another());
	}
}

ROUTED_TEST(an_ended_transaction_leaves_a_later_hold_alone)
{
	for_each_lock_kind(kind) {
		struct syncobj_transaction tx;

		make(kind);
		ASSERT_EQ(0, syncobj_transaction_begin(&tx, acting(g.lock), 0));
		ASSERT_EQ(0, syncobj_transaction_commit(&tx));
		ASSERT_EQ(0, job_update(&g, 3));
		EXPECT_EQ(-EPERM, syncobj_transaction_commit(&tx));
		EXPECT_EQ(0, syncobj_transaction_abort(&tx));
		EXPECT_EQ(0, t_give(&g));
		EXPECT_EQ(3, seen_by_another());
	}
}

ROUTED_TEST(a_transaction_that_did_not_begin_commits_nothing)
{
	for_each_lock_kind(kind) {
		struct peer *owner = peer_start(PEER_THREAD);

		make(kind);
		MUST(peer_do(owner, job_update, &g, 4));
		EXPECT_EQ(-EAGAIN, store(5, true));
		EXPECT_EQ(-EAGAIN, store(5, false));
		EXPECT_EQ(4, g.words[0]);
		peer_exit(owner);
		EXPECT_EQ(0, seen_by_another());
	}
}

ROUTED_TEST(a_transaction_inside_the_monitor_is_refused)
{
	make(SYNCOBJ_KIND_MONITOR);
	ASSERT_EQ(0, job_update(&g, 6));
	EXPECT_EQ(-EDEADLK, store(7, false));
	EXPECT_EQ(-EDEADLK, store(7, true));
	EXPECT_EQ(6, g.words[0]);
	EXPECT_EQ(0, t_rollback(&g));
	EXPECT_EQ(0, t_give(&g));
	EXPECT_EQ(0, seen_by_another());
}

ROUTED_TEST(an_entry_inside_a_transaction_commits_nothing)
{
	make(SYNCOBJ_KIND_MONITOR);
	{
		SYNCOBJ_TRANSACTION(tx, acting(g.lock), 0);

		ASSERT_EQ(0, tx.err ?: job_update(&g, 8) ?: t_give(&g));
	}
	EXPECT_EQ(0, seen_by_another());
}

ROUTED_TEST(a_downgraded_lock_is_released)
{
	make(SYNCOBJ_KIND_RWLOCK);
	{
		SYNCOBJ_TRANSACTION(tx, acting(g.lock), 0);

		ASSERT_EQ(0, tx.err ?: t_store(&g, 0, 9) ?: t_downgrade(g.lock));
	}
	EXPECT_EQ(9, seen_by_another());
}

ROUTED_TEST(what_cannot_roll_back_is_not_taken)
{
	struct syncobj *locks[] = { new_monitor(0, 0), new_rwlock(0) };
	struct syncobj_transaction tx;

	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(-EINVAL, syncobj_transaction_begin(&tx, acting(locks[i]), 0));
		EXPECT_EQ(0, state_of(locks[i]).holders);
	}
	EXPECT_EQ(-EPROTOTYPE, syncobj_transaction_begin(&tx, new_event(0), 0));
	EXPECT_EQ(-EINVAL, syncobj_transaction_begin(&tx, NULL, 0));
	EXPECT_EQ(-EINVAL, syncobj_transaction_begin(NULL, locks[0], 0));
	EXPECT_EQ(-EINVAL, syncobj_transaction_commit(NULL));
	EXPECT_EQ(-EINVAL, syncobj_transaction_abort(NULL));
}

TEST(an_inheritable_holder_cannot_nest_either)
{
	struct syncobj *handle;

	make(SYNCOBJ_KIND_MONITOR);
	handle = handle_for(open_holder(SYNCOBJ_INHERITABLE), g.lock);
	SYNCOBJ_TRANSACTION(outer, handle, 0);
	SYNCOBJ_TRANSACTION(inner, handle, 0);

	EXPECT_EQ(0, outer.err);
	EXPECT_EQ(-EDEADLK, inner.err);
}

static void *end_halfway(void *by_cancellation)
{
	SYNCOBJ_TRANSACTION(tx, g.lock, 0);

	MUST(tx.err ?: SYNCOBJ_SET(g.lock, g.words[0], 10));
	if (!by_cancellation)
		pthread_exit(NULL);
	pthread_cancel(pthread_self());
	pthread_testcancel();
	MUST(syncobj_transaction_commit(&tx));
	return NULL;
}

TEST(the_end_of_the_thread_commits_nothing)
{
	for_each_lock_kind(kind) {
		make(kind);
		for (int cancel = 0; cancel < 2; cancel++) {
			pthread_t thread;

			ASSERT_EQ(0,
				  pthread_create(&thread, NULL, end_halfway, cancel ? &g : NULL));
			ASSERT_EQ(0, pthread_join(thread, NULL));
			EXPECT_EQ(0, seen_by_another());
		}
	}
}

TEST(a_transaction_makes_no_system_call)
{
	for_each_lock_kind(kind) {
		int status;

		make(kind);
		if (!MUST(fork())) {
			MUST(store(1, true));
			forbid_system_calls();
			_exit(store(2, true) || store(3, false));
		}
		ASSERT_LT(0, wait(&status));
		EXPECT_EQ(0, status);
		EXPECT_EQ(2, seen_by_another());
	}
}

TEST_HARNESS_MAIN
