// SPDX-License-Identifier: GPL-2.0
/* Waiting for any, or for all, of several objects. */
#include <sched.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <time.h>

#include "compound.h"
#include "routed_holders.h"

#define DINERS 5

static uint32_t value_of(struct syncobj *obj)
{
	return state_of(obj).value;
}

enum {
	COUNTING,
	OWNED,
	MONITOR,
	READ_LOCK,
	WRITE_LOCK,
	EVENT,
	KINDS
};

/* One item of each kind that can be taken, each free for one taker. */
static void one_of_each(struct syncobj_wait_item items[KINDS + 1])
{
	items[COUNTING] = (struct syncobj_wait_item){ new_sem(0, 3), SYNCOBJ_TAKE, 2 };
	items[OWNED] = (struct syncobj_wait_item){ new_sem(SYNCOBJ_OWNED, 1) };
	items[MONITOR] = (struct syncobj_wait_item){ new_monitor(0, 0) };
	items[READ_LOCK] = (struct syncobj_wait_item){ new_rwlock(0), SYNCOBJ_READ };
	items[WRITE_LOCK] = (struct syncobj_wait_item){ new_rwlock(0), SYNCOBJ_WRITE };
	items[EVENT] = (struct syncobj_wait_item){ new_event(SYNCOBJ_AUTO_RESET) };
	items[KINDS] = (struct syncobj_wait_item){};
	MUST(t_event_set(items[EVENT].obj));
}

/* Bit N is set if item N of one_of_each() has been taken. */
static unsigned int taken(const struct syncobj_wait_item *items)
{
	unsigned int mask = (value_of(items[COUNTING].obj) != 3) << COUNTING |
			    !value_of(items[EVENT].obj) << EVENT;

	for (int i = OWNED; i <= WRITE_LOCK; i++)
		mask |= !!state_of(items[i].obj).holders << i;
	return mask;
}

static long give_back(void *what, int64_t kind)
{
	struct syncobj_wait_item *item = (struct syncobj_wait_item *)what + kind;

	if (kind == COUNTING || kind == OWNED)
		return t_sem_post(item->obj, item->units ?: 1);
	if (kind == EVENT)
		return t_event_set(item->obj);
	return kind == MONITOR ? t_leave(item->obj) : t_unlock(item->obj);
}

/* Take an item in a way that keeps out a wait for it. */
static long withhold(struct syncobj_wait_item *items, int kind)
{
	if (kind == READ_LOCK)
		return t_write(items[kind].obj, 0);
	return t_wait_all(items + kind, 1, 0);
}

static uint32_t waiters_of(const struct syncobj_wait_item *items)
{
	uint32_t waiters = 0;

	for (; items->obj; items++)
		waiters += state_of(items->obj).waiters;
	return waiters;
}

ROUTED_TEST(any_takes_exactly_one_of_those_ready)
{
	struct syncobj_wait_item items[KINDS + 1];

	one_of_each(items);
	for (int first = 0; first < KINDS; first++) {
		ASSERT_EQ(0, job_wait_any(items + first, 0));
		EXPECT_EQ(1 << first, taken(items));
		ASSERT_EQ(0, give_back(items, first));
	}
	EXPECT_EQ(0, taken(items));
}

ROUTED_TEST(any_does_not_pass_over_what_is_polled)
{
	struct syncobj_wait_item items[KINDS + 1], busy = { new_sem(0, KINDS) };
	struct epoll_event event = { EPOLLIN };
	int epoll = MUST(epoll_create1(0));

	one_of_each(items);
	for (int kind = 0; kind < KINDS; kind++) {
		MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, syncobj_fd(items[kind].obj), &event));
		EXPECT_EQ(0, job_wait_any(ITEMS(items[kind], busy), 0));
	}
}

ROUTED_TEST(any_does_not_pass_over_a_read_that_another_wait_has_routed)
{
	struct syncobj *rw = new_rwlock(0);
	struct syncobj_wait_item *writing = ITEMS({ rw, SYNCOBJ_WRITE });

	ASSERT_EQ(0, peer_do(peer_start(PEER_THREAD), job_read, rw, 0));
	peer_sleep_at(peer_start(PEER_THREAD), rw, job_wait_all, writing, FOREVER);
	EXPECT_EQ(0, job_wait_any(ITEMS({ rw, SYNCOBJ_READ }, { new_sem(0, 1) }), 0));
}

