// SPDX-License-Identifier: GPL-2.0
/* Deadlocks: each is reported to one thread, and nothing else is reported. */
#include <sched.h>
#include <stdatomic.h>

#include "compound.h"
#include "routed.h"

#define RACERS 3

static long take_unit(void *sem, int64_t unused)
{
	return t_sem_wait(sem, 1, FOREVER);
}

static struct peer *holding(job_fn job, struct syncobj *obj)
{
	struct peer *peer = peer_start(PEER_THREAD);

	MUST(peer_do(peer, job, obj, 0));
	return peer;
}

static void sleep_in(struct peer *peer, job_fn job, struct syncobj *obj)
{
	peer_sleep_at(peer, obj, job, obj, 0);
}

static int cycle_length(struct syncobj *obj)
{
	return syncobj_deadlock_cycle(obj, NULL, 0);
}

ROUTED_TEST(closer_of_a_cycle_of_two_fails_and_keeps_its_holds)
{
	struct syncobj *mine = new_monitor(0, 0), *theirs = new_monitor(0, 0);
	struct peer *peer = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(peer, job_enter, theirs, 0));
	ASSERT_EQ(0, t_enter(mine, 0));
	ASSERT_EQ(0, t_enter(mine, 0));
	sleep_in(peer, job_enter, mine);
	EXPECT_EQ(-EAGAIN, t_enter(theirs, 0));
	EXPECT_EQ(-ENOENT, cycle_length(mine));
	ASSERT_EQ(-EDEADLK, t_enter(theirs, 60000 * MS));
	ASSERT_EQ(-EDEADLK, t_enter(theirs, FOREVER));
	EXPECT_EQ(2, cycle_length(mine));
	EXPECT_EQ(2, state_of(theirs).counters.deadlocks);
	EXPECT_EQ(0, state_of(theirs).waiters);
	EXPECT_EQ(-EPERM, t_leave(theirs));

	ASSERT_EQ(0, t_leave(mine));
	EXPECT_EQ(1, state_of(mine).waiters);
	ASSERT_EQ(0, t_leave(mine));
	EXPECT_EQ(0, peer_result(peer));
}

ROUTED_TEST(cycle_through_every_kind_is_listed_in_order)
{
	static const struct {
		uint32_t kind;
		job_fn hold, want;
	} links[] = {
		{ SYNCOBJ_KIND_RWLOCK, job_read, job_write },
		{ SYNCOBJ_KIND_SEM, take_unit, take_unit },
		{ SYNCOBJ_KIND_RWLOCK, job_write, job_read },
		{ SYNCOBJ_KIND_RWLOCK, job_write, job_write },
		{ SYNCOBJ_KIND_MONITOR, job_enter, job_enter },
	};
	enum {
		LENGTH = ARRAY_SIZE(links),
		LAST = LENGTH - 1
	};
	struct syncobj_cycle_step steps[LENGTH];
	struct syncobj *objs[LENGTH];
	struct peer *holders[LAST];
	char names[LENGTH][64];

	for (int i = 0; i < LENGTH; i++) {
		snprintf(names[i], sizeof(*names), "deadlock_test.%d.%d", getpid(), i);
		if (links[i].kind == SYNCOBJ_KIND_RWLOCK)
			MUST(syncobj_rwlock_open(&objs[i], names[i], route_flags(), 0600));
		else if (links[i].kind == SYNCOBJ_KIND_MONITOR)
			MUST(syncobj_monitor_open(&objs[i], names[i], route_flags(), 0600, 0));
		else
			MUST(syncobj_sem_open(&objs[i], names[i], route_flags() | SYNCOBJ_OWNED,
					      0600, 1));
	}
	ASSERT_EQ(0, links[LAST].hold(objs[LAST], 0));
	for (int i = LAST - 1; i >= 0; i--) {
		holders[i] = holding(links[i].hold, objs[i]);
		sleep_in(holders[i], links[i + 1].want, objs[i + 1]);
	}
	ASSERT_EQ(-EDEADLK, links[0].want(objs[0], 0));

	memset(steps, 0xff, sizeof(steps));
	ASSERT_EQ(LENGTH, syncobj_deadlock_cycle(objs[0], steps, 1));
	EXPECT_EQ(UINT32_MAX, steps[1].tid);
	ASSERT_EQ(LENGTH, syncobj_deadlock_cycle(objs[0], steps, LENGTH));
	for (int i = 0; i < LENGTH; i++) {
		EXPECT_EQ(info_of(objs[i]).id, steps[i].object);
		EXPECT_EQ(links[i].kind, steps[i].kind);
		EXPECT_STREQ(names[i], steps[i].name);
		EXPECT_EQ(getpid(), steps[i].pid);
		EXPECT_EQ(i ? peer_tid(holders[i - 1]) : gettid(), steps[i].tid);
	}
}

