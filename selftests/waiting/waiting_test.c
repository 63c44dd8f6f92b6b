// SPDX-License-Identifier: GPL-2.0
/* The ways in which a wait can end, for every kind of wait. */
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

#include "baseline.h"
#include "routed_holders.h"
#include "wait_kinds.h"

#define BRIEFLY	     (2 * MS)
#define MANY_SIGNALS (20 * MS)
#define AN_HOUR	     (3600000 * MS)

struct subject {
	const struct wait_kind *kind;
	struct syncobj *obj;
	clockid_t clock;
};

static long job_timed_wait(void *what, int64_t timeout_ns)
{
	const struct subject *subject = what;
	int64_t start = now_ns();
	long ret = subject->kind->wait(subject->obj, timeout_ns);

	CHECK(ret != -ETIMEDOUT || now_ns() - start >= timeout_ns);
	return ret;
}

static long job_wait_until(void *what, int64_t from_now)
{
	const struct subject *subject = what;
	int64_t deadline = now_on(subject->clock) + from_now;
	long ret = subject->kind->wait_until(acting(subject->obj), subject->clock, deadline);

	CHECK(ret != -ETIMEDOUT || now_on(subject->clock) >= deadline);
	return ret;
}

ROUTED_TEST(try_and_timeout_consume_nothing)
{
	struct peer *peer = peer_start(PEER_THREAD);

	for_each_wait_kind(kind) {
		struct subject subject = { kind, .obj = kind->make(0) };

		EXPECT_FOR(kind, -EINVAL, peer_do(peer, kind->wait, subject.obj, -2));
		EXPECT_FOR(kind, -EAGAIN, peer_do(peer, kind->wait, subject.obj, 0));
		EXPECT_FOR(kind, -ETIMEDOUT, peer_do(peer, job_timed_wait, &subject, BRIEFLY));
		EXPECT_FOR(kind, 1, state_of(subject.obj).counters.timeouts);
		/* The longest timeout must not wrap round into the past. */
		peer_block(peer, kind->wait, subject.obj, INT64_MAX);
		MUST(kind->release(subject.obj, 0));
		EXPECT_FOR(kind, 0, peer_result(peer));
	}
}

static void expect_deadlines(struct __test_metadata *_metadata, clockid_t clock)
{
	struct peer *peer = peer_start(PEER_THREAD);

	for_each_wait_kind(kind) {
		struct subject subject = { kind, kind->make(0), clock };

		EXPECT_FOR(kind, -ETIMEDOUT, peer_do(peer, job_wait_until, &subject, -MS));
		EXPECT_FOR(kind, -ETIMEDOUT, peer_do(peer, job_wait_until, &subject, BRIEFLY));
		peer_begin(peer, job_wait_until, &subject, AN_HOUR);
		AWAIT_WAITERS(subject.obj, 1);
		MUST(kind->release(subject.obj, 0));
		EXPECT_FOR(kind, 0, peer_result(peer));
		if (kind->fleeting)
			continue;
		MUST(peer_do(peer, kind->release, subject.obj, 0));
		EXPECT_FOR(kind, -EINVAL, kind->wait_until(subject.obj, CLOCK_BOOTTIME, 0));
		EXPECT_FOR(kind, 0, peer_do(peer, job_wait_until, &subject, -MS));
	}
}

ROUTED_TEST(monotonic_deadline)
{
	expect_deadlines(_metadata, CLOCK_MONOTONIC);
}

ROUTED_TEST(realtime_deadline)
{
	expect_deadlines(_metadata, CLOCK_REALTIME);
}

ROUTED_TEST(handler_interrupts_unless_it_restarts)
{
	struct peer *first = peer_start(PEER_THREAD), *second = peer_start(PEER_THREAD);

	for_each_wait_kind(kind) {
		struct syncobj *obj = kind->make(0);

		peer_block(first, kind->wait, obj, FOREVER);
		peer_block(second, kind->wait, obj, AN_HOUR);
		peer_interrupt(first, false);
		EXPECT_FOR(kind, -EINTR, peer_result(first));
		peer_interrupt(second, true);
		AWAIT_WAITERS(obj, 1);
		MUST(kind->release(obj, 0));
		EXPECT_FOR(kind, 0, peer_result(second));
	}
}

