// SPDX-License-Identifier: GPL-2.0
/* Uncontended operations, in a process that any system call would kill. */
#include "baseline.h"
#include "for_holder.h"
#include "guarded.h"
#include "realtime.h"
#include "routed.h"

#define OPERATIONS 1000000

/* Some operations that leave the object as it was. Return: how many, or 0 if one failed. */
typedef int (*round_fn)(struct syncobj *obj);

/* Return: the child's wait status. Its first round, which registers it, is not confined. */
static int run_confined(round_fn round, struct syncobj *obj)
{
	pid_t pid = MUST(fork());

	if (!pid) {
		int each = round(obj);

		CHECK(each);
		forbid_system_calls();
		for (int done = 0; done < OPERATIONS; done += each) {
			if (!round(obj))
				_exit(1);
		}
		_exit(0);
	}
	return status_of(pid);
}

static int use_units(struct syncobj *sem)
{
	return 4 * (!syncobj_sem_post(sem, 3) && !syncobj_sem_wait(sem, 2, FOREVER) &&
		    !syncobj_sem_wait(sem, 1, MS) && syncobj_sem_wait(sem, 1, 0) == -EAGAIN);
}

static int use_permits(struct syncobj *sem)
{
	uint32_t permit;

	return 4 * (!syncobj_sem_acquire(sem, &permit, FOREVER) && !syncobj_sem_wait(sem, 1, MS) &&
		    !syncobj_sem_release(sem, permit) && !syncobj_sem_post(sem, 1));
}

static int use_monitor(struct syncobj *mon)
{
	return 6 * (!syncobj_monitor_enter(mon, FOREVER) && !syncobj_monitor_enter(mon, MS) &&
		    !syncobj_monitor_signal(mon, 0) && !syncobj_monitor_broadcast(mon, 0) &&
		    !syncobj_monitor_leave(mon) && !syncobj_monitor_signal_leave(mon, 0));
}

static int use_rwlock(struct syncobj *rw)
{
	return 7 * (!syncobj_rwlock_read(rw, FOREVER) && !syncobj_rwlock_unlock(rw) &&
		    !syncobj_rwlock_write(rw, MS) && !syncobj_rwlock_downgrade(rw) &&
		    !syncobj_rwlock_read(rw, 0) && !syncobj_rwlock_unlock(rw) &&
		    !syncobj_rwlock_unlock(rw));
}

static int use_queue(struct syncobj *q)
{
	char byte;

	return 3 * (!syncobj_queue_send(q, "x", 1, 0, FOREVER) &&
		    syncobj_queue_recv(q, &byte, 1, 0, MS) == 1 &&
		    syncobj_queue_recv(q, &byte, 1, 0, 0) == -EAGAIN);
}

static int use_deque(struct syncobj *q)
{
	char byte;

	return 3 * (!syncobj_queue_send(q, "x", 1, SYNCOBJ_FRONT, FOREVER) &&
		    syncobj_queue_recv(q, &byte, 1, SYNCOBJ_PEEK, FOREVER) == 1 &&
		    syncobj_queue_recv(q, &byte, 1, SYNCOBJ_BACK, FOREVER) == 1);
}

static int use_batches(struct syncobj *q)
{
	char bytes[2] = {};
	struct syncobj_msg msgs[] = { { &bytes[0], 1, 1 }, { &bytes[1], 1, 1 } };

	return 2 * (syncobj_queue_send_batch(q, msgs, 2, 0, FOREVER) == 2 &&
		    syncobj_queue_recv_batch(q, msgs, 2, 0, FOREVER) == 2);
}

static int use_claims(struct syncobj *q)
{
	struct syncobj_claim claim;

	return 5 * (!syncobj_queue_send(q, NULL, 0, 0, FOREVER) &&
		    !syncobj_queue_claim(q, NULL, 0, &claim, FOREVER) &&
		    !syncobj_queue_unclaim(q, claim.token) &&
		    !syncobj_queue_claim(q, NULL, 0, &claim, MS) &&
		    !syncobj_queue_ack(q, claim.token));
}

static int use_priorities(struct syncobj *q)
{
	uint32_t priority;

	return 4 * (!syncobj_queue_send(q, NULL, 0, SYNCOBJ_PRIORITY(1), FOREVER) &&
		    !syncobj_queue_send(q, NULL, 0, SYNCOBJ_PRIORITY(2), FOREVER) &&
		    !syncobj_queue_recv_priority(q, NULL, 0, &priority, 0, FOREVER) &&
		    priority == 2 && !syncobj_queue_recv(q, NULL, 0, 0, FOREVER));
}