struct race {
	struct syncobj *mons[RACERS];
	long rounds;
	atomic_long arrivals;
	atomic_long victims;
};

/* Waking from a sleep would spread the racers out. */
static void line_up(struct race *race, long meeting)
{
	race->arrivals++;
	while (race->arrivals < meeting * RACERS)
		sched_yield();
}

static long close_the_ring(void *what, int64_t me)
{
	struct race *race = what;
	struct syncobj *own = race->mons[me], *next = race->mons[(me + 1) % RACERS];

	for (long round = 1; round <= race->rounds; round++) {
		int err;

		MUST(t_enter(own, FOREVER));
		line_up(race, 2 * round - 1);
		err = t_enter(next, FOREVER);
		race->victims += err == -EDEADLK;
		if (err != -EDEADLK)
			MUST(err ?: t_leave(next));
		MUST(t_leave(own));
		line_up(race, 2 * round);
		CHECK(race->victims == round);
	}
	return 0;
}

ROUTED_TEST(racing_closers_have_exactly_one_victim)
{
	struct race race = { .rounds = scaled(20, 60, 10000) };

	for (int i = 0; i < RACERS; i++)
		race.mons[i] = new_monitor(0, 0);
	ASSERT_EQ(0, run_peers(PEER_THREAD, RACERS, close_the_ring, &race));
	EXPECT_EQ(race.rounds, race.victims);
}

ROUTED_TEST(reader_waits_for_the_writer_ahead_of_it)
{
	for (int prefer = 0; prefer < 2; prefer++) {
		struct syncobj *rw = new_rwlock(prefer ? SYNCOBJ_PREFER_READERS : 0);
		struct syncobj *mon = new_monitor(0, 0);

		ASSERT_EQ(0, t_enter(mon, 0));
		sleep_in(holding(job_read, rw), job_enter, mon);
		sleep_in(peer_start(PEER_THREAD), job_write, rw);
		EXPECT_EQ(prefer ? 0 : -EDEADLK, t_read(rw, FOREVER));
		if (!prefer)
			EXPECT_EQ(3, cycle_length(rw));
	}
}

ROUTED_TEST(one_stuck_reader_is_enough_to_stop_a_writer)
{
	struct syncobj *rw = new_rwlock(0), *mon = new_monitor(0, 0);

	ASSERT_EQ(0, t_enter(mon, 0));
	holding(job_read, rw);
	sleep_in(holding(job_read, rw), job_enter, mon);
	EXPECT_EQ(-EDEADLK, t_write(rw, FOREVER));
}

ROUTED_TEST(permits_deadlock_only_when_every_holder_is_stuck)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 2), *mon = new_monitor(0, 0);
	struct peer *stuck = holding(take_unit, sem), *last = holding(take_unit, sem);
	struct peer *asker = holding(job_enter, mon);

	sleep_in(stuck, job_enter, mon);
	sleep_in(asker, take_unit, sem);
	ASSERT_EQ(-EDEADLK, peer_do(last, job_enter, mon, 0));
	ASSERT_EQ(0, peer_do(last, job_sem_post, sem, 1));
	ASSERT_EQ(0, peer_result(asker));
	EXPECT_EQ(-EDEADLK, peer_do(asker, take_unit, sem, 0));
}

ROUTED_TEST(request_for_permits_waits_for_a_larger_one)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED | SYNCOBJ_FIFO, 2), *mon = new_monitor(0, 0);

	ASSERT_EQ(0, t_enter(mon, 0));
	sleep_in(holding(take_unit, sem), job_enter, mon);
	peer_sleep_at(peer_start(PEER_THREAD), sem, job_sem_wait, sem, 2);
	EXPECT_EQ(1, state_of(sem).value);
	EXPECT_EQ(-EDEADLK, t_sem_wait(sem, 1, FOREVER));
}

