// SPDX-License-Identifier: GPL-2.0
/* The waits of an event loop: syncobj_wait_begin() and syncobj_wait_end(). */
#include <poll.h>

#include "baseline.h"
#include "compound.h"
#include "for_holder.h"
#include "holds.h"
#include "numbers.h"
#include "routed.h"

/* As a job, so that another process can be the loop. Return: the descriptor. */
static long begin(void *obj, int64_t mode)
{
	return MUST(syncobj_wait_begin(ITEMS({ obj, mode })));
}

static long begin_for_new_holder(void *obj, int64_t mode)
{
	return begin(handle_for(open_holder(0), obj), mode);
}

static bool is_over(int fd)
{
	return MUST(poll(&(struct pollfd){ fd, POLLIN }, 1, 0));
}

static long job_poll_and_end(void *unused, int64_t fd)
{
	MUST(poll(&(struct pollfd){ fd, POLLIN }, 1, -1));
	return syncobj_wait_end(fd, NULL);
}

/* Return: a peer that is asleep in poll(), and will end the wait. */
static struct peer *start_loop(int fd)
{
	struct peer *loop = peer_start(PEER_THREAD);

	peer_begin(loop, job_poll_and_end, NULL, fd);
	AWAIT(task_state(peer_tid(loop)) == 'S');
	return loop;
}

/* What the hold's successor asks for. */
static uint32_t mode_after(const struct hold *hold)
{
	static const uint32_t modes[HOLDS] = {
		[HOLD_READ] = SYNCOBJ_WRITE,
		[HOLD_WRITE] = SYNCOBJ_READ,
		[HOLD_CLAIM] = SYNCOBJ_READ,
	};

	return modes[hold - every_hold];
}

#define for_each_lock(hold) \
	for (const struct hold *hold = every_hold; (hold) <= &every_hold[HOLD_WRITE]; (hold)++)

ROUTED_TEST(lock_is_handed_over_at_its_release)
{
	for_each_lock(hold) {
		struct syncobj *obj = hold->make(), *handle = handle_for(open_holder(0), obj);
		struct peer *loop;
		int fd;

		ASSERT_EQ(0, hold->take(obj, 0));
		fd = begin(handle, mode_after(hold));
		EXPECT_FOR(hold, false, is_over(fd));
		loop = start_loop(fd);
		ASSERT_EQ(0, hold->release(obj, 0));
		EXPECT_FOR(hold, -EAGAIN, hold->take(obj, 0));
		EXPECT_FOR(hold, 0, peer_result(loop));
		EXPECT_FOR(hold, -EPERM, hold->release(obj, 0));
		EXPECT_FOR(hold, 1, state_of(obj).holders);
	}
}

ROUTED_TEST(is_served_in_its_turn_among_sleepers)
{
	struct syncobj *mon = new_monitor(0, 0), *handle = handle_for(open_holder(0), mon);
	struct peer *early = peer_start(PEER_THREAD), *late = peer_start(PEER_THREAD);
	int fd;

	ASSERT_EQ(0, t_enter(mon, 0));
	peer_block(early, job_enter, mon, 0);
	fd = begin(handle, SYNCOBJ_TAKE);
	peer_block(late, job_enter, mon, 0);
	ASSERT_EQ(0, t_leave(mon));
	ASSERT_EQ(0, peer_result(early));
	EXPECT_FALSE(is_over(fd));
	ASSERT_EQ(0, peer_do(early, job_leave, mon, 0));
	ASSERT_EQ(0, syncobj_wait_end(fd, NULL));
	EXPECT_FALSE(peer_done(late));
	ASSERT_EQ(0, syncobj_monitor_leave(handle));
	EXPECT_EQ(0, peer_result(late));
}

ROUTED_TEST(free_permit_is_taken_at_once_and_named)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 2), *handle = handle_for(open_holder(0), sem);
	uint32_t first = 9, second = 9;
	int fd = begin(handle, SYNCOBJ_TAKE);

	EXPECT_TRUE(is_over(fd));
	ASSERT_EQ(0, syncobj_wait_end(fd, &first));
	EXPECT_EQ(-EBADF, syncobj_wait_end(fd, NULL));
	ASSERT_EQ(0, syncobj_wait_end(begin(handle, SYNCOBJ_TAKE), &second));
	EXPECT_EQ(1, first + second);
	EXPECT_EQ(0, syncobj_sem_release(handle, second));
}

ROUTED_TEST(only_what_has_an_owner_needs_a_holder)
{
	struct syncobj *sem = new_sem(0, 0), *q = new_number_queue(1, 0);
	int units = MUST(syncobj_wait_begin(ITEMS({ sem, SYNCOBJ_TAKE, 2 })));
	int message = begin(q, SYNCOBJ_READ);

	ASSERT_EQ(0, t_sem_post(sem, 1));
	EXPECT_FALSE(is_over(units) || is_over(message));
	ASSERT_EQ(0, t_sem_post(sem, 2));
	ASSERT_EQ(0, try_send_number(q, 7));
	EXPECT_EQ(0, syncobj_wait_end(units, NULL));
	EXPECT_EQ(1, syncobj_sem_value(sem));
	EXPECT_EQ(0, syncobj_wait_end(message, NULL));
	EXPECT_EQ(7, try_recv_number(q));
	for_each_lock(hold)
		EXPECT_FOR(hold, -EINVAL,
			   syncobj_wait_begin(ITEMS({ hold->make(), mode_after(hold) })));
}