static int use_in_place(struct syncobj *q)
{
	struct syncobj_claim claim;
	uint64_t tokens[2];
	const void *msg;
	void *buf;

	return 6 * (!syncobj_queue_reserve(q, &buf, &tokens[0], FOREVER) &&
		    !syncobj_queue_reserve(q, &buf, &tokens[1], MS) &&
		    !syncobj_queue_commit(q, tokens[1], 0, 0) &&
		    !syncobj_queue_cancel(q, tokens[0]) &&
		    !syncobj_queue_borrow(q, &msg, &claim, FOREVER) &&
		    !syncobj_queue_ack(q, claim.token));
}

static int use_event(struct syncobj *ev)
{
	return 4 * (!syncobj_event_set(ev) && !syncobj_event_wait(ev, FOREVER) &&
		    !syncobj_event_reset(ev) && syncobj_event_wait(ev, 0) == -EAGAIN);
}

static struct syncobj *never_ready;

static int use_wait_any(struct syncobj *sem)
{
	const struct syncobj_wait_item items[] = { { .obj = never_ready }, { .obj = sem } };
	size_t index;

	return 2 * (!syncobj_sem_post(sem, 1) && !syncobj_wait_any(items, 2, &index, FOREVER) &&
		    index == 1);
}

static struct syncobj_wait_item pool[] = {
	{}, {}, { .mode = SYNCOBJ_READ }, { .mode = SYNCOBJ_WRITE }, {},
};

static int use_last_of_the_pool(struct syncobj *mon)
{
	size_t index;

	return 2 * (!syncobj_wait_any(pool, ARRAY_SIZE(pool), &index, FOREVER) &&
		    pool[index].obj == mon && !syncobj_monitor_leave(mon));
}

#define CONFINED_TEST(name) TEST_F_TIMEOUT(confined, name, TEST_LIMIT)

/* clang-format off */
FIXTURE(confined) {};
/* clang-format on */

FIXTURE_SETUP(confined)
{
	never_ready = new_event(0);
}

FIXTURE_TEARDOWN(confined)
{
}

/* Whatever sent the fast path to the kernel must be undone once the sleeper has gone. */
static struct syncobj *once_contended(struct syncobj *obj, job_fn sleep, job_fn wake)
{
	struct peer *peer = peer_start(PEER_THREAD);

	peer_block(peer, sleep, obj, 1);
	MUST(wake(obj, 1));
	MUST(peer_result(peer));
	peer_exit(peer);
	return obj;
}

CONFINED_TEST(semaphore)
{
	EXPECT_EQ(0, run_confined(use_units,
				  once_contended(new_sem(0, 0), job_sem_wait, job_sem_post)));
}

CONFINED_TEST(owned_semaphore)
{
	EXPECT_EQ(0, run_confined(use_permits, new_sem(SYNCOBJ_OWNED, 2)));
}

CONFINED_TEST(mesa_monitor)
{
	EXPECT_EQ(0, run_confined(use_monitor, new_monitor(0, 1)));
}

CONFINED_TEST(fifo_hoare_monitor)
{
	EXPECT_EQ(0, run_confined(use_monitor, new_monitor(SYNCOBJ_FIFO | SYNCOBJ_HOARE, 1)));
}

/* A boost routes the release, which must end with the boost. */
CONFINED_TEST(inheriting_monitor)
{
	NEEDS_MODULE("priority inheritance");
	struct syncobj *mon = new_monitor(SYNCOBJ_PRIO_INHERIT, 1);
	struct peer *waiter = peer_start(PEER_THREAD);

	if (may_use_real_time())
		schedule_as(peer_tid(waiter), SCHED_FIFO, 1);
	ASSERT_EQ(0, t_enter(mon, 0));
	peer_block(waiter, job_enter, mon, 0);
	ASSERT_EQ(0, t_leave(mon));
	ASSERT_EQ(0, peer_result(waiter));
	ASSERT_EQ(0, peer_do(waiter, job_leave, mon, 0));
	EXPECT_EQ(0, run_confined(use_monitor, mon));
}

CONFINED_TEST(rwlock)
{
	EXPECT_EQ(0, run_confined(use_rwlock, new_rwlock(0)));
}

CONFINED_TEST(queue)
{
	EXPECT_EQ(0,
		  run_confined(use_queue, once_contended(new_queue(0, 3, 4), job_recv, job_send)));
}

CONFINED_TEST(deque)
{
	EXPECT_EQ(0, run_confined(use_deque, new_queue(0, 3, 1)));
}

CONFINED_TEST(batches)
{
	EXPECT_EQ(0, run_confined(use_batches, new_queue(0, 3, 1)));
}

CONFINED_TEST(claims)
{
	EXPECT_EQ(0, run_confined(use_claims, new_queue(0, 3, 1)));
}

