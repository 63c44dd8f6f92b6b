// SPDX-License-Identifier: GPL-2.0
/* Events, their adopters, and running something once. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

#include "compound.h"
#include "routed_holders.h"

#define WAITERS 3

static long abandon(void *ev, int64_t unused)
{
	return syncobj_event_abandon(acting(ev));
}

static void start_waiters(struct peer **waiters, struct syncobj *ev)
{
	for (int i = 0; i < WAITERS; i++) {
		waiters[i] = peer_start(PEER_THREAD);
		peer_sleep_at(waiters[i], ev, job_event_wait, ev, 0);
	}
}

ROUTED_TEST(manual_event_stays_set_until_reset)
{
	struct syncobj *ev = new_event(0);

	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
	EXPECT_EQ(-ETIMEDOUT, t_event_wait(ev, MS));
	EXPECT_EQ(-ETIMEDOUT, syncobj_event_wait_until(ev, CLOCK_MONOTONIC, now_ns() + MS));
	ASSERT_EQ(0, t_event_set(ev));
	for (int i = 0; i < 4; i++)
		EXPECT_EQ(0, t_event_wait(ev, 0));
	ASSERT_EQ(0, t_event_reset(ev));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
}

ROUTED_TEST(set_releases_every_waiter_even_if_reset_at_once)
{
	struct syncobj *ev = new_event(0);
	struct peer *waiters[WAITERS];

	start_waiters(waiters, ev);
	ASSERT_EQ(0, t_event_set(ev));
	ASSERT_EQ(0, t_event_reset(ev));
	ASSERT_EQ(0, state_of(ev).waiters);
	for (int i = 0; i < WAITERS; i++)
		EXPECT_EQ(0, peer_result(waiters[i]));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
}

ROUTED_TEST(auto_reset_releases_one_waiter_for_each_set)
{
	struct syncobj *ev = new_event(SYNCOBJ_AUTO_RESET);
	struct peer *waiters[WAITERS];

	start_waiters(waiters, ev);
	ASSERT_EQ(0, t_event_set(ev));
	ASSERT_EQ(0, peer_result(waiters[0]));
	ASSERT_EQ(WAITERS - 1, state_of(ev).waiters);
	for (int i = 1; i < WAITERS; i++)
		ASSERT_EQ(0, t_event_set(ev));
	for (int i = 1; i < WAITERS; i++)
		EXPECT_EQ(0, peer_result(waiters[i]));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
}

ROUTED_TEST(auto_reset_keeps_one_setting_for_the_next_waiter)
{
	struct syncobj *ev = new_event(SYNCOBJ_AUTO_RESET);
	struct peer *gone = peer_start(PEER_THREAD);

	peer_sleep_at(gone, ev, job_event_wait, ev, 0);
	peer_interrupt(gone, false);
	ASSERT_EQ(-EINTR, peer_result(gone));
	ASSERT_EQ(0, t_event_set(ev));
	ASSERT_EQ(0, t_event_set(ev));
	EXPECT_EQ(0, t_event_wait(ev, 0));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
}

ROUTED_TEST(event_has_one_adopter_whose_promise_ends_with_the_set)
{
	struct syncobj *ev = new_event(0);
	struct peer *other = peer_start(PEER_THREAD);

	EXPECT_EQ(-EPERM, syncobj_event_abandon(acting(ev)));
	ASSERT_EQ(0, peer_do(other, job_adopt, ev, 0));
	EXPECT_EQ(on_holder_route() ? -EBUSY : -EDEADLK, peer_do(other, job_adopt, ev, 0));
	ASSERT_EQ(0, t_event_reset(ev));
	EXPECT_EQ(-EBUSY, t_event_adopt(ev));
	EXPECT_EQ(-EPERM, syncobj_event_abandon(acting(ev)));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));

	ASSERT_EQ(0, t_event_set(ev));
	EXPECT_EQ(-EALREADY, t_event_adopt(ev));
	peer_exit(other);
	EXPECT_EQ(0, t_event_wait(ev, 0));
}

ROUTED_TEST(abandoning_or_dying_releases_the_sleepers)
{
	for (int dies = 0; dies < 2; dies++) {
		struct syncobj *ev = new_event(0);
		struct peer *adopter = peer_start(PEER_PROCESS), *waiters[WAITERS];

		ASSERT_EQ(0, peer_do(adopter, job_adopt, ev, 0));
		start_waiters(waiters, ev);
		if (dies)
			peer_kill(adopter);
		else
			ASSERT_EQ(0, peer_do(adopter, abandon, ev, 0));
		for (int i = 0; i < WAITERS; i++)
			EXPECT_EQ(-EOWNERDEAD, peer_result(waiters[i]));
		EXPECT_EQ(-EOWNERDEAD, t_event_wait(ev, 0));
	}
}

ROUTED_TEST(sleeper_hears_of_an_adopter_who_came_later)
{
	struct syncobj *ev = new_event(0);
	struct peer *adopter = peer_start(PEER_THREAD), *waiter = peer_start(PEER_THREAD);

	peer_sleep_at(waiter, ev, job_event_wait, ev, 0);
	ASSERT_EQ(0, peer_do(adopter, job_adopt, ev, 0));
	peer_exit(adopter);
	EXPECT_EQ(-EOWNERDEAD, peer_result(waiter));
}

ROUTED_TEST(death_without_sleepers_is_found_and_adopting_clears_it)
{
	struct syncobj *ev = new_event(0);
	struct peer *adopter = peer_start(PEER_THREAD);

	ASSERT_EQ(0, peer_do(adopter, job_adopt, ev, 0));
	peer_exit(adopter);
	EXPECT_EQ(-EOWNERDEAD, t_event_wait(ev, 0));
	ASSERT_EQ(0, t_event_adopt(ev));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
	ASSERT_EQ(0, t_event_set(ev));
	EXPECT_EQ(0, t_event_wait(ev, 0));
}

/* In shared memory. */
struct setup {
	struct syncobj *ev;
	int failures;
	bool hang;
	atomic_int runs;
	atomic_int running;
	atomic_int errors;
	bool ready;
};

