// SPDX-License-Identifier: GPL-2.0
/* Mesa conditions in the mapping: spinners, and signals that make no system call. */
#include <sched.h>

#include "baseline.h"
#include "routed.h"
#include "spinner.h"

/* A timeout that has passed at once, so that a wait only says whether it was signalled. */
#define AT_ONCE 1

static struct syncobj *mon;

/* clang-format off */
FIXTURE(mesa) {};
/* clang-format on */

FIXTURE_SETUP(mesa)
{
	mon = new_monitor(0, 2);
	MUST(job_enable_spinning(mon, 0));
}

FIXTURE_TEARDOWN(mesa)
{
}

#define MESA_TEST(name) TEST_F_TIMEOUT(mesa, name, TEST_LIMIT)

static struct peer *start_owner(void)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	MUST(peer_do(peer, job_enter, mon, 0));
	return peer;
}

static struct peer *start_spinner(uint32_t cond)
{
	struct peer *peer = start_owner();

	MUST(peer_do(peer, job_spin, mon, cond));
	return peer;
}

static long repair_and_leave(int ret)
{
	return (ret == -EOWNERDEAD ? t_repaired(mon) : ret) ?: t_leave(mon);
}

static long job_wait_and_leave(void *unused, int64_t cond)
{
	return repair_and_leave(t_wait(mon, cond, FOREVER));
}

static struct peer *start_sleeper(void)
{
	struct peer *peer = start_owner();

	peer_block(peer, job_wait_and_leave, mon, 0);
	return peer;
}

static long job_pass_through(void *unused, int64_t ignored)
{
	return repair_and_leave(t_enter(mon, FOREVER));
}

static struct peer *start_entrant(void)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	peer_block(peer, job_pass_through, mon, 0);
	return peer;
}

/* End a spinner's wait. */
static bool was_signalled(struct peer *spinner)
{
	long ret = peer_do(spinner, job_sleep, mon, AT_ONCE);

	CHECK(!ret || ret == -ETIMEDOUT);
	MUST(peer_do(spinner, job_leave, mon, 0));
	return !ret;
}

static void signal_from_outside(void)
{
	MUST(t_enter(mon, FOREVER) ?: t_signal(mon, 0) ?: t_leave(mon));
}

/* What the released library does. */
static long signal_by_ioctl(unsigned long cmd)
{
	CHECK(conditions_page(mon).monitor.conditions & 1);
	return bare_ioctl(fd_of(mon), cmd, 0);
}

static long job_signal_and_exit(void *unused, int64_t broadcast)
{
	forbid_system_calls();
	_exit(broadcast ? t_broadcast(mon, 0) : t_signal(mon, 0));
}

/* The owner dies in the monitor, which its signal must outlive. */
static bool signals_without_system_call(struct peer *owner, bool broadcast)
{
	peer_begin(owner, job_signal_and_exit, NULL, broadcast);
	return child_succeeded(peer_tid(owner)) && !job_pass_through(NULL, 0);
}

MESA_TEST(signal_to_a_spinner_makes_no_system_call)
{
	for (int broadcast = 0; broadcast < 2; broadcast++) {
		struct peer *elsewhere = start_spinner(1), *spinner = start_spinner(0);

		ASSERT_TRUE(signals_without_system_call(start_owner(), broadcast));
		EXPECT_FALSE(was_signalled(elsewhere));
		EXPECT_TRUE(was_signalled(spinner));
	}
}

/* The broadcaster dies at its first system call. */
MESA_TEST(broadcast_reaches_all_or_none)
{
	struct peer *spinner = start_spinner(0), *owner, *entrant;

	start_sleeper();
	owner = start_owner();
	entrant = start_entrant();
	peer_begin(owner, job_signal_and_exit, NULL, true);
	ASSERT_FALSE(child_succeeded(peer_tid(owner)));
	EXPECT_EQ(0, peer_result(entrant));
	EXPECT_EQ(1, state_of(mon).condition_waiters);
	EXPECT_FALSE(was_signalled(spinner));
}

static long job_wait_without_kernel(void *unused, int64_t ignored)
{
	forbid_system_calls();
	_exit(t_wait(mon, 0, FOREVER));
}

