// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance, as the scheduler reports it. A query would bring a boost up to date,
 * so none comes between a cause and the check of its effect.
 */
#include <sys/resource.h>

#include "baseline.h"
#include "compound.h"
#include "inheriting.h"
#include "users.h"

#define BOOSTED (SCHED_RR | SCHED_RESET_ON_FORK)

static void hand_over(struct peer *owner, struct syncobj *mon, struct peer *waiter)
{
	MUST(peer_do(owner, job_leave, mon, 0));
	MUST(peer_result(waiter));
}

static int reported_boost(struct syncobj *mon)
{
	struct syncobj_party holder;
	struct syncobj_state state;

	CHECK(syncobj_query(mon, &state, &holder, 1) == 1);
	return SYNCOBJ_PARTY_BOOST(holder.flags);
}

TEST(option_is_there_or_is_refused_as_too_new)
{
	const unsigned int flags = SYNCOBJ_CREATE | SYNCOBJ_PRIO_INHERIT;
	bool offered = module_has(SYNCOBJ_FEATURE_PRIO_INHERIT);
	struct syncobj *obj;

	EXPECT_EQ(offered ? 0 : -EOPNOTSUPP, syncobj_monitor_open(&obj, NULL, flags, 0600, 1));
	EXPECT_EQ(offered ? -EINVAL : -EOPNOTSUPP, syncobj_rwlock_open(&obj, NULL, flags, 0600));
	EXPECT_EQ(-EINVAL, syncobj_rwlock_open(&obj, NULL, SYNCOBJ_CREATE | SYNCOBJ_HOARE, 0600));
}

INHERIT_TEST(owner_is_boosted_until_its_outermost_leave)
{
	for (unsigned int flags = 0; flags <= SYNCOBJ_FIFO; flags += SYNCOBJ_FIFO) {
		struct syncobj *mon = new_inheriting(flags);
		struct peer *owner = start_owner(PEER_PROCESS, mon), *waiter;

		EXPECT_EQ(0, reported_boost(mon));
		ASSERT_EQ(0, peer_do(owner, job_enter, mon, 0));
		waiter = boost(owner, mon, HIGH);
		EXPECT_EQ(BOOSTED, policy_of(owner));
		EXPECT_EQ(HIGH, reported_boost(mon));
		ASSERT_EQ(0, peer_do(owner, job_leave, mon, 0));
		EXPECT_EQ(HIGH, priority_of(owner));
		hand_over(owner, mon, waiter);
		EXPECT_EQ(SCHED_OTHER, policy_of(owner));
		EXPECT_EQ(SCHED_FIFO, policy_of(waiter));
	}
}

INHERIT_TEST(plain_monitor_and_less_urgent_waiter_change_nothing)
{
	struct syncobj *plain = new_monitor(0, 0), *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, plain);

	ASSERT_EQ(0, peer_do(owner, job_enter, mon, 0));
	peer_sleep_at(start_real_time(PEER_THREAD, HIGH), plain, job_enter, plain, 0);
	peer_sleep_at(peer_start(PEER_THREAD), mon, job_enter, mon, 0);
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
	schedule_as(peer_tid(owner), SCHED_FIFO, MIDDLE);
	peer_sleep_at(start_real_time(PEER_THREAD, LOW), mon, job_enter, mon, 0);
	EXPECT_EQ(SCHED_FIFO, policy_of(owner));
	EXPECT_EQ(MIDDLE, priority_of(owner));
}

INHERIT_TEST(most_urgent_waiter_counts_until_it_gives_up_or_dies)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, mon);
	struct peer *low = boost(owner, mon, LOW), *high = boost(owner, mon, HIGH);
	struct peer *middle = start_real_time(PEER_PROCESS, MIDDLE);

	peer_sleep_at(middle, mon, job_enter, mon, 0);
	EXPECT_EQ(HIGH, priority_of(owner));
	give_up(high);
	EXPECT_EQ(MIDDLE, priority_of(owner));
	peer_kill(middle);
	EXPECT_EQ(LOW, priority_of(owner));
	peer_stop(low);
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
	peer_continue(low);
	AWAIT(priority_of(owner) == LOW);
}

INHERIT_TEST(each_monitor_takes_back_only_what_it_lent)
{
	struct syncobj *first = new_inheriting(0), *second = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, first), *low, *high;

	ASSERT_EQ(0, peer_do(owner, job_enter, second, 0));
	low = boost(owner, first, LOW);
	high = boost(owner, second, HIGH);
	hand_over(owner, second, high);
	EXPECT_EQ(LOW, priority_of(owner));
	hand_over(owner, first, low);
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
}

#define LINKS 4