ROUTED_TEST(any_does_not_pass_over_a_finished_queue)
{
	struct syncobj *q = new_queue(0, 1, 1);

	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(0, job_wait_any(ITEMS({ q, SYNCOBJ_READ }, { new_sem(0, 1) }), 0));
}

ROUTED_TEST(any_learns_of_a_death_although_it_never_sleeps)
{
	struct syncobj_wait_item *items = ITEMS({ new_event(0) }, { new_sem(0, INT32_MAX) });
	struct peer *worker = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(worker, job_adopt, items->obj, 0));
	ASSERT_EQ(1, job_wait_any(items, 0));
	peer_kill(worker);
	AWAIT(job_wait_any(items, 0) == -EOWNERDEAD);
}

ROUTED_TEST(any_is_woken_by_each_kind)
{
	struct syncobj_wait_item items[KINDS + 1];
	struct peer *peer = peer_start(PEER_THREAD);

	one_of_each(items);
	for (int kind = 0; kind < KINDS; kind++)
		ASSERT_EQ(0, withhold(items, kind));
	EXPECT_EQ(-EAGAIN, peer_do(peer, job_wait_any, items, 0));
	for (int kind = 0; kind < KINDS; kind++) {
		peer_sleep_at(peer, items[KINDS - 1].obj, job_wait_any, items, FOREVER);
		ASSERT_EQ(0, give_back(items, kind));
		ASSERT_EQ(kind, peer_result(peer));
		EXPECT_EQ(0, waiters_of(items));
		ASSERT_EQ(0, peer_do(peer, give_back, items, kind));
		ASSERT_EQ(0, withhold(items, kind));
	}
}

ROUTED_TEST(all_takes_nothing_until_it_can_take_everything)
{
	struct syncobj_wait_item items[KINDS + 1];
	struct peer *peer = peer_start(PEER_THREAD);

	one_of_each(items);
	for (int missing = 0; missing < KINDS; missing++) {
		ASSERT_EQ(0, withhold(items, missing));
		ASSERT_EQ(-EAGAIN, peer_do(peer, job_wait_all, items, 0));
		peer_sleep_at(peer, items[KINDS - 1].obj, job_wait_all, items, FOREVER);
		EXPECT_EQ(1 << missing, taken(items));
		ASSERT_EQ(0, give_back(items, missing));
		ASSERT_EQ(0, peer_result(peer));
		EXPECT_EQ((1 << KINDS) - 1, taken(items));
		for (int kind = 0; kind < KINDS; kind++)
			ASSERT_EQ(0, peer_do(peer, give_back, items, kind));
	}
}

ROUTED_TEST(all_holds_up_nobody)
{
	struct syncobj *a = new_sem(SYNCOBJ_FIFO, 1), *b = new_sem(SYNCOBJ_FIFO, 0);
	struct peer *peer = peer_start(PEER_THREAD);

	peer_sleep_at(peer, b, job_wait_all, ITEMS({ a }, { b }), FOREVER);
	ASSERT_EQ(0, t_sem_wait(a, 1, 0));
	ASSERT_EQ(0, t_sem_post(b, 1));
	ASSERT_EQ(0, t_sem_post(a, 1));
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(0, value_of(a) + value_of(b));
}

ROUTED_TEST(set_may_be_as_large_as_the_limit)
{
	struct syncobj_wait_item items[SYNCOBJ_MAX_WAIT + 2] = {};
	struct peer *peer = peer_start(PEER_THREAD);
	const int last = SYNCOBJ_MAX_WAIT - 1;

	for (int i = 0; i <= last; i++)
		items[i].obj = new_sem(0, 0);
	peer_sleep_at(peer, items[last].obj, job_wait_any, items, FOREVER);
	ASSERT_EQ(0, t_sem_post(items[last].obj, 1));
	EXPECT_EQ(last, peer_result(peer));

	peer_sleep_at(peer, items[last].obj, job_wait_all, items, FOREVER);
	for (int i = 0; i <= last; i++)
		ASSERT_EQ(0, t_sem_post(items[i].obj, 1));
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(-EAGAIN, job_wait_any(items, 0));

	items[last + 1].obj = new_sem(0, 1);
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(-E2BIG, job_wait_any(items, 0));
		EXPECT_EQ(-E2BIG, job_wait_all(items, 0));
	}
}