static bool done_despite_handler(struct peer *peer)
{
	peer_interrupt(peer, true);
	return peer_done(peer);
}

static bool done_despite_stop(struct peer *peer)
{
	peer_stop(peer);
	peer_continue(peer);
	return peer_done(peer);
}

/* A wait that started its time afresh after each of these would never end. */
ROUTED_TEST(restart_and_stop_resume_with_the_time_left)
{
	struct subject subjects[16], *subject = subjects;
	struct peer *peer;

	for_each_wait_kind(kind) {
		ASSERT_LT(subject, subjects + ARRAY_SIZE(subjects));
		*subject++ = (struct subject){ kind, .obj = kind->make(0) };
	}
	peer = peer_start(PEER_PROCESS);
	while (subject-- > subjects) {
		peer_begin(peer, job_timed_wait, subject, MANY_SIGNALS);
		AWAIT(done_despite_handler(peer));
		EXPECT_FOR(subject->kind, -ETIMEDOUT, peer_result(peer));
		peer_begin(peer, job_timed_wait, subject, MANY_SIGNALS);
		AWAIT(done_despite_stop(peer));
		EXPECT_FOR(subject->kind, -ETIMEDOUT, peer_result(peer));
	}
}

ROUTED_TEST(killed_waiter_leaves_the_line)
{
	struct peer *survivor = peer_start(PEER_THREAD);

	for_each_wait_kind(kind) {
		struct syncobj *obj = kind->make(SYNCOBJ_FIFO);
		struct peer *victim = peer_start(PEER_PROCESS);

		peer_block(victim, kind->wait, obj, FOREVER);
		peer_block(survivor, kind->wait, obj, FOREVER);
		peer_kill(victim);
		MUST(kind->release(obj, 0));
		EXPECT_FOR(kind, 0, peer_result(survivor));
		EXPECT_FOR(kind, 0, state_of(obj).waiters);
	}
}

struct race {
	struct syncobj *sem;
	long posts;
	atomic_long taken;
	atomic_bool over;
};

static void post_at_any_moment(struct race *race)
{
	int64_t end = now_ns() + scaled(50, 150, 30000) * MS;

	do {
		int64_t moment = now_ns() + race->posts++ % 64 * 500;

		while (syncobj_sem_value(race->sem))
			sched_yield();
		while (now_ns() < moment)
			;
		MUST(t_sem_post(race->sem, 1));
	} while (now_ns() < end);
	race->over = true;
}

/* Most waits have expired by the time they queue. The rest sleep, for the sake of one CPU. */
static long job_race(void *what, int64_t worker)
{
	struct race *race = what;

	if (!worker)
		post_at_any_moment(race);
	for (long i = 0; !race->over; i++) {
		int err = t_sem_wait(race->sem, 1, i % 32 ? 1 : 50000);

		CHECK(!err || err == -ETIMEDOUT);
		race->taken += !err;
	}
	return 0;
}

ROUTED_TEST(grant_racing_a_timeout_conserves_units)
{
	struct race race = { .sem = new_sem(SYNCOBJ_FIFO, 0) };

	ASSERT_EQ(0, run_peers(PEER_THREAD, 2, job_race, &race));
	EXPECT_EQ(race.posts, race.taken + syncobj_sem_value(race.sem));
}

/* The waiter cannot run, so it wakes to find its time up, a signal pending and a grant. */
ROUTED_TEST(grant_outranks_a_timeout_and_a_signal)
{
	const struct sched_param urgent = { .sched_priority = 1 };
	struct syncobj *sem = new_sem(SYNCOBJ_FIFO, 0);
	struct peer *peer;
	int64_t end;

	stay_on_this_cpu();
	peer = peer_start(PEER_THREAD);
	if (sched_setscheduler(0, SCHED_FIFO, &urgent) && errno == EPERM)
		SKIP(return, "may not use real-time priorities");

	peer_begin(peer, wait_kinds->wait, sem, 50 * MS);
	AWAIT(state_of(sem).waiters || peer_done(peer));
	for (end = now_ns() + 50 * MS; now_ns() < end;)
		;
	MUST(tgkill(getpid(), peer_tid(peer), SIGUSR1));
	ASSERT_EQ(0, t_sem_post(sem, 1));
	/* If the peer did get to run before the post, it failed and left the unit. */
	EXPECT_EQ(peer_result(peer) ? 1 : 0, state_of(sem).value);
}