/* Or else it could be given the signal of a spinner that was dead when that was made. */
MESA_TEST(nobody_spins_behind_a_spinner)
{
	for (int signalled = 0; signalled < 2; signalled++) {
		struct peer *spinner = start_spinner(0), *next = peer_start(PEER_PROCESS);

		if (signalled)
			signal_from_outside();
		MUST(peer_do(next, job_enable_spinning, mon, 0) ?:
								  peer_do(next, job_enter, mon, 0));
		peer_begin(next, job_wait_without_kernel, NULL, 0);
		ASSERT_FALSE(child_succeeded(peer_tid(next)));
		EXPECT_EQ(0, conditions_page(mon).spinners[1]);
		ASSERT_EQ(0, job_pass_through(NULL, 0));
		EXPECT_EQ(signalled, was_signalled(spinner));
	}
}

/* It could be killed and waited for while it is still in the count. */
MESA_TEST(stopped_sleeper_is_signalled_by_the_kernel)
{
	NEEDS_MODULE("hearing of a stop at once");
	struct peer *sleeper = start_sleeper();

	ASSERT_EQ(0, t_enter(mon, 0));
	start_entrant();
	EXPECT_FALSE(conditions_page(mon).sleepers[0] & SYNCOBJ_WORD_WAKE);
	peer_stop(sleeper);
	EXPECT_TRUE(conditions_page(mon).sleepers[0] & SYNCOBJ_WORD_WAKE);
	peer_continue(sleeper);
	AWAIT(!(conditions_page(mon).sleepers[0] & SYNCOBJ_WORD_ROUTED));
}

MESA_TEST(signal_behind_an_entrant_makes_no_system_call)
{
	for (int broadcast = 1; broadcast >= 0; broadcast--) {
		struct peer *first = start_sleeper(), *second = start_sleeper();
		struct peer *owner = start_owner(), *entrant = start_entrant();

		ASSERT_TRUE(signals_without_system_call(owner, broadcast));
		ASSERT_EQ(!broadcast, state_of(mon).condition_waiters);
		EXPECT_EQ(0, peer_result(entrant));
		EXPECT_EQ(0, peer_result(first));
		if (broadcast)
			EXPECT_EQ(0, peer_result(second));
	}
}

MESA_TEST(sleeper_is_signalled_before_an_earlier_spinner)
{
	struct peer *spinner = start_spinner(0), *sleeper = start_sleeper();

	EXPECT_EQ(1, state_of(mon).condition_waiters);
	signal_from_outside();
	EXPECT_EQ(0, peer_result(sleeper));
	EXPECT_FALSE(was_signalled(spinner));
}

MESA_TEST(dead_spinner_absorbs_no_signal)
{
	struct peer *dead = start_spinner(0), *live = start_spinner(0);

	peer_kill(dead);
	signal_from_outside();
	EXPECT_TRUE(was_signalled(live));
	EXPECT_EQ(0, conditions_page(mon).spinners[0]);
}

MESA_TEST(signal_to_a_lone_dead_spinner_is_forgotten)
{
	peer_kill(start_spinner(0));
	signal_from_outside();
	EXPECT_FALSE(was_signalled(start_spinner(0)));
}

/* The sleeper dies after its count was lowered, and before the kernel has caught up. */
MESA_TEST(dead_sleeper_absorbs_no_signal)
{
	struct peer *spinner = start_spinner(0), *sleeper = start_sleeper(), *entrant;

	ASSERT_EQ(0, t_enter(mon, 0));
	entrant = start_entrant();
	ASSERT_EQ(0, t_signal(mon, 0));
	peer_kill(sleeper);
	ASSERT_EQ(0, t_leave(mon));
	EXPECT_EQ(0, peer_result(entrant));
	EXPECT_TRUE(was_signalled(spinner));
}

MESA_TEST(signalled_spinners_death_wakes_a_later_sleeper)
{
	struct peer *spinner = start_spinner(0), *sleeper;

	signal_from_outside();
	sleeper = start_sleeper();
	peer_kill(spinner);
	EXPECT_EQ(0, peer_result(sleeper));
}

MESA_TEST(ioctls_reach_a_spinner)
{
	for (int broadcast = 0; broadcast < 2; broadcast++) {
		struct peer *elsewhere = start_spinner(1);
		struct peer *first = start_spinner(0), *second = start_spinner(0);

		/* A visit rewrites the bits that the released library tests. */
		EXPECT_EQ(0, state_of(mon).waiters);
		ASSERT_EQ(0, t_enter(mon, 0));
		ASSERT_EQ(0, signal_by_ioctl(broadcast ? SYNCOBJ_IOC_MONITOR_BROADCAST :
							 SYNCOBJ_IOC_MONITOR_SIGNAL));
		ASSERT_EQ(0, t_leave(mon));
		EXPECT_FALSE(was_signalled(elsewhere));
		EXPECT_TRUE(was_signalled(first));
		EXPECT_EQ(broadcast, was_signalled(second));
	}
}