ROUTED_TEST(bad_item_takes_nothing)
{
	struct syncobj *sem = new_sem(0, 1);
	const struct syncobj_wait_item bad[] = {
		{ sem, SYNCOBJ_READ },
		{ new_rwlock(0), SYNCOBJ_TAKE },
		{ new_queue(0, 1, 1), SYNCOBJ_TAKE },
		{ new_monitor(0, 0), SYNCOBJ_TAKE, 2 },
	};

	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_EQ(-EINVAL, job_wait_any(ITEMS({ sem }, bad[i]), 0));
		EXPECT_EQ(-EINVAL, job_wait_all(ITEMS({ sem }, bad[i]), 0));
	}
	EXPECT_EQ(-EINVAL, t_wait_all(ITEMS({ sem }), 0, 0));
	EXPECT_EQ(1, value_of(sem));
}

ROUTED_TEST(only_any_may_name_an_object_twice)
{
	struct syncobj *sem = new_sem(0, 0), *alias;
	struct peer *peer = peer_start(PEER_THREAD);

	peer_sleep_at(peer, sem, job_wait_any, ITEMS({ sem }, { sem }), FOREVER);
	ASSERT_EQ(0, t_sem_post(sem, 3));
	EXPECT_LE(0, peer_result(peer));
	EXPECT_EQ(2, value_of(sem));

	MUST(syncobj_from_fd(&alias, dup(fd_of(sem))));
	EXPECT_EQ(-EINVAL, job_wait_all(ITEMS({ sem }, { alias }), 0));
	EXPECT_EQ(2, value_of(sem));
}

ROUTED_TEST(queue_readiness_takes_nothing)
{
	struct syncobj *q = new_queue(0, 1, sizeof(int)), *sem = new_sem(0, 0);
	struct syncobj_wait_item *readable = ITEMS({ sem }, { q, SYNCOBJ_READ });
	struct syncobj_wait_item *writable = ITEMS({ sem }, { q, SYNCOBJ_WRITE });
	struct peer *peer = peer_start(PEER_THREAD);

	EXPECT_EQ(1, job_wait_any(writable, 0));
	peer_sleep_at(peer, q, job_wait_any, readable, FOREVER);
	ASSERT_EQ(0, job_send(q, 7));
	EXPECT_EQ(1, peer_result(peer));
	peer_sleep_at(peer, q, job_wait_any, writable, FOREVER);
	ASSERT_EQ(7, job_recv(q, 0));
	EXPECT_EQ(1, peer_result(peer));

	ASSERT_EQ(0, t_sem_post(sem, 1));
	peer_sleep_at(peer, q, job_wait_all, readable, FOREVER);
	ASSERT_EQ(0, job_send(q, 8));
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(0, value_of(sem));
	EXPECT_EQ(8, job_recv(q, 0));
}

ROUTED_TEST(shut_down_queue_is_ready_once_no_claim_can_return)
{
	struct syncobj *q = new_queue(0, 1, sizeof(int));
	struct peer *reader = peer_start(PEER_THREAD), *writer = peer_start(PEER_THREAD);
	struct syncobj_claim claim;
	int value;

	ASSERT_EQ(0, job_send(q, 1));
	ASSERT_EQ(sizeof(value), t_claim(q, &value, sizeof(value), &claim, 0));
	peer_sleep_at(reader, q, job_wait_any, ITEMS({ q, SYNCOBJ_READ }), FOREVER);
	peer_sleep_at(writer, q, job_wait_any, ITEMS({ q, SYNCOBJ_WRITE }), FOREVER);
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(0, peer_result(writer));
	EXPECT_EQ(1, state_of(q).waiters);
	ASSERT_EQ(0, t_ack(q, claim.token));
	EXPECT_EQ(0, peer_result(reader));
}