/* Each peer holds its own monitor, and all but the first wait for the one before. */
static void make_chain(struct syncobj **mons, struct peer **peers)
{
	for (int i = 0; i < LINKS; i++) {
		mons[i] = new_inheriting(0);
		peers[i] = start_owner(PEER_THREAD, mons[i]);
		if (i)
			peer_sleep_at(peers[i], mons[i - 1], job_enter, mons[i - 1], 0);
	}
}

INHERIT_TEST(boost_follows_a_chain_and_moves_a_waiter_up_its_line)
{
	struct syncobj *mons[LINKS];
	struct peer *peers[LINKS], *low;

	make_chain(mons, peers);
	low = boost(peers[0], mons[0], LOW);
	boost(peers[0], mons[LINKS - 1], HIGH);
	for (int i = 0; i < LINKS; i++)
		EXPECT_EQ(HIGH, priority_of(peers[i]));
	hand_over(peers[0], mons[0], peers[1]);
	EXPECT_FALSE(peer_done(low));
	EXPECT_EQ(SCHED_OTHER, policy_of(peers[0]));
	EXPECT_EQ(HIGH, priority_of(peers[1]));
}

static long job_outlast_and_look(void *mon, int64_t tid)
{
	CHECK(t_enter(mon, FOREVER) == -EINTR);
	return job_priority(NULL, tid);
}

/* On one CPU, the waiter looks before any thread of the chain has run again. */
INHERIT_TEST(waiter_takes_its_boost_back_from_the_whole_chain)
{
	struct peer *peers[LINKS], *waiter;
	struct syncobj *mons[LINKS];

	stay_on_this_cpu();
	make_chain(mons, peers);
	waiter = start_real_time(PEER_THREAD, HIGH);
	peer_begin(waiter, job_outlast_and_look, mons[LINKS - 1], peer_tid(peers[0]));
	AWAIT(priority_of(peers[0]) == HIGH);
	peer_interrupt(waiter, false);
	EXPECT_EQ(0, peer_result(waiter));
}

static long job_compute_while_boosted(void *unused, int64_t unused_too)
{
	while (!job_priority(NULL, 0))
		;
	while (job_priority(NULL, 0))
		;
	return 0;
}

/* The two have one CPU and one priority, and the owner never sleeps. */
INHERIT_TEST(waiter_times_out_beside_a_busy_owner)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner, *waiter;

	stay_on_this_cpu();
	owner = start_owner(PEER_THREAD, mon);
	waiter = start_real_time(PEER_THREAD, HIGH);
	schedule_as(0, SCHED_FIFO, HIGHEST);
	peer_begin(owner, job_compute_while_boosted, NULL, 0);
	/* A wait may run out before it has slept. */
	AWAIT(({
		peer_begin(waiter, job_enter_for, mon, 10 * MS);
		AWAIT(peer_done(waiter));
		EXPECT_EQ(-ETIMEDOUT, peer_result(waiter));
		EXPECT_EQ(SCHED_OTHER, policy_of(owner));
		peer_done(owner);
	}));
}

INHERIT_TEST(dead_owner_passes_the_monitor_on)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_PROCESS, mon);
	struct peer *low = boost(owner, mon, LOW), *high = boost(owner, mon, HIGH);

	peer_kill(owner);
	EXPECT_EQ(-EOWNERDEAD, peer_result(high));
	EXPECT_EQ(SCHED_FIFO, policy_of(high));
	peer_exit(high);
	EXPECT_EQ(-EOWNERDEAD, peer_result(low));
}

static long job_exec_busy_loop(void *unused, int64_t unused_too)
{
	return MUST(execlp("sh", "sh", "-c", "while :; do :; done", NULL));
}

INHERIT_TEST(exec_ends_the_boost_even_of_a_busy_program)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner, *waiter;

	stay_on_this_cpu();
	owner = start_owner(PEER_PROCESS, mon);
	waiter = boost(owner, mon, HIGH);
	schedule_as(0, SCHED_FIFO, HIGHEST);
	peer_begin(owner, job_exec_busy_loop, NULL, 0);
	AWAIT(peer_done(waiter));
	EXPECT_EQ(-EOWNERDEAD, peer_result(waiter));
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
	peer_kill(owner);
}

static long job_policy_of_child(void *unused, int64_t type)
{
	struct peer *child = peer_start(type);
	int policy = policy_of(child);

	peer_exit(child);
	return policy;
}