MESA_TEST(signal_and_leave_hands_the_monitor_to_a_spinner)
{
	for (int bare = 0; bare < 2; bare++) {
		struct peer *spinner = start_spinner(0), *entrant;

		ASSERT_EQ(0, t_enter(mon, 0));
		entrant = start_entrant();
		ASSERT_EQ(0, bare ? signal_by_ioctl(SYNCOBJ_IOC_MONITOR_SIGNAL_LEAVE) :
				    t_signal_leave(mon, 0));
		ASSERT_EQ(-EAGAIN, t_enter(mon, 0));
		EXPECT_FALSE(peer_done(entrant));
		EXPECT_TRUE(was_signalled(spinner));
		EXPECT_EQ(0, peer_result(entrant));
	}
}

MESA_TEST(depth_survives_a_timeout)
{
	for (int depth = 0; depth < 3; depth++)
		ASSERT_EQ(0, t_enter(mon, 0));
	ASSERT_EQ(0, job_spin(mon, 0));
	EXPECT_EQ(0, state_of(mon).holders);
	EXPECT_EQ(-ETIMEDOUT, job_sleep(mon, MS));
	EXPECT_EQ(3, state_of(mon).value);
	ASSERT_EQ(0, syncobj_set_waiting(mon, SYNCOBJ_SPIN_ONLY));
	EXPECT_EQ(-ETIMEDOUT, t_wait(mon, 0, MS / 10));
	EXPECT_EQ(3, state_of(mon).value);
	EXPECT_EQ(0, conditions_page(mon).spinners[0]);
}

MESA_TEST(spinner_that_sleeps_outlasts_a_handler_and_a_stop)
{
	struct peer *spinner = start_spinner(0);

	peer_block(spinner, job_sleep, mon, FOREVER);
	peer_interrupt(spinner, true);
	peer_stop(spinner);
	signal_from_outside();
	peer_continue(spinner);
	EXPECT_EQ(0, peer_result(spinner));
	EXPECT_EQ(0, peer_do(spinner, job_leave, mon, 0));
}

MESA_TEST(monitors_that_hand_off_have_no_spinners)
{
	static const unsigned int options[] = { SYNCOBJ_HOARE, SYNCOBJ_FIFO, SYNCOBJ_PRIO_INHERIT };

	for (size_t i = 0; i < ARRAY_SIZE(options); i++) {
		if (!is_offered(options[i]))
			continue;
		mon = new_monitor(options[i], 1);
		ASSERT_EQ(0, job_enable_spinning(mon, 0));
		EXPECT_EQ(0, conditions_page(mon).enabled);
	}
}

static long job_signal_and_enter(void *other, int64_t unused)
{
	return t_enter(mon, FOREVER) ?: t_signal(mon, 0) ?: t_enter(other, FOREVER);
}

/* The waiter holds another monitor, which its signaller then asks for. */
static long close_cycle_behind_signal(struct peer *signaller)
{
	struct syncobj *other = new_monitor(0, 0);
	struct peer *waiter = peer_start(PEER_THREAD);

	MUST(peer_do(waiter, job_enter, other, 0) ?: peer_do(waiter, job_enter, mon, 0));
	peer_begin(signaller, job_signal_and_enter, other, 0);
	AWAIT_WAITERS(mon, 1);
	start_entrant();
	peer_begin(waiter, job_wait, mon, 0);
	return peer_result(signaller);
}

MESA_TEST(deadlock_behind_a_signal_is_found)
{
	EXPECT_EQ(-EDEADLK, close_cycle_behind_signal(peer_start(PEER_THREAD)));
}

/* Where the kernel can be preempted, the signaller runs as soon as the waiter lets go. */
MESA_TEST(deadlock_is_found_before_the_waiter_sleeps)
{
	const struct sched_param urgent = { 1 };
	struct peer *signaller;

	stay_on_this_cpu();
	signaller = peer_start(PEER_THREAD);
	if (sched_setscheduler(peer_tid(signaller), SCHED_FIFO, &urgent))
		SKIP(return, "needs a real-time priority");
	EXPECT_EQ(-EDEADLK, close_cycle_behind_signal(signaller));
}

TEST_HARNESS_MAIN