static struct setup *new_setup(int failures)
{
	struct setup *setup = shared_alloc(sizeof(*setup));

	setup->ev = new_event(0);
	setup->failures = failures;
	return setup;
}

static int initialise(void *arg)
{
	struct setup *setup = arg;
	int run = ++setup->runs;

	while (setup->hang && run == 1)
		pause();
	CHECK(++setup->running == 1);
	sched_yield();
	setup->ready = run > setup->failures;
	setup->running--;
	return setup->ready ? 0 : -EIO;
}

static long run_once(void *what, int64_t timeout_ns)
{
	struct setup *setup = what;

	return syncobj_once(acting(setup->ev), initialise, setup, timeout_ns);
}

ROUTED_TEST(once_runs_again_only_after_a_failure)
{
	struct setup *setup = new_setup(1);

	EXPECT_EQ(-EINVAL, syncobj_once(new_event(SYNCOBJ_AUTO_RESET), initialise, setup, 0));
	EXPECT_EQ(-EINVAL, syncobj_once(acting(setup->ev), NULL, NULL, 0));
	EXPECT_EQ(-EIO, run_once(setup, FOREVER));
	EXPECT_EQ(0, run_once(setup, FOREVER));
	EXPECT_EQ(0, run_once(setup, FOREVER));
	EXPECT_EQ(2, setup->runs);
}

ROUTED_TEST(once_is_taken_over_from_a_dead_initialiser)
{
	struct setup *setup = new_setup(0);
	struct peer *victim = peer_start(PEER_PROCESS), *heirs[WAITERS];

	setup->hang = true;
	peer_begin(victim, run_once, setup, FOREVER);
	AWAIT(setup->runs == 1);
	EXPECT_EQ(-EAGAIN, run_once(setup, 0));
	EXPECT_EQ(-ETIMEDOUT, run_once(setup, MS));
	for (int i = 0; i < WAITERS; i++) {
		heirs[i] = peer_start(PEER_THREAD);
		peer_sleep_at(heirs[i], setup->ev, run_once, setup, FOREVER);
	}
	peer_kill(victim);
	for (int i = 0; i < WAITERS; i++)
		EXPECT_EQ(0, peer_result(heirs[i]));
	EXPECT_EQ(2, setup->runs);
}

static int exit_thread(void *unused)
{
	pthread_exit(NULL);
}

static int cancel_thread(void *unused)
{
	pthread_cancel(pthread_self());
	pthread_testcancel();
	return 0;
}

static void run_again(void *setup)
{
	CHECK(!run_once(setup, 0));
}

/* The handler runs while the thread is alive, so no death can have freed the event. */
static void unwind_out_of(int (*init)(void *unused), struct setup *setup)
{
	pthread_cleanup_push(run_again, setup);
	syncobj_once(acting(setup->ev), init, NULL, 0);
	pthread_cleanup_pop(false);
}

static void *exit_in_once(void *setup)
{
	unwind_out_of(exit_thread, setup);
	return NULL;
}

static void *be_cancelled_in_once(void *setup)
{
	unwind_out_of(cancel_thread, setup);
	return NULL;
}

ROUTED_TEST(unwinding_out_of_once_is_a_failed_run)
{
	void *(*const threads[])(void *) = { exit_in_once, be_cancelled_in_once };

	for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
		struct setup *setup = new_setup(0);
		pthread_t thread;

		ASSERT_EQ(0, pthread_create(&thread, NULL, threads[i], setup));
		ASSERT_EQ(0, pthread_join(thread, NULL));
		EXPECT_EQ(1, setup->runs);
	}
}

static long race_through(void *what, int64_t unused)
{
	for (struct setup **next = what; *next; next++) {
		while (run_once(*next, FOREVER) == -EIO)
			(*next)->errors++;
		CHECK((*next)->ready);
	}
	return 0;
}

ROUTED_TEST(racing_callers_succeed_once)
{
	struct setup *setups[61] = {};

	for (int i = 0; i < ARRAY_SIZE(setups) - 1; i++)
		setups[i] = new_setup(i % 3);
	ASSERT_EQ(0, run_peers(PEER_THREAD, 4, race_through, setups));
	for (int i = 0; setups[i]; i++) {
		EXPECT_EQ(setups[i]->failures + 1, setups[i]->runs);
		EXPECT_EQ(setups[i]->failures, setups[i]->errors);
	}
}

TEST(once_gives_up_on_a_word_that_is_both_adopted_and_abandoned)
{
	struct setup *setup = new_setup(0);
	struct syncobj_event_page *page = map_pages_of(setup->ev);

	ASSERT_EQ(0, peer_do(peer_start(PEER_THREAD), job_adopt, setup->ev, 0));
	page->word |= SYNCOBJ_WORD_SET | SYNCOBJ_WORD_DEAD;
	EXPECT_EQ(-EAGAIN, run_once(setup, 0));
}

TEST_HARNESS_MAIN