CONFINED_TEST(priorities_and_messages_in_place_through_an_attached_handle)
{
	struct syncobj *q = new_queue(SYNCOBJ_PRIORITIZED | SYNCOBJ_IN_PLACE, 3, 1);

	ASSERT_EQ(0, syncobj_queue_attach(q, SYNCOBJ_WRITE));
	EXPECT_EQ(0, run_confined(use_priorities, q));
	EXPECT_EQ(0, run_confined(use_in_place, q));
}

CONFINED_TEST(manual_event)
{
	EXPECT_EQ(0, run_confined(use_event, new_event(0)));
}

CONFINED_TEST(auto_reset_event)
{
	EXPECT_EQ(0, run_confined(use_event, new_event(SYNCOBJ_AUTO_RESET)));
}

CONFINED_TEST(wait_any)
{
	EXPECT_EQ(0, run_confined(use_wait_any, new_sem(0, 0)));
}

CONFINED_TEST(wait_any_past_held_locks)
{
	pool[0].obj = new_monitor(0, 0);
	pool[1].obj = new_sem(SYNCOBJ_OWNED, 1);
	pool[2].obj = new_rwlock(0);
	pool[3].obj = new_rwlock(0);
	pool[4].obj = new_monitor(0, 0);
	MUST(t_enter(pool[0].obj, 0));
	MUST(t_sem_wait(pool[1].obj, 1, 0));
	MUST(t_write(pool[2].obj, 0));
	MUST(t_read(pool[3].obj, 0));
	EXPECT_EQ(0, run_confined(use_last_of_the_pool, pool[4].obj));
}

static struct guarded guarded;

static int use_data(struct syncobj *lock)
{
	struct guarded g = guarded;

	g.lock = lock;
	return 100 * (!t_take(&g, FOREVER) && !t_store(&g, 0, 1) && !t_save(&g, g.words, 0) &&
		      !t_rollback(&g) && !t_save(&g, g.words, 13) && !t_give(&g));
}

CONFINED_TEST(guarded_data)
{
	struct peer *waiter = peer_start(PEER_THREAD);

	for_each_lock_kind(kind) {
		guarded = new_guarded(kind, 0, 16);
		EXPECT_EQ(0, run_confined(use_data, guarded.lock));
	}
	/* The owner's death would have to wake this one. */
	guarded = new_guarded(SYNCOBJ_KIND_MONITOR, 0, 16);
	ASSERT_EQ(0, peer_do(waiter, job_enter, guarded.lock, 0));
	peer_block(waiter, job_wait, guarded.lock, 0);
	EXPECT_EQ(0, run_confined(use_data, guarded.lock));
}

static round_fn holders_round;

/* The child's first round opens the holder. Every round makes a handle, and closes it. */
static int use_for_holder(struct syncobj *obj)
{
	static struct syncobj_holder *holder;
	struct syncobj *handle;
	int done;

	holder = holder ?: open_holder(0);
	handle = handle_for(holder, obj);
	done = holders_round(handle);
	/* Fewer rounds will do: each has an allocation too. */
	return syncobj_close(handle) ? 0 : 100 * done;
}

static int run_for_holder(round_fn round, struct syncobj *obj)
{
	holders_round = round;
	return run_confined(use_for_holder, obj);
}

CONFINED_TEST(plain_holder)
{
#ifdef __SANITIZE_ADDRESS__
	SKIP(return, "AddressSanitizer's malloc() makes system calls");
#endif
	EXPECT_EQ(0, run_for_holder(use_permits, new_sem(SYNCOBJ_OWNED, 2)));
	EXPECT_EQ(0, run_for_holder(use_monitor, new_monitor(0, 1)));
	EXPECT_EQ(0, run_for_holder(use_rwlock, new_rwlock(0)));
	EXPECT_EQ(0, run_for_holder(use_claims, new_queue(0, 3, 1)));
	EXPECT_EQ(0, run_for_holder(use_in_place, new_queue(SYNCOBJ_IN_PLACE, 3, 1)));
	EXPECT_EQ(0, run_for_holder(use_wait_any, new_sem(0, 0)));
	guarded = new_guarded(SYNCOBJ_KIND_MONITOR, 0, 16);
	EXPECT_EQ(0, run_for_holder(use_data, guarded.lock));
}

TEST_F(confined, filter_kills_the_user_of_an_isolated_object)
{
	int status = run_confined(use_units, new_sem(SYNCOBJ_ISOLATED, 0));

	ASSERT_TRUE(WIFSIGNALED(status));
	EXPECT_EQ(SIGSYS, WTERMSIG(status));
}

TEST_HARNESS_MAIN
