// SPDX-License-Identifier: GPL-2.0
/*
 * The bounds of the deadlock search. Every graph here is a real deadlock, so the result
 * tells whether the search ran to its end: if it did, the call gives EDEADLK.
 */
#include <kselftest_harness.h>

#include "baseline.h"
#include "compound.h"
#include "realtime.h"
#include "support.h"

#define TIMEOUT_NS (100 * MS)
/* The search passes each of their waiters once for each of the reader's requests. */
#define CROWD ((1 << 20) / (SYNCOBJ_MAX_WAIT * (SYNCOBJ_MAX_WAIT - 1)) + 1)

/* A longest list of requests, for @first and then for a unit of @sem over and over. */
static struct syncobj_wait_item *requests_for(struct syncobj *first, struct syncobj *sem)
{
	struct syncobj_wait_item *items = shared_alloc((SYNCOBJ_MAX_WAIT + 1) * sizeof(*items));

	for (int i = 0; i < SYNCOBJ_MAX_WAIT; i++)
		items[i].obj = i ? sem : first;
	return items;
}

static void add_blocked_reader(struct syncobj *rw, struct syncobj *sem)
{
	struct peer *reader = peer_start(PEER_THREAD);

	MUST(peer_do(reader, job_read, rw, 0));
	peer_sleep_at(reader, sem, job_wait_any, requests_for(sem, sem), FOREVER);
}

/*
 * The searcher holds all 1,024 permits, and asks for a lock whose two readers
 * each wait for a permit 128 times over. That makes half a million steps, in two passes.
 */
FIXTURE(long_search) {
	struct syncobj *rw;
	struct peer *searcher;
};

FIXTURE_SETUP(long_search)
{
	struct syncobj *sem;

	if (geteuid())
		SKIP(return, "needs root, for real-time priority");
	stay_on_this_cpu();
	sem = new_sem(SYNCOBJ_OWNED, SYNCOBJ_MAX_PERMITS);
	self->rw = new_rwlock(0);
	self->searcher = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, peer_do(self->searcher, job_sem_wait, sem, SYNCOBJ_MAX_PERMITS));
	add_blocked_reader(self->rw, sem);
	add_blocked_reader(self->rw, sem);
	ASSERT_EQ(-EDEADLK, peer_do(self->searcher, job_write, self->rw, 0));
	schedule_as(0, SCHED_FIFO, 2);
	schedule_as(peer_tid(self->searcher), SCHED_FIFO, 1);
}

FIXTURE_TEARDOWN(long_search)
{
}

/* Not counting the one that the fixture asked for. */
static long new_verdicts(struct syncobj *rw)
{
	return state_of(rw).counters.deadlocks - 1;
}

/* The search then stands still until the caller, who has its CPU, next sleeps. */
static void preempt_search(struct peer *searcher, struct syncobj *rw, int64_t timeout_ns)
{
	uint64_t waits = state_of(rw).counters.waits;
	int64_t cpu_time;
	clockid_t clock;

	CHECK(!clock_getcpuclockid(peer_tid(searcher), &clock));
	peer_begin(searcher, job_write_for, rw, timeout_ns);
	AWAIT(state_of(rw).counters.waits > waits);
	/* A wait is counted just before its search. Stopped there, it would pass unproven. */
	cpu_time = now_on(clock);
	AWAIT(now_on(clock) > cpu_time + MS / 10 || peer_done(searcher));
}

TEST_F_TIMEOUT(long_search, ends_at_a_signal, TEST_LIMIT)
{
	preempt_search(self->searcher, self->rw, FOREVER);
	peer_interrupt(self->searcher, false);
	EXPECT_EQ(-EINTR, peer_result(self->searcher));
	EXPECT_EQ(0, new_verdicts(self->rw));
}

TEST_F_TIMEOUT(long_search, starts_over_when_the_call_restarts, TEST_LIMIT)
{
	preempt_search(self->searcher, self->rw, FOREVER);
	peer_interrupt(self->searcher, true);
	EXPECT_EQ(-EDEADLK, peer_result(self->searcher));
	EXPECT_EQ(1, new_verdicts(self->rw));
}

TEST_F_TIMEOUT(long_search, ends_at_sigkill, TEST_LIMIT)
{
	preempt_search(self->searcher, self->rw, FOREVER);
	peer_kill(self->searcher);
	EXPECT_EQ(0, new_verdicts(self->rw));
}

TEST_F_TIMEOUT(long_search, ends_at_the_timeout, TEST_LIMIT)
{
	int64_t deadline;

	preempt_search(self->searcher, self->rw, TIMEOUT_NS);
	for (deadline = now_ns() + TIMEOUT_NS; now_ns() <= deadline;)
		;
	EXPECT_EQ(-ETIMEDOUT, peer_result(self->searcher));
	EXPECT_EQ(0, new_verdicts(self->rw));
}

/*
 * Of two permits, @searcher holds one and the caller the other. A reader waits for a permit
 * behind a thread that wants both, and behind @crowd threads that take no part in the cycle.
 *
 * Return: the reader's lock.
 */
static struct syncobj *line_up(struct peer *searcher, int crowd)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 2), *rw = new_rwlock(0);
	/* Anyone might post the first, so these waits make no search of their own. */
	struct syncobj_wait_item *bystanders = requests_for(new_sem(0, 0), sem);

	MUST(peer_do(searcher, job_sem_wait, sem, 1));
	MUST(t_sem_wait(sem, 1, 0));
	peer_sleep_at(peer_start(PEER_THREAD), sem, job_sem_wait, sem, 2);
	while (crowd--)
		peer_sleep_at(peer_start(PEER_THREAD), sem, job_wait_any, bystanders, FOREVER);
	add_blocked_reader(rw, sem);
	return rw;
}

/* clang-format off */
FIXTURE(long_line) {};
FIXTURE_SETUP(long_line) {}
FIXTURE_TEARDOWN(long_line) {}
/* clang-format on */

TEST_F_TIMEOUT(long_line, waiters_that_are_passed_count_as_steps, TEST_LIMIT)
{
	struct peer *searcher = peer_start(PEER_THREAD);
	struct syncobj *rw;

	stay_on_this_cpu();
	ASSERT_EQ(-EDEADLK, peer_do(searcher, job_write, line_up(searcher, 1), 0));
	rw = line_up(searcher, CROWD);
	peer_sleep_at(searcher, rw, job_write, rw, 0);
	EXPECT_EQ(0, state_of(rw).counters.deadlocks);
}

TEST_HARNESS_MAIN
