// SPDX-License-Identifier: GPL-2.0
/* Counting and owned semaphores. */
#include "routed_holders.h"

static long job_release(void *sem, int64_t permit)
{
	return t_sem_release(sem, permit);
}

static long job_acquire(void *sem, int64_t unused)
{
	uint32_t permit;

	return t_sem_acquire(sem, &permit, FOREVER) ?: (long)permit;
}

ROUTED_TEST(takes_all_of_its_units_or_none)
{
	struct syncobj *sem = new_sem(0, 5);

	EXPECT_EQ(0, t_sem_wait(sem, 3, 0));
	EXPECT_EQ(-EAGAIN, t_sem_wait(sem, 3, 0));
	EXPECT_EQ(2, syncobj_sem_value(sem));
	EXPECT_EQ(0, t_sem_post(sem, 4));
	EXPECT_EQ(0, t_sem_wait(sem, 6, 0));
	EXPECT_EQ(-EAGAIN, t_sem_wait(sem, 1, 0));
	EXPECT_EQ(-EINVAL, t_sem_wait(sem, 0, 0));
	EXPECT_EQ(-EINVAL, t_sem_post(sem, 0));
	EXPECT_EQ(0, syncobj_sem_value(sem));
}

ROUTED_TEST(sleeper_waits_for_all_of_its_units)
{
	struct syncobj *sem = new_sem(0, 1);
	struct peer *peer = peer_start(PEER_PROCESS);

	peer_block(peer, job_sem_wait, sem, 3);
	ASSERT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(2, state_of(sem).value);
	EXPECT_EQ(1, state_of(sem).waiters);
	ASSERT_EQ(0, t_sem_post(sem, 2));
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(1, syncobj_sem_value(sem));
}

ROUTED_TEST(overflow_adds_nothing)
{
	struct syncobj *sem = new_sem(0, SYNCOBJ_MAX_VALUE - 1);

	EXPECT_EQ(-EOVERFLOW, t_sem_post(sem, 2));
	EXPECT_EQ(-EOVERFLOW, t_sem_post(sem, UINT32_MAX));
	EXPECT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(-EOVERFLOW, t_sem_post(sem, 1));
	EXPECT_EQ(-EOVERFLOW, t_sem_wait(sem, SYNCOBJ_MAX_VALUE + 1U, 0));
	EXPECT_EQ(0, t_sem_wait(sem, SYNCOBJ_MAX_VALUE, 0));
	EXPECT_EQ(0, syncobj_sem_value(sem));
}

ROUTED_TEST(permits_are_distinct)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 70);
	bool taken[70] = {};
	uint32_t permit;

	for (int i = 0; i < 70; i++) {
		ASSERT_EQ(0, t_sem_acquire(sem, &permit, 0));
		ASSERT_LT(permit, 70);
		ASSERT_FALSE(taken[permit]);
		taken[permit] = true;
	}
	EXPECT_EQ(-EAGAIN, t_sem_acquire(sem, &permit, 0));
	EXPECT_EQ(0, t_sem_release(sem, 33));
	EXPECT_EQ(0, t_sem_acquire(sem, &permit, 0));
	EXPECT_EQ(33, permit);
}

ROUTED_TEST(sleeper_learns_which_permit_was_released)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 3);
	struct peer *peer = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, t_sem_wait(sem, 3, 0));
	peer_block(peer, job_acquire, sem, 0);
	ASSERT_EQ(0, t_sem_release(sem, 1));
	EXPECT_EQ(1, peer_result(peer));
}

ROUTED_TEST(only_the_holder_returns_a_permit)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 3);
	struct peer *peer = peer_start(PEER_THREAD);
	uint32_t permit;

	EXPECT_EQ(-EPERM, t_sem_post(sem, 1));
	ASSERT_EQ(0, t_sem_acquire(sem, &permit, 0));
	EXPECT_EQ(-EPERM, peer_do(peer, job_release, sem, permit));
	EXPECT_EQ(-EPERM, peer_do(peer, job_sem_post, sem, 1));
	EXPECT_EQ(-EPERM, t_sem_post(sem, 2));
	EXPECT_EQ(-EINVAL, t_sem_release(sem, 3));
	EXPECT_EQ(-ERANGE, t_sem_wait(sem, 4, FOREVER));
	EXPECT_EQ(2, syncobj_sem_value(sem));
	EXPECT_EQ(0, t_sem_release(sem, permit));
	EXPECT_EQ(-EPERM, t_sem_release(sem, permit));
	EXPECT_EQ(3, syncobj_sem_value(sem));
}

ROUTED_TEST(held_lists_the_callers_permits)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 70);
	uint32_t held[3] = { 99, 99, 99 };

	EXPECT_EQ(0, syncobj_sem_held(acting(sem), held, 3));
	ASSERT_EQ(0, t_sem_wait(sem, 70, 0));
	for (uint32_t permit = 0; permit < 70; permit++) {
		if (permit != 5 && permit != 66)
			ASSERT_EQ(0, t_sem_release(sem, permit));
	}
	ASSERT_EQ(0, peer_do(peer_start(PEER_THREAD), job_sem_wait, sem, 10));
	EXPECT_EQ(2, syncobj_sem_held(acting(sem), NULL, 0));
	EXPECT_EQ(2, syncobj_sem_held(acting(sem), held, 1));
	EXPECT_EQ(99, held[1]);
	EXPECT_EQ(2, syncobj_sem_held(acting(sem), held, 3));
	EXPECT_EQ(5, held[0]);
	EXPECT_EQ(66, held[1]);
	EXPECT_EQ(0, t_sem_post(sem, 2));
	EXPECT_EQ(60, syncobj_sem_value(sem));
}

ROUTED_TEST(counting_semaphore_has_no_permits)
{
	struct syncobj *sem = new_sem(0, 1);
	uint32_t permit;

	EXPECT_EQ(-EPROTOTYPE, syncobj_sem_acquire(sem, &permit, 0));
	EXPECT_EQ(-EPROTOTYPE, syncobj_sem_release(sem, 0));
	EXPECT_EQ(-EPROTOTYPE, syncobj_sem_held(acting(sem), &permit, 1));
	EXPECT_EQ(1, syncobj_sem_value(sem));
}

TEST_HARNESS_MAIN
