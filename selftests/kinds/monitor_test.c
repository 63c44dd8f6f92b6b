// SPDX-License-Identifier: GPL-2.0
/* Monitors: re-entry, the signalling disciplines, and waiters who are disturbed. */
#include <signal.h>

#include "routed_holders.h"

#define for_each_discipline(flags) \
	for (unsigned int flags = 0; flags <= SYNCOBJ_HOARE; flags += SYNCOBJ_HOARE)

/* Who was inside, in order. Shared, and guarded by the monitor. */
static char *visits;

static struct syncobj *new_watched_monitor(unsigned int flags)
{
	visits = shared_alloc(16);
	return new_monitor(flags, 2);
}

static long sign_and_leave(struct syncobj *mon, char name)
{
	visits[strlen(visits)] = name;
	return t_leave(mon);
}

static long job_visit(void *mon, int64_t name)
{
	return t_enter(mon, FOREVER) ?: sign_and_leave(mon, name);
}

static long job_wait_and_sign(void *mon, int64_t name)
{
	return t_wait(mon, 0, FOREVER) ?: sign_and_leave(mon, name);
}

static struct peer *start_waiter(struct syncobj *mon, job_fn job, int64_t arg)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	MUST(peer_do(peer, job_enter, mon, 0));
	peer_block(peer, job, mon, arg);
	return peer;
}

static struct peer *start_visitor(struct syncobj *mon, char name)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	peer_block(peer, job_visit, mon, name);
	return peer;
}

static void signal_from_outside(struct syncobj *mon, uint32_t cond)
{
	MUST(t_enter(mon, FOREVER));
	MUST(t_signal(mon, cond));
	MUST(t_leave(mon));
}

/* Return: how many levels the caller held. */
static long job_unwind(void *mon, int64_t unused)
{
	long depth = 0;

	while (!t_leave(mon))
		depth++;
	return depth;
}

ROUTED_TEST(is_free_after_the_last_leave)
{
	struct syncobj *mon = new_monitor(0, 0);
	struct peer *peer = peer_start(PEER_THREAD);

	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, t_enter(mon, 0));
	peer_block(peer, job_enter, mon, 0);
	for (int depth = 3; depth; depth--) {
		EXPECT_EQ(depth, state_of(mon).value);
		EXPECT_EQ(1, state_of(mon).waiters);
		ASSERT_EQ(0, t_leave(mon));
	}
	EXPECT_EQ(0, peer_result(peer));
}

ROUTED_TEST(refuses_strangers_and_unknown_conditions)
{
	struct syncobj *mon = new_monitor(0, 2);

	ASSERT_EQ(0, t_enter(mon, 0));
	EXPECT_EQ(-EINVAL, t_wait(mon, 2, FOREVER));
	EXPECT_EQ(-EINVAL, t_signal(mon, 2));
	EXPECT_EQ(-EINVAL, t_broadcast(mon, 64));
	EXPECT_EQ(-EINVAL, t_signal_leave(mon, UINT32_MAX));
	ASSERT_EQ(0, t_leave(mon));
	ASSERT_EQ(0, peer_do(peer_start(PEER_THREAD), job_enter, mon, 0));
	EXPECT_EQ(-EPERM, t_leave(mon));
	EXPECT_EQ(-EPERM, t_wait(mon, 0, FOREVER));
	EXPECT_EQ(-EPERM, t_signal(mon, 0));
	EXPECT_EQ(-EPERM, t_broadcast(mon, 0));
	EXPECT_EQ(-EPERM, t_signal_leave(mon, 0));
	EXPECT_EQ(-EPERM, t_repaired(mon));
	EXPECT_EQ(1, state_of(mon).value);
}

ROUTED_TEST(mesa_signaller_continues_and_wakes_one)
{
	struct syncobj *mon = new_watched_monitor(0);
	struct peer *other_condition = start_waiter(mon, job_wait, 1);
	struct peer *first = start_waiter(mon, job_wait_and_sign, 'a');

	start_waiter(mon, job_wait_and_sign, 'b');
	ASSERT_EQ(0, t_enter(mon, 0));
	ASSERT_EQ(0, t_signal(mon, 0));
	EXPECT_EQ(2, state_of(mon).condition_waiters);
	EXPECT_EQ(0, state_of(mon).counters.wakeups);
	ASSERT_EQ(0, sign_and_leave(mon, 'S'));
	EXPECT_EQ(0, peer_result(first));
	EXPECT_STREQ("Sa", visits);
	signal_from_outside(mon, 1);
	EXPECT_EQ(0, peer_result(other_condition));
}

/* The waiters are a and b, the signaller is S, and e is at the entry before the signal. */
static const char *order_after(unsigned int flags, int (*signal)(struct syncobj *, uint32_t))
{
	struct syncobj *mon = new_watched_monitor(flags);
	struct peer *first = start_waiter(mon, job_wait_and_sign, 'a');
	struct peer *second = start_waiter(mon, job_wait_and_sign, 'b');
	struct peer *entrant;

	MUST(t_enter(mon, 0));
	entrant = start_visitor(mon, 'e');
	MUST(signal(mon, 0));
	if (signal != t_signal_leave)
		MUST(sign_and_leave(mon, 'S'));
	MUST(peer_result(entrant));
	MUST(peer_result(first));
	if (signal == t_broadcast)
		MUST(peer_result(second));
	else
		CHECK(state_of(mon).condition_waiters == 1);
	return visits;
}