ROUTED_TEST(owners_death_wakes_and_is_reported)
{
	for (int all = 0; all < 2; all++) {
		struct syncobj *mon = new_monitor(0, 0), *sem = new_sem(0, all);
		struct peer *owner = peer_start(PEER_PROCESS), *peer = peer_start(PEER_THREAD);

		ASSERT_EQ(0, peer_do(owner, job_enter, mon, 0));
		peer_sleep_at(peer, mon, all ? job_wait_all : job_wait_any, ITEMS({ sem }, { mon }),
			      FOREVER);
		peer_kill(owner);
		EXPECT_EQ(-EOWNERDEAD, peer_result(peer));
		EXPECT_EQ(0, value_of(sem));
		EXPECT_EQ(0, peer_do(peer, job_leave, mon, 0));
	}
}

ROUTED_TEST(any_tells_which_item_had_a_dead_owner)
{
	struct syncobj *mon = new_monitor(0, 0);
	struct peer *owner = peer_start(PEER_THREAD);
	size_t index = 0;

	ASSERT_EQ(0, peer_do(owner, job_enter, mon, 0));
	peer_exit(owner);
	EXPECT_EQ(-EOWNERDEAD, t_wait_any(ITEMS({ new_sem(0, 0) }, { mon }), 2, &index, 0));
	EXPECT_EQ(1, index);
}

ROUTED_TEST(wait_that_ends_early_leaves_no_trace)
{
	for (int all = 0; all < 2; all++) {
		struct syncobj *a = new_sem(0, all), *b = new_sem(0, 0);
		struct syncobj_wait_item *items = ITEMS({ a }, { b });
		job_fn wait = all ? job_wait_all : job_wait_any;
		struct peer *peer = peer_start(PEER_PROCESS);
		int64_t start = now_ns();

		EXPECT_EQ(-ETIMEDOUT, wait(items, 3 * MS));
		EXPECT_GE(now_ns() - start, 3 * MS);
		peer_sleep_at(peer, b, wait, items, FOREVER);
		peer_interrupt(peer, false);
		EXPECT_EQ(-EINTR, peer_result(peer));
		peer_sleep_at(peer, b, wait, items, FOREVER);
		peer_kill(peer);

		EXPECT_EQ(0, waiters_of(items));
		ASSERT_EQ(0, t_sem_post(b, 1));
		EXPECT_EQ(all, value_of(a));
		EXPECT_EQ(1, value_of(b));
	}
}

ROUTED_TEST(wait_resumes_after_a_restarting_handler)
{
	for (int all = 0; all < 2; all++) {
		struct syncobj *a = new_sem(0, all), *b = new_sem(0, 0);
		struct peer *peer = peer_start(PEER_THREAD);

		peer_sleep_at(peer, b, all ? job_wait_all : job_wait_any, ITEMS({ a }, { b }),
			      100000 * MS);
		peer_interrupt(peer, true);
		AWAIT_WAITERS(b, 1);
		ASSERT_EQ(0, t_sem_post(b, 1));
		EXPECT_EQ(all ? 0 : 1, peer_result(peer));
	}
}

TEST(deadline_that_has_passed_still_takes_what_is_there)
{
	struct syncobj_wait_item *items = ITEMS({ new_sem(0, 1) }, { new_sem(0, 2) });
	size_t index = 0;

	EXPECT_EQ(0, syncobj_wait_all_until(items, 2, CLOCK_REALTIME, 1));
	EXPECT_EQ(-ETIMEDOUT, syncobj_wait_all_until(items, 2, CLOCK_MONOTONIC, now_ns() + MS));
	EXPECT_EQ(0, syncobj_wait_any_until(items, 2, &index, CLOCK_MONOTONIC, 1));
	EXPECT_EQ(1, index);
	EXPECT_EQ(-ETIMEDOUT, syncobj_wait_any_until(items, 2, &index, CLOCK_REALTIME, 1));
}