ROUTED_TEST(ending_early_takes_nothing_and_lets_others_by)
{
	for (int by_close = 0; by_close < 2; by_close++) {
		struct syncobj *rw = new_rwlock(0);
		struct peer *reader = peer_start(PEER_THREAD);
		int fd;

		ASSERT_EQ(0, t_read(rw, 0));
		fd = begin_for_new_holder(rw, SYNCOBJ_WRITE);
		peer_block(reader, job_read, rw, 0);
		EXPECT_EQ(by_close ? 0 : -EAGAIN,
			  by_close ? close(fd) : syncobj_wait_end(fd, NULL));
		EXPECT_EQ(0, peer_result(reader));
		ASSERT_EQ(0, peer_do(reader, job_unlock, rw, 0));
		ASSERT_EQ(0, t_unlock(rw));
		EXPECT_EQ(0, t_write(rw, 0));
	}
}

ROUTED_TEST(units_that_nobody_collects_go_to_the_next_waiter)
{
	struct syncobj *sem = new_sem(0, 0);
	struct peer *loop = peer_start(PEER_PROCESS);
	int behind;

	peer_do(loop, begin, sem, SYNCOBJ_TAKE);
	behind = MUST(syncobj_wait_begin(ITEMS({ sem, SYNCOBJ_TAKE, 2 })));
	ASSERT_EQ(0, t_sem_post(sem, 2));
	EXPECT_FALSE(is_over(behind));
	peer_kill(loop);
	AWAIT(is_over(behind));
	EXPECT_EQ(0, syncobj_sem_value(sem));
	ASSERT_EQ(0, close(behind));
	/* A server hears of a close a moment later, or before the next call to it. */
	EXPECT_EQ(2, on_server() ? state_of(sem).value : syncobj_sem_value(sem));
}

ROUTED_TEST(owners_death_ends_it)
{
	for_each_hold(hold) {
		struct syncobj *obj = hold->make();
		struct peer *owner = peer_start(PEER_PROCESS), *loop;

		ASSERT_EQ(0, peer_do(owner, hold->take, obj, 0));
		loop = start_loop(begin_for_new_holder(obj, mode_after(hold)));
		peer_kill(owner);
		EXPECT_FOR(hold, hold->result < 0 ? hold->result : 0, peer_result(loop));
	}
}

ROUTED_TEST(closing_its_holder_cancels_it_and_lets_others_by)
{
	struct syncobj_holder *holder = open_holder(0);
	struct syncobj *rw = new_rwlock(0), *mon = new_monitor(0, 0), *sem = new_sem(0, 1);
	struct peer *reader = peer_start(PEER_THREAD);
	int waiting, entered, paid;

	ASSERT_EQ(0, t_read(rw, 0));
	waiting = begin(handle_for(holder, rw), SYNCOBJ_WRITE);
	entered = begin(handle_for(holder, mon), SYNCOBJ_TAKE);
	paid = begin(handle_for(holder, sem), SYNCOBJ_TAKE);
	peer_sleep_at(reader, rw, job_read, rw, 0);
	ASSERT_EQ(0, syncobj_holder_close(holder));
	AWAIT(peer_done(reader));
	EXPECT_EQ(0, peer_result(reader));
	EXPECT_EQ(-ECANCELED, job_poll_and_end(NULL, waiting));
	EXPECT_EQ(-ECANCELED, syncobj_wait_end(entered, NULL));
	EXPECT_EQ(-EOWNERDEAD, t_enter(mon, 0));
	/* A unit does not come back, so the caller must learn that it has one. */
	EXPECT_EQ(0, syncobj_wait_end(paid, NULL));
}

ROUTED_TEST(closing_its_holder_wakes_the_loop)
{
	struct syncobj_holder *holder = open_holder(SYNCOBJ_INHERITABLE);
	struct peer *loop = start_loop(begin(handle_for(holder, new_event(0)), SYNCOBJ_TAKE));

	ASSERT_EQ(0, syncobj_holder_close(holder));
	EXPECT_EQ(-ECANCELED, peer_result(loop));
}

ROUTED_TEST(stopped_or_killed_loop_keeps_only_what_it_was_handed)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 2), *mon = new_monitor(0, 0);
	struct peer *loop = peer_start(PEER_PROCESS), *behind = peer_start(PEER_THREAD);
	struct peer *entrant = peer_start(PEER_THREAD);

	ASSERT_EQ(0, t_sem_wait(sem, 2, 0));
	ASSERT_EQ(0, t_enter(mon, 0));
	peer_do(loop, begin_for_new_holder, sem, SYNCOBJ_TAKE);
	peer_do(loop, begin_for_new_holder, mon, SYNCOBJ_TAKE);
	peer_block(behind, job_acquire_for, sem, FOREVER);
	peer_block(entrant, job_enter, mon, 0);
	peer_stop(loop);
	ASSERT_EQ(0, t_sem_post(sem, 2));
	EXPECT_EQ(0, peer_result(behind));
	peer_sleep_at(behind, sem, job_acquire_for, sem, FOREVER);
	peer_kill(loop);
	EXPECT_EQ(-EOWNERDEAD, peer_result(behind));
	ASSERT_EQ(0, t_leave(mon));
	EXPECT_EQ(0, peer_result(entrant));
}

static void exit_with_waits_pending(const void *unused)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *beginner = peer_start(PEER_THREAD);
	int fd;

	MUST(t_write(rw, 0));
	fd = peer_do(beginner, begin_for_new_holder, rw, SYNCOBJ_READ);
	begin(handle_for(open_holder(SYNCOBJ_INHERITABLE), rw), SYNCOBJ_WRITE);
	peer_exit(beginner);
	MUST(t_unlock(rw));
	MUST(syncobj_close(rw));
	CHECK(is_over(fd));
}

TEST(outlasts_its_thread_and_its_handle_and_leaks_nothing)
{
	EXPECT_TRUE(runs_without_leak(exit_with_waits_pending, NULL));
}

TEST_HARNESS_MAIN