ROUTED_TEST(mesa_waiters_join_the_entry_line)
{
	EXPECT_STREQ("Sea", order_after(SYNCOBJ_FIFO, t_signal));
	EXPECT_STREQ("Seab", order_after(SYNCOBJ_FIFO, t_broadcast));
}

ROUTED_TEST(hoare_runs_waiters_then_signaller_then_entrants)
{
	EXPECT_STREQ("aSe", order_after(SYNCOBJ_HOARE, t_signal));
	EXPECT_STREQ("abSe", order_after(SYNCOBJ_HOARE, t_broadcast));
}

ROUTED_TEST(signal_and_leave_passes_the_monitor_on)
{
	for_each_discipline(flags)
		EXPECT_STREQ("ae", order_after(flags, t_signal_leave));
}

ROUTED_TEST(inner_signal_and_leave_keeps_the_monitor)
{
	for_each_discipline(flags) {
		struct syncobj *mon = new_watched_monitor(flags);
		struct peer *waiter = start_waiter(mon, job_wait_and_sign, 'a');

		ASSERT_EQ(0, t_enter(mon, 0) ?: t_enter(mon, 0));
		ASSERT_EQ(0, t_signal_leave(mon, 0));
		ASSERT_EQ(0, sign_and_leave(mon, 'S'));
		EXPECT_EQ(0, peer_result(waiter));
		EXPECT_STREQ(flags ? "aS" : "Sa", visits);
	}
}

ROUTED_TEST(signal_without_a_waiter_is_forgotten)
{
	for_each_discipline(flags) {
		struct syncobj *mon = new_monitor(flags, 1);

		ASSERT_EQ(0, t_enter(mon, 0));
		EXPECT_EQ(0, t_signal(mon, 0));
		EXPECT_EQ(0, t_broadcast(mon, 0));
		EXPECT_EQ(-ETIMEDOUT, t_wait(mon, 0, MS));
		EXPECT_EQ(0, t_signal_leave(mon, 0));
		EXPECT_EQ(0, state_of(mon).holders);
	}
}

static long job_wait_deeply(void *mon, int64_t timeout_ns)
{
	long ret = t_enter(mon, 0) ?: t_enter(mon, 0) ?: t_wait(mon, 0, timeout_ns);

	CHECK(job_unwind(mon, 0) == 3);
	return ret;
}

ROUTED_TEST(depth_survives_a_wait_and_a_signal)
{
	for_each_discipline(flags) {
		struct syncobj *mon = new_monitor(flags, 1);
		struct peer *waiter = start_waiter(mon, job_wait_deeply, FOREVER);

		ASSERT_EQ(0, t_enter(mon, 0) ?: t_enter(mon, 0));
		ASSERT_EQ(0, t_signal(mon, 0));
		EXPECT_EQ(2, job_unwind(mon, 0));
		EXPECT_EQ(0, peer_result(waiter));
	}
}

ROUTED_TEST(wait_of_no_time_never_lets_go)
{
	struct syncobj *mon = new_watched_monitor(SYNCOBJ_FIFO);

	ASSERT_EQ(0, t_enter(mon, 0));
	start_visitor(mon, 'e');
	EXPECT_EQ(-EAGAIN, t_wait(mon, 0, 0));
	EXPECT_STREQ("", visits);
}

ROUTED_TEST(timeout_waits_to_regain_the_monitor)
{
	struct syncobj *mon = new_monitor(SYNCOBJ_FIFO, 1);
	struct peer *waiter = peer_start(PEER_PROCESS), *holder = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(waiter, job_enter, mon, 0));
	peer_block(holder, job_enter, mon, 0);
	peer_begin(waiter, job_wait_deeply, mon, MS);
	ASSERT_EQ(0, peer_result(holder));
	AWAIT(!state_of(mon).condition_waiters);
	EXPECT_EQ(1, state_of(mon).waiters);
	ASSERT_EQ(0, peer_do(holder, job_leave, mon, 0));
	EXPECT_EQ(-ETIMEDOUT, peer_result(waiter));
}

ROUTED_TEST(interruption_waits_to_regain_the_monitor)
{
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *waiter = start_waiter(mon, job_wait_deeply, FOREVER);

	ASSERT_EQ(0, t_enter(mon, 0));
	peer_interrupt(waiter, false);
	AWAIT(!state_of(mon).condition_waiters);
	/* Regaining it cannot be interrupted. */
	peer_interrupt(waiter, false);
	AWAIT_WAITERS(mon, 1);
	ASSERT_EQ(0, t_leave(mon));
	EXPECT_EQ(-EINTR, peer_result(waiter));
}