/* The first in both lines is woken for both units, and can use only one. */
ROUTED_TEST(unused_wake_up_is_passed_on)
{
	struct peer *first = peer_start(PEER_THREAD);
	struct peer *behind[] = { peer_start(PEER_THREAD), peer_start(PEER_THREAD) };

	for (long round = scaled(5, 20, 2000); round; round--) {
		struct syncobj_wait_item *items = ITEMS({ new_sem(0, 0) }, { new_sem(0, 0) });
		long winner;

		peer_sleep_at(first, items[1].obj, job_wait_any, items, FOREVER);
		for (int i = 0; i < 2; i++)
			peer_block(behind[i], job_sem_wait, items[i].obj, 1);
		for (int i = 0; i < 2; i++)
			ASSERT_EQ(0, t_sem_post(items[i].obj, 1));
		winner = MUST(peer_result(first));
		ASSERT_EQ(0, peer_result(behind[!winner]));
		ASSERT_EQ(0, t_sem_post(items[winner].obj, 1));
		ASSERT_EQ(0, peer_result(behind[winner]));
		for (int i = 0; i < 2; i++)
			syncobj_close(items[i].obj);
	}
}

struct stock {
	struct syncobj_wait_item items[DINERS * 4 + 1];
	uint32_t units;
};

static long use_up(void *what, int64_t unused)
{
	struct stock *stock = what;

	for (uint32_t i = 0; i < stock->units; i++)
		MUST(job_wait_all(stock->items, FOREVER));
	return 0;
}

/* The values only fall, and together, so no later reading exceeds an earlier one. */
ROUTED_TEST(all_is_never_seen_half_done)
{
	struct stock stock = { .units = scaled(100, 600, 100000) };
	struct peer *peer = peer_start(PEER_THREAD);
	const int last = ARRAY_SIZE(stock.items) - 2;
	uint32_t before = stock.units;

	for (int i = 0; i <= last; i++)
		stock.items[i].obj = new_sem(0, stock.units);
	peer_begin(peer, use_up, &stock, 0);
	for (int i = 0; before; i = last - i) {
		uint32_t now = value_of(stock.items[i].obj);

		ASSERT_LE(now, before);
		before = now;
	}
	EXPECT_EQ(0, peer_result(peer));
}

struct table {
	struct syncobj *forks[DINERS];
	atomic_int users[DINERS];
};

static void use_fork(struct table *table, int fork, long round)
{
	CHECK(++table->users[fork] == 1);
	if (round % 8 == 0)
		sched_yield();
	table->users[fork]--;
	MUST(t_sem_post(table->forks[fork], 1));
}

static long dine(void *what, int64_t left)
{
	struct table *table = what;
	int right = (left + 1) % DINERS;
	struct syncobj_wait_item *pair = ITEMS({ table->forks[left] }, { table->forks[right] });

	for (long round = scaled(100, 500, 50000); round; round--) {
		long ret = job_wait_all(pair, round % 4 ? FOREVER : MS / 20);

		if (ret != -ETIMEDOUT) {
			MUST(ret);
			use_fork(table, left, round);
			use_fork(table, right, round + 1);
		}
		use_fork(table, MUST(job_wait_any(pair, FOREVER)) ? right : left, round + 2);
		MUST(t_sem_wait(table->forks[left], 1, FOREVER));
		use_fork(table, left, round + 3);
	}
	return 0;
}

ROUTED_TEST(any_all_and_single_waits_contend)
{
	static const unsigned int flags[DINERS] = { 0, SYNCOBJ_OWNED, 0, SYNCOBJ_FIFO,
						    SYNCOBJ_OWNED | SYNCOBJ_FIFO };
	struct table *table = shared_alloc(sizeof(*table));

	for (int i = 0; i < DINERS; i++)
		table->forks[i] = new_sem(flags[i], 1);
	ASSERT_EQ(0, run_peers(PEER_PROCESS, DINERS, dine, table));
	for (int i = 0; i < DINERS; i++) {
		EXPECT_EQ(1, value_of(table->forks[i]));
		EXPECT_EQ(0, state_of(table->forks[i]).counters.deaths);
	}
}

TEST_HARNESS_MAIN