INHERIT_TEST(child_and_new_thread_get_no_boost)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_PROCESS, mon);

	boost(owner, mon, HIGH);
	EXPECT_EQ(SCHED_OTHER, peer_do(owner, job_policy_of_child, NULL, PEER_PROCESS));
	EXPECT_EQ(SCHED_OTHER, peer_do(owner, job_policy_of_child, NULL, PEER_THREAD));
	EXPECT_EQ(HIGH, priority_of(owner));
}

/* A policy of -1 stands for sched_setparam(). */
struct setting {
	int policy;
	int priority;
};

static long job_choose(void *what, int64_t unused)
{
	const struct setting *setting = what;
	const struct sched_param param = { .sched_priority = setting->priority };

	return setting->policy < 0 ? sched_setparam(0, &param) :
				     sched_setscheduler(0, setting->policy, &param);
}

/* clang-format off */
static struct change {
	const char *name;
	uid_t user;
	struct setting before, chosen, after;
} changes[] = {
	{ "a batch policy", 0, { SCHED_OTHER, 0 }, { SCHED_BATCH, 0 }, { SCHED_BATCH, 0 } },
	{ "a lower priority", 0, { SCHED_OTHER, 0 }, { SCHED_FIFO, LOW }, { SCHED_FIFO, LOW } },
	{ "a higher priority", 0, { SCHED_OTHER, 0 }, { SCHED_RR, HIGHEST }, { SCHED_RR, HIGHEST } },
	{ "only a priority", 0, { SCHED_FIFO, LOW }, { -1, MIDDLE }, { SCHED_FIFO, MIDDLE } },
	{ "no change", 0, { SCHED_FIFO, LOW }, { -1, HIGH }, { SCHED_FIFO, LOW } },
	{ "a part of the boost", ALICE, { SCHED_OTHER, 0 }, { -1, MIDDLE }, { SCHED_OTHER, 0 } },
	{ "a way out of idling", ALICE, { SCHED_IDLE, 0 }, { SCHED_RESET_ON_FORK, 0 },
	  { SCHED_IDLE, 0 } },
};

/* clang-format on */

static void expect_change(struct __test_metadata *_metadata, struct change *change)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_PROCESS, mon), *waiter;

	ASSERT_EQ(0, peer_do(owner, job_choose, &change->before, 0));
	if (change->user)
		peer_do(owner, job_become_user, NULL, change->user);
	waiter = boost(owner, mon, HIGH);
	EXPECT_FOR(change, 0, peer_do(owner, job_choose, &change->chosen, 0));
	hand_over(owner, mon, waiter);
	EXPECT_FOR(change, change->after.policy, policy_of(owner));
	EXPECT_FOR(change, change->after.priority, priority_of(owner));
}

INHERIT_TEST(policy_chosen_meanwhile_stays_if_the_owner_has_the_right_to_it)
{
	const struct rlimit none = {};

	if (geteuid())
		SKIP(return, "needs root");
	ASSERT_EQ(0, setrlimit(RLIMIT_RTPRIO, &none));
	ASSERT_EQ(0, setrlimit(RLIMIT_NICE, &none));
	for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
		expect_change(_metadata, &changes[i]);
}

INHERIT_TEST(nice_value_stays_whenever_it_was_set)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, mon), *waiter;

	ASSERT_EQ(0, setpriority(PRIO_PROCESS, peer_tid(owner), 5));
	give_up(boost(owner, mon, HIGH));
	EXPECT_EQ(5, getpriority(PRIO_PROCESS, peer_tid(owner)));
	waiter = boost(owner, mon, HIGH);
	ASSERT_EQ(0, setpriority(PRIO_PROCESS, peer_tid(owner), 7));
	hand_over(owner, mon, waiter);
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
	EXPECT_EQ(7, getpriority(PRIO_PROCESS, peer_tid(owner)));
}

/* Return: a real-time thread that sleeps on the condition. */
static struct peer *start_condition_waiter(struct syncobj *mon)
{
	struct peer *waiter = start_real_time(PEER_THREAD, HIGH);

	MUST(peer_do(waiter, job_enter, mon, 0));
	peer_sleep_at(waiter, mon, job_wait, mon, 0);
	return waiter;
}

INHERIT_TEST(condition_waiter_lends_only_once_it_is_signalled)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *waiter = start_condition_waiter(mon), *owner = start_owner(PEER_THREAD, mon);

	EXPECT_EQ(0, reported_boost(mon));
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
	ASSERT_EQ(0, peer_do(owner, job_signal, mon, 0));
	EXPECT_EQ(HIGH, priority_of(owner));
	hand_over(owner, mon, waiter);
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
}