ROUTED_TEST(stopped_waiter_loses_no_signal)
{
	for_each_discipline(flags) {
		struct syncobj *mon = new_monitor(flags, 1);
		struct peer *waiter = start_waiter(mon, job_wait_deeply, FOREVER);
		struct peer *signaller = peer_start(PEER_THREAD);

		peer_stop(waiter);
		ASSERT_EQ(1, state_of(mon).condition_waiters);
		ASSERT_EQ(0, peer_do(signaller, job_enter, mon, 0));
		peer_begin(signaller, job_signal, mon, 0);
		AWAIT(!state_of(mon).condition_waiters);
		peer_continue(waiter);
		EXPECT_EQ(0, peer_result(signaller));
		EXPECT_EQ(0, peer_do(signaller, job_leave, mon, 0));
		EXPECT_EQ(0, peer_result(waiter));
		peer_exit(signaller);
	}
}

static _Atomic bool *in_handler;

static void linger(int sig)
{
	*in_handler = true;
	AWAIT(!*in_handler);
}

ROUTED_TEST(waiter_in_a_handler_loses_no_signal)
{
	in_handler = shared_alloc(sizeof(*in_handler));
	for (int restart = 0; restart < 2; restart++) {
		struct sigaction action = { .sa_handler = linger,
					    .sa_flags = restart ? SA_RESTART : 0 };
		struct syncobj *mon = new_monitor(0, 1);
		struct peer *waiter;

		ASSERT_EQ(0, sigaction(SIGURG, &action, NULL));
		waiter = start_waiter(mon, job_wait_deeply, FOREVER);
		ASSERT_EQ(0, kill(peer_tid(waiter), SIGURG));
		AWAIT(*in_handler);
		signal_from_outside(mon, 0);
		/* It holds nobody up meanwhile. */
		EXPECT_EQ(0, t_enter(mon, 0) ?: t_leave(mon));
		*in_handler = false;
		EXPECT_EQ(0, peer_result(waiter));
	}
}

ROUTED_TEST(killed_waiter_passes_its_signal_on)
{
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *first = start_waiter(mon, job_wait, 0);
	struct peer *second = start_waiter(mon, job_wait, 0);

	ASSERT_EQ(0, t_enter(mon, 0));
	ASSERT_EQ(0, t_signal(mon, 0));
	peer_kill(first);
	ASSERT_EQ(0, t_leave(mon));
	EXPECT_EQ(0, peer_result(second));
}

ROUTED_TEST(dead_waiter_absorbs_no_signal)
{
	for_each_discipline(flags) {
		struct syncobj *mon = new_monitor(flags, 1);
		struct peer *first = start_waiter(mon, job_wait, 0);
		struct peer *second = start_waiter(mon, job_wait_deeply, FOREVER);

		peer_kill(first);
		signal_from_outside(mon, 0);
		EXPECT_EQ(0, peer_result(second));
	}
}

ROUTED_TEST(hoare_signaller_hears_that_its_waiter_died)
{
	struct syncobj *mon = new_monitor(SYNCOBJ_HOARE, 1);
	struct peer *waiter = start_waiter(mon, job_wait, 0);
	struct peer *signaller = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(signaller, job_enter, mon, 0));
	peer_begin(signaller, job_signal, mon, 0);
	ASSERT_EQ(0, peer_result(waiter));
	peer_kill(waiter);
	EXPECT_EQ(-EOWNERDEAD, peer_result(signaller));
	EXPECT_EQ(1, peer_do(signaller, job_unwind, mon, 0));
}

ROUTED_TEST(dead_owner_outranks_a_signal)
{
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *waiter = start_waiter(mon, job_wait, 0);
	struct peer *signaller = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(signaller, job_enter, mon, 0));
	ASSERT_EQ(0, peer_do(signaller, job_signal, mon, 0));
	peer_kill(signaller);
	EXPECT_EQ(-EOWNERDEAD, peer_result(waiter));
	EXPECT_EQ(1, peer_do(waiter, job_unwind, mon, 0));
}

/* Return: the result of entering, which left @depth levels held. */
static int guarded_return(struct syncobj *mon, int64_t timeout_ns, uint32_t depth)
{
	SYNCOBJ_GUARD(guard, acting(mon), timeout_ns);

	CHECK(state_of(mon).value == depth);
	return guard.err;
}

ROUTED_TEST(guard_leaves_exactly_what_it_entered)
{
	struct syncobj *mon = new_monitor(0, 0);
	struct peer *peer = peer_start(PEER_PROCESS);

	for (;;) {
		SYNCOBJ_GUARD(guard, acting(mon), 0);

		EXPECT_EQ(0, guard.err);
		EXPECT_EQ(0, guarded_return(mon, 0, 2));
		EXPECT_EQ(-EINVAL, guarded_return(mon, -2, 1));
		EXPECT_EQ(1, state_of(mon).value);
		break;
	}
	ASSERT_EQ(0, state_of(mon).holders);
	ASSERT_EQ(0, peer_do(peer, job_enter, mon, 0));
	EXPECT_EQ(-EAGAIN, guarded_return(mon, 0, 1));
	peer_kill(peer);
	EXPECT_EQ(-EOWNERDEAD, guarded_return(mon, 0, 1));
	EXPECT_EQ(0, state_of(mon).holders);
}

TEST_HARNESS_MAIN