static int visit_nothing(const void *msg, size_t len, void *arg)
{
	return -ENOMSG;
}

static int initialise_nothing(void *arg)
{
	return -ENOMSG;
}

ROUTED_TEST(compound_calls_take_deadlines)
{
	struct syncobj *q = new_queue(0, 1, 1), *ev = new_event(0);
	struct peer *adopter = peer_start(PEER_THREAD);
	char byte = 'x';
	struct syncobj_msg msg = { &byte, 1, 1 };
	int64_t deadline = now_ns() + 5 * MS;

	EXPECT_EQ(-ETIMEDOUT,
		  syncobj_queue_recv_batch_until(q, &msg, 1, 0, CLOCK_MONOTONIC, deadline));
	EXPECT_GE(now_ns(), deadline);
	EXPECT_EQ(1, syncobj_queue_send_batch_until(q, &msg, 1, 0, CLOCK_REALTIME, 0));
	EXPECT_EQ(-ETIMEDOUT, syncobj_queue_send_batch_until(q, &msg, 1, 0, CLOCK_REALTIME, 0));
	EXPECT_EQ(-ENOMSG, syncobj_queue_for_each_until(q, visit_nothing, NULL, CLOCK_REALTIME, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_for_each_until(q, visit_nothing, NULL, CLOCK_TAI, 0));

	ASSERT_EQ(0, peer_do(adopter, job_adopt, ev, 0));
	EXPECT_EQ(-ETIMEDOUT,
		  syncobj_once_until(acting(ev), initialise_nothing, NULL, CLOCK_REALTIME, 0));
	peer_exit(adopter);
	EXPECT_EQ(-ENOMSG,
		  syncobj_once_until(acting(ev), initialise_nothing, NULL, CLOCK_REALTIME, 0));
}

/* A bare ioctl knows nothing of a handle's policy. */
static long job_enter_by_library(void *mon, int64_t timeout_ns)
{
	return syncobj_monitor_enter(acting(mon), timeout_ns);
}

static struct syncobj *new_monitor_with_policy(unsigned int policy)
{
	struct syncobj *mon = new_monitor(0, 0);

	MUST(syncobj_set_waiting(mon, policy));
	return mon;
}

ROUTED_TEST(blocking_policies_sleep)
{
	struct peer *peer = peer_start(PEER_THREAD);

	for (unsigned int policy = SYNCOBJ_TWO_PHASE; policy <= SYNCOBJ_BLOCK_AT_ONCE; policy++) {
		struct syncobj *mon = new_monitor_with_policy(policy);

		EXPECT_EQ(-EINVAL, syncobj_set_waiting(mon, SYNCOBJ_SPIN_ONLY + 1));
		ASSERT_EQ(0, t_enter(mon, 0));
		peer_block(peer, job_enter_by_library, mon, FOREVER);
		AWAIT(task_state(peer_tid(peer)) == 'S');
		ASSERT_EQ(0, t_leave(mon));
		EXPECT_EQ(0, peer_result(peer));
	}
}

ROUTED_TEST(spin_only_keeps_running_and_sees_timeouts_and_deaths)
{
	NEEDS_MODULE("spinning in the kernel");
	struct syncobj *mon = new_monitor_with_policy(SYNCOBJ_SPIN_ONLY);
	struct peer *holder = peer_start(PEER_PROCESS), *spinner = peer_start(PEER_PROCESS);
	int64_t cpu_time;
	clockid_t clock;

	ASSERT_EQ(0, clock_getcpuclockid(peer_tid(spinner), &clock));
	ASSERT_EQ(0, peer_do(holder, job_enter, mon, 0));
	EXPECT_EQ(-ETIMEDOUT, peer_do(spinner, job_enter_by_library, mon, BRIEFLY));
	peer_block(spinner, job_enter_by_library, mon, FOREVER);
	cpu_time = now_on(clock);
	AWAIT(now_on(clock) > cpu_time + 20 * MS);
	peer_kill(holder);
	EXPECT_EQ(-EOWNERDEAD, peer_result(spinner));
}

TEST_HARNESS_MAIN
