// SPDX-License-Identifier: GPL-2.0
/* On one CPU, the first phase of a wait is to yield. */
#include <sys/syscall.h>

#include "baseline.h"
#include "realtime.h"
#include "routed.h"

/* Set while this thread is in a wait that the test watches. */
static __thread struct syncobj *watched;
static int yields;
static bool post_meanwhile;
static int64_t yield_ns;

/* Plays the thread that gets the CPU. */
int sched_yield(void)
{
	if (!watched)
		return (int)syscall(SYS_sched_yield);
	yields++;
	for (int64_t end = now_ns() + yield_ns; now_ns() < end;)
		;
	return post_meanwhile ? syncobj_sem_post(watched, 1) : 0;
}

static long job_watched_wait(void *sem, int64_t timeout_ns)
{
	long ret;

	watched = sem;
	ret = syncobj_sem_wait(sem, 1, timeout_ns);
	watched = NULL;
	return ret;
}

/* Return: how often the peer yielded before it slept. */
static int yields_before_sleep(struct peer *peer, struct syncobj *sem, int64_t timeout_ns)
{
	yields = 0;
	post_meanwhile = false;
	peer_block(peer, job_watched_wait, sem, timeout_ns);
	AWAIT(task_state(peer_tid(peer)) == 'S');
	MUST(syncobj_sem_post(sem, 1));
	MUST(peer_result(peer));
	return yields;
}

/* clang-format off */
FIXTURE(one_cpu) {
	struct syncobj *sem;
	struct peer *peer;
};
/* clang-format on */

/* The module learns from a wake-up that both threads have the same single CPU. */
FIXTURE_SETUP(one_cpu)
{
	stay_on_this_cpu();
	self->sem = new_sem(0, 0);
	self->peer = peer_start(PEER_THREAD);
	MUST(syncobj_set_waiting(self->sem, SYNCOBJ_BLOCK_AT_ONCE));
	ASSERT_EQ(0, yields_before_sleep(self->peer, self->sem, FOREVER));
	MUST(syncobj_set_waiting(self->sem, SYNCOBJ_TWO_PHASE));
}

FIXTURE_TEARDOWN(one_cpu)
{
}

TEST_F(one_cpu, a_post_during_the_yield_needs_no_sleep)
{
	uint64_t waits = state_of(self->sem).counters.waits;

	post_meanwhile = true;
	EXPECT_EQ(0, peer_do(self->peer, job_watched_wait, self->sem, FOREVER));
	EXPECT_EQ(1, yields);
	EXPECT_EQ(waits, state_of(self->sem).counters.waits);
}

TEST_F(one_cpu, a_wait_yields_only_once)
{
	EXPECT_EQ(1, yields_before_sleep(self->peer, self->sem, FOREVER));
}

TEST_F(one_cpu, a_timed_wait_does_not_yield)
{
	EXPECT_EQ(0, yields_before_sleep(self->peer, self->sem, INT64_MAX));
}

TEST_F(one_cpu, a_real_time_thread_does_not_yield)
{
	if (!may_use_real_time())
		SKIP(return, "may not use real-time priorities");
	schedule_as(peer_tid(self->peer), SCHED_FIFO, 1);
	EXPECT_EQ(0, yields_before_sleep(self->peer, self->sem, FOREVER));
}

TEST_F(one_cpu, a_slow_yield_is_not_repeated_soon)
{
	post_meanwhile = true;
	yield_ns = 2 * MS;
	ASSERT_EQ(0, peer_do(self->peer, job_watched_wait, self->sem, FOREVER));
	ASSERT_EQ(1, yields);
	for (int i = 0; i < 8; i++)
		EXPECT_EQ(0, yields_before_sleep(self->peer, self->sem, FOREVER));
}

TEST_HARNESS_MAIN