ROUTED_TEST(counting_semaphore_is_never_in_a_cycle)
{
	struct syncobj *sem = new_sem(0, 1), *mon = new_monitor(0, 0);
	struct peer *asker = holding(job_enter, mon);

	sleep_in(holding(take_unit, sem), job_enter, mon);
	sleep_in(asker, take_unit, sem);
	ASSERT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(0, peer_result(asker));
}

ROUTED_TEST(wait_for_any_is_stuck_only_if_every_item_is)
{
	struct syncobj *own = new_monitor(0, 0), *a = new_monitor(0, 0), *b = new_monitor(0, 0);
	struct syncobj_wait_item *items = ITEMS({ a }, { b });
	struct peer *asker = holding(job_enter, own), *last = holding(job_enter, b);

	sleep_in(holding(job_enter, a), job_enter, own);
	peer_sleep_at(asker, b, job_wait_any, items, FOREVER);
	ASSERT_EQ(-EDEADLK, peer_do(last, job_enter, own, 0));
	peer_interrupt(asker, false);
	ASSERT_EQ(-EINTR, peer_result(asker));

	sleep_in(last, job_enter, own);
	EXPECT_EQ(-EDEADLK, peer_do(asker, job_wait_any, items, FOREVER));
	items[1].obj = new_event(0);
	peer_sleep_at(asker, a, job_wait_any, items, FOREVER);
	ASSERT_EQ(0, t_event_set(items[1].obj));
	EXPECT_EQ(1, peer_result(asker));
}

ROUTED_TEST(wait_for_all_is_stuck_if_one_item_is)
{
	struct syncobj *own = new_monitor(0, 0), *taken = new_monitor(0, 0);
	struct syncobj *spare = new_monitor(0, 0);
	struct syncobj_wait_item *items = ITEMS({ spare }, { new_event(0) }, { taken });
	struct peer *asker = holding(job_enter, own), *other = holding(job_enter, taken);

	peer_sleep_at(asker, taken, job_wait_all, items, FOREVER);
	ASSERT_EQ(-EDEADLK, peer_do(other, job_enter, own, 0));
	peer_interrupt(asker, false);
	ASSERT_EQ(-EINTR, peer_result(asker));

	sleep_in(other, job_enter, own);
	EXPECT_EQ(-EDEADLK, peer_do(asker, job_wait_all, items, FOREVER));
	EXPECT_EQ(0, state_of(spare).holders);
}

ROUTED_TEST(condition_waiter_joins_a_cycle_once_signalled)
{
	struct syncobj *outer = new_monitor(0, 0), *inner = new_monitor(0, 1);
	struct peer *waiter = holding(job_enter, outer), *signaller;

	ASSERT_EQ(0, peer_do(waiter, job_enter, inner, 0));
	sleep_in(waiter, job_wait, inner);
	signaller = holding(job_enter, inner);
	sleep_in(signaller, job_enter, outer);
	peer_interrupt(signaller, false);
	ASSERT_EQ(-EINTR, peer_result(signaller));

	ASSERT_EQ(0, peer_do(signaller, job_signal, inner, 0));
	ASSERT_EQ(-EDEADLK, peer_do(signaller, job_enter, outer, 0));
	ASSERT_EQ(0, peer_do(signaller, job_leave, inner, 0));
	EXPECT_EQ(0, peer_result(waiter));
}

static long wait_briefly(void *mon, int64_t timeout_ns)
{
	return t_wait(mon, 0, timeout_ns);
}

ROUTED_TEST(regaining_a_monitor_passes_the_error_on)
{
	struct peer *waiter = peer_start(PEER_THREAD), *other = peer_start(PEER_THREAD);
	bool regaining_closed_it = false;

	/* The time grows until the other thread is asleep before it runs out. */
	for (int64_t timeout = 20 * MS; !regaining_closed_it; timeout *= 2) {
		struct syncobj *outer = new_monitor(0, 0), *inner = new_monitor(SYNCOBJ_FIFO, 1);

		ASSERT_LT(timeout, 60000 * MS);
		ASSERT_EQ(0, peer_do(waiter, job_enter, outer, 0));
		ASSERT_EQ(0, peer_do(waiter, job_enter, inner, 0));
		sleep_in(other, job_enter, inner);
		peer_begin(waiter, wait_briefly, inner, timeout);
		ASSERT_EQ(0, peer_result(other));

		peer_begin(other, job_enter, outer, 0);
		AWAIT(peer_done(other) ||
		      (state_of(outer).waiters && task_state(peer_tid(other)) == 'S'));
		regaining_closed_it = state_of(inner).condition_waiters;
		ASSERT_EQ(-EDEADLK, peer_result(other));
		ASSERT_EQ(0, peer_do(other, job_leave, inner, 0));
		ASSERT_EQ(-ETIMEDOUT, peer_result(waiter));
	}
}