INHERIT_TEST(interrupted_condition_waiter_lends_while_it_regains_the_monitor)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *waiter = start_condition_waiter(mon), *owner = start_owner(PEER_THREAD, mon);

	peer_interrupt(waiter, false);
	AWAIT(priority_of(owner) == HIGH);
	ASSERT_EQ(0, peer_do(owner, job_leave, mon, 0));
	EXPECT_EQ(-EINTR, peer_result(waiter));
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
}

INHERIT_TEST(condition_wait_ends_a_boost_and_a_hoare_signaller_lends_one)
{
	struct syncobj *mon = new_inheriting(SYNCOBJ_HOARE);
	struct peer *owner = start_owner(PEER_THREAD, mon), *signaller = boost(owner, mon, HIGH);

	peer_begin(owner, job_wait, mon, 0);
	ASSERT_EQ(0, peer_result(signaller));
	AWAIT(policy_of(owner) == SCHED_OTHER);
	peer_begin(signaller, job_signal, mon, 0);
	ASSERT_EQ(0, peer_result(owner));
	AWAIT(priority_of(owner) == HIGH);
	hand_over(owner, mon, signaller);
	EXPECT_EQ(SCHED_OTHER, policy_of(owner));
}

INHERIT_TEST(wait_for_any_lends_to_every_owner)
{
	struct syncobj *first = new_inheriting(0), *second = new_inheriting(0);
	struct peer *one = start_owner(PEER_THREAD, first), *two = start_owner(PEER_THREAD, second);
	struct syncobj_wait_item *items = ITEMS({ first }, { second });
	struct peer *waiter = start_real_time(PEER_THREAD, HIGH);

	peer_begin(waiter, job_wait_any, items, FOREVER);
	AWAIT(priority_of(one) == HIGH && priority_of(two) == HIGH);
	hand_over(two, second, waiter);
	EXPECT_EQ(1, peer_result(waiter));
	EXPECT_EQ(SCHED_OTHER, policy_of(one));
	EXPECT_EQ(SCHED_OTHER, policy_of(two));
}

INHERIT_TEST(wait_for_all_lends_to_one_owner_after_another)
{
	struct syncobj *first = new_inheriting(0), *second = new_inheriting(0);
	struct peer *one = start_owner(PEER_THREAD, first), *two = start_owner(PEER_THREAD, second);
	struct syncobj_wait_item *items = ITEMS({ first }, { second });
	struct peer *waiter = start_real_time(PEER_THREAD, HIGH);

	peer_begin(waiter, job_wait_all, items, FOREVER);
	AWAIT(priority_of(one) == HIGH);
	EXPECT_EQ(SCHED_OTHER, policy_of(two));
	ASSERT_EQ(0, peer_do(one, job_leave, first, 0));
	EXPECT_EQ(SCHED_OTHER, policy_of(one));
	AWAIT(priority_of(two) == HIGH);
	hand_over(two, second, waiter);
	EXPECT_EQ(SCHED_OTHER, policy_of(two));
}

INHERIT_TEST(boost_crosses_pid_namespaces_both_ways)
{
	struct syncobj *theirs = new_inheriting(0), *ours = new_inheriting(0);
	struct peer *outer = start_owner(PEER_THREAD, ours), *inner;
	struct peer *waiter = start_real_time(PEER_THREAD, LOW);

	if (unshare(CLONE_NEWPID))
		SKIP(return, "may not make a PID namespace");
	inner = start_owner(PEER_PROCESS, theirs);
	ASSERT_EQ(1, peer_tid(inner));
	peer_begin(waiter, job_enter, theirs, 0);
	AWAIT(peer_do(inner, job_priority, NULL, 0) == LOW);
	peer_begin(inner, job_enter, ours, 0);
	AWAIT(priority_of(outer) == LOW);
}

/* Return: the priority of @named while a real-time thread waits on a word with its @id. */
static int priority_if_named(struct syncobj *mon, struct peer *named, uint64_t id)
{
	struct syncobj_monitor_page *page = map_pages_of(mon);

	page->owner = id;
	peer_sleep_at(start_real_time(PEER_THREAD, HIGH), mon, job_enter, mon, 0);
	CHECK(state_of(mon).holders == 1);
	return priority_of(named);
}

TEST(forged_word_boosts_only_a_process_that_maps_the_monitor)
{
	struct syncobj *mapped = new_inheriting(0), *plain = new_monitor(0, 0);
	struct syncobj_monitor_page *page = map_pages_of(plain);
	struct peer *named = start_owner(PEER_PROCESS, plain);

	if (!may_use_real_time())
		SKIP(return, "may not use real-time priorities");
	EXPECT_EQ(0, priority_if_named(new_inheriting(0), named, page->owner));
	EXPECT_EQ(HIGH, priority_if_named(mapped, named, page->owner));
}

TEST_HARNESS_MAIN