ROUTED_TEST(hoare_signaller_waits_for_the_thread_it_woke)
{
	struct syncobj *outer = new_monitor(0, 0), *inner = new_monitor(SYNCOBJ_HOARE, 1);
	struct peer *waiter = holding(job_enter, inner), *signaller = holding(job_enter, outer);

	sleep_in(waiter, job_wait, inner);
	ASSERT_EQ(0, peer_do(signaller, job_enter, inner, 0));
	peer_begin(signaller, job_signal, inner, 0);
	ASSERT_EQ(0, peer_result(waiter));
	ASSERT_EQ(-EDEADLK, peer_do(waiter, job_enter, outer, 0));
	ASSERT_EQ(0, peer_do(waiter, job_leave, inner, 0));
	EXPECT_EQ(0, peer_result(signaller));
}

#define RUNGS 6

struct rung {
	struct syncobj *obj;
	job_fn take[2], give;
};

/* Take some of the rungs, always upwards, and give them back in the same order. */
static long climb(void *what, int64_t me)
{
	const struct rung *rungs = what;
	unsigned int seed = me;

	for (long round = scaled(50, 150, 30000); round; round--) {
		int chosen = rand_r(&seed);

		for (int i = 0; i < RUNGS; i++) {
			if (chosen & (1 << i))
				MUST(rungs[i].take[rand_r(&seed) % 2](rungs[i].obj, 1));
		}
		if (round % 4 == 0)
			sched_yield();
		for (int i = 0; i < RUNGS; i++) {
			if (chosen & (1 << i))
				MUST(rungs[i].give(rungs[i].obj, 1));
		}
	}
	return 0;
}

ROUTED_TEST(ordered_locking_raises_no_alarm)
{
	struct rung rungs[RUNGS];

	for (int i = 0; i < RUNGS; i += 3) {
		unsigned int order = i ? SYNCOBJ_FIFO : 0;

		rungs[i] = (struct rung){ new_rwlock(order), { job_read, job_write }, job_unlock };
		rungs[i + 1] = (struct rung){ new_sem(order | SYNCOBJ_OWNED, 2),
					      { take_unit, take_unit },
					      job_sem_post };
		rungs[i + 2] =
			(struct rung){ new_monitor(order, 0), { job_enter, job_enter }, job_leave };
	}
	ASSERT_EQ(0, run_peers(PEER_THREAD, 6, climb, rungs));
	for (int i = 0; i < RUNGS; i++)
		EXPECT_EQ(0, state_of(rungs[i].obj).holders);
}

/* Thread i holds monitor i and waits for the next. The last monitor is the test's. */
ROUTED_TEST(search_reaches_exactly_its_bound)
{
	struct syncobj *mons[SYNCOBJ_MAX_CYCLE + 1];
	struct peer *peers[SYNCOBJ_MAX_CYCLE];

	for (int i = 0; i <= SYNCOBJ_MAX_CYCLE; i++)
		mons[i] = new_monitor(0, 0);
	ASSERT_EQ(0, t_enter(mons[SYNCOBJ_MAX_CYCLE], 0));
	for (int i = 0; i < SYNCOBJ_MAX_CYCLE; i++)
		peers[i] = holding(job_enter, mons[i]);
	for (int i = 0; i < SYNCOBJ_MAX_CYCLE; i++)
		peer_begin(peers[i], job_enter, mons[i + 1], 0);
	for (int i = 0; i < SYNCOBJ_MAX_CYCLE; i++)
		AWAIT(state_of(mons[i + 1]).waiters && task_state(peer_tid(peers[i])) == 'S');

	ASSERT_EQ(-EDEADLK, t_enter(mons[1], FOREVER));
	EXPECT_EQ(SYNCOBJ_MAX_CYCLE, cycle_length(mons[1]));
	EXPECT_EQ(-ETIMEDOUT, t_enter(mons[0], 50 * MS));
}

TEST_HARNESS_MAIN
