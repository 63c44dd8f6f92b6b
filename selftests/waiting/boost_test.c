// SPDX-License-Identifier: GPL-2.0
/* A boost ends with its cause, however it was passed on, and leaves its owner as it was. */
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "baseline.h"
#include "chance.h"
#include "compound.h"
#include "for_holder.h"
#include "inheriting.h"
#include "users.h"

#define SWITCH "/sys/module/syncobj/parameters/boost_unprivileged"

#define THREADS	  7
#define MAX_LINKS 64

/* Each owns a monitor. Its waits can also end with @stop, so no cycle is a deadlock. */
static struct node {
	struct peer *peer;
	struct syncobj *mon, *stop;
	int own_priority;
	unsigned int awaited; /* a bit for each node */
} nodes[THREADS];

static void start_node(struct node *node, int priority)
{
	node->mon = new_inheriting(0);
	node->stop = new_event(SYNCOBJ_AUTO_RESET);
	node->peer = start_owner(PEER_THREAD, node->mon);
	node->own_priority = priority;
	if (priority)
		schedule_as(peer_tid(node->peer), SCHED_FIFO, priority);
}

static long job_wait_for_others(void *what, int64_t unused)
{
	struct syncobj_wait_item items[THREADS + 2] = {};
	struct node *node = what;
	int count = 0;

	for (int i = 0; i < THREADS; i++) {
		if (node->awaited & 1 << i)
			items[count++].obj = nodes[i].mon;
	}
	items[count].obj = node->stop;
	return job_wait_any(items, FOREVER) - count;
}

static void begin_waiting(struct node *node, unsigned int awaited)
{
	node->awaited = awaited;
	peer_sleep_at(node->peer, node->stop, job_wait_for_others, node, 0);
}

static void stop_waiting(struct node *node)
{
	MUST(t_event_set(node->stop));
	CHECK(!peer_result(node->peer));
	node->awaited = 0;
}

/* The highest priority of its own that any thread has, from which waits lead to this one. */
static int priority_due(int to, unsigned int seen)
{
	int best = nodes[to].own_priority;

	seen |= 1 << to;
	for (int from = 0; from < THREADS; from++) {
		if ((nodes[from].awaited & 1 << to) && !(seen & 1 << from)) {
			int priority = priority_due(from, seen);

			best = priority > best ? priority : best;
		}
	}
	return best;
}

static bool each_has_its_due(void)
{
	for (int i = 0; i < THREADS; i++) {
		if (nodes[i].peer && priority_of(nodes[i].peer) != priority_due(i, 0))
			return false;
	}
	return true;
}

/* On one CPU, nothing but the waiter runs between its signal and its look. */
static long job_outlast_and_look(void *mon, int64_t unused)
{
	CHECK(t_enter(mon, FOREVER) == -EINTR);
	return each_has_its_due();
}

INHERIT_TEST(waiter_takes_its_boost_back_from_a_cycle)
{
	struct peer *waiter;

	stay_on_this_cpu();
	for (int i = 0; i < 3; i++)
		start_node(&nodes[i], 0);
	begin_waiting(&nodes[0], 1 << 1 | 1 << 2);
	begin_waiting(&nodes[1], 1 << 0);
	waiter = start_real_time(PEER_THREAD, HIGH);
	peer_begin(waiter, job_outlast_and_look, nodes[0].mon, 0);
	AWAIT(priority_of(nodes[1].peer) == HIGH && priority_of(nodes[2].peer) == HIGH);
	peer_interrupt(waiter, false);
	EXPECT_TRUE(peer_result(waiter));
}

INHERIT_TEST(last_link_of_a_chain_lends_its_own_priority)
{
	struct syncobj *mons[MAX_LINKS + 1];
	struct peer *owners[MAX_LINKS + 1];

	for (int i = 0; i <= MAX_LINKS; i++) {
		mons[i] = new_inheriting(0);
		owners[i] = start_owner(PEER_THREAD, mons[i]);
	}
	schedule_as(peer_tid(owners[MAX_LINKS - 1]), SCHED_FIFO, LOW);
	for (int i = 0; i < MAX_LINKS; i++)
		peer_sleep_at(owners[i], mons[i + 1], job_enter, mons[i + 1], FOREVER);
	peer_sleep_at(start_real_time(PEER_THREAD, HIGH), mons[0], job_enter, mons[0], FOREVER);
	AWAIT(priority_of(owners[MAX_LINKS - 1]) == HIGH);
	/* A query is a visit, which brings the boost up to date. */
	state_of(mons[MAX_LINKS]);
	EXPECT_EQ(LOW, priority_of(owners[MAX_LINKS]));
}

static long job_enter_for_holder(void *mon, int64_t unused)
{
	return syncobj_monitor_enter(handle_for(open_holder(0), mon), FOREVER);
}

/* A holder's wait is never a deadlock, even for what the calling thread holds. */
INHERIT_TEST(thread_does_not_keep_up_its_own_boost)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, mon);

	peer_sleep_at(owner, mon, job_enter_for_holder, mon, 0);
	give_up(boost(owner, mon, HIGH));
	AWAIT(policy_of(owner) == SCHED_OTHER);
}

INHERIT_TEST(each_thread_has_the_priority_of_those_who_wait_for_it_and_no_more)
{
	static const int priorities[THREADS] = { HIGH, MIDDLE, LOW };

	chance_start();
	for (int i = 0; i < THREADS; i++)
		start_node(&nodes[i], priorities[i]);
	for (long step = scaled(80, 300, 30000); step; step--) {
		int i = below(THREADS);
		unsigned int others = (1 << below(THREADS) | 1 << below(THREADS)) & ~(1 << i);

		/* The ordinary ones mostly wait, so that there are cycles for the rest to leave. */
		if (!nodes[i].awaited && others)
			begin_waiting(&nodes[i], others);
		else if (nodes[i].awaited && (priorities[i] || one_in(3)))
			stop_waiting(&nodes[i]);
		AWAIT(each_has_its_due());
	}
}

INHERIT_TEST(boost_follows_a_sleeper_that_is_lowered_from_outside)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, mon), *waiter = boost(owner, mon, HIGH);

	AWAIT(task_state(peer_tid(waiter)) == 'S');
	schedule_as(peer_tid(waiter), SCHED_FIFO, LOW);
	AWAIT(priority_of(owner) == LOW);
	schedule_as(peer_tid(waiter), SCHED_OTHER, 0);
	AWAIT(policy_of(owner) == SCHED_OTHER);
}

#define RTTIME_MS 60

static long job_limit(void *limit, int64_t resource)
{
	return MUST(setrlimit(resource, limit));
}

/* It wakes as an ordinary thread, since waking during a boost would start the count afresh. */
static long job_compute_once_boosted(void *mon, int64_t ms)
{
	int64_t end;

	while (!job_priority(NULL, 0))
		sched_yield();
	end = now_on(CLOCK_THREAD_CPUTIME_ID) + ms * MS;
	while (now_on(CLOCK_THREAD_CPUTIME_ID) < end)
		;
	return t_leave(mon);
}

static struct peer *start_limited(void)
{
	static struct rlimit limit = { RTTIME_MS * 1000, RTTIME_MS * 1000 };
	struct peer *peer = peer_start(PEER_PROCESS);

	peer_do(peer, job_limit, &limit, RLIMIT_RTTIME);
	return peer;
}

static void compute_boosted(struct peer *owner, struct syncobj *mon, struct peer *waiter, int ms)
{
	MUST(peer_do(owner, job_enter, mon, 0));
	peer_begin(owner, job_compute_once_boosted, mon, ms);
	AWAIT(task_state(peer_tid(owner)) == 'R');
	peer_begin(waiter, job_enter, mon, 0);
	MUST(peer_result(owner));
	MUST(peer_result(waiter) ?: peer_do(waiter, job_leave, mon, 0));
}

INHERIT_TEST(boosted_time_does_not_count_against_rlimit_rttime)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner, *waiter;

	stay_on_this_cpu();
	owner = start_limited();
	waiter = start_real_time(PEER_THREAD, HIGH);
	for (int i = 0; i < 16; i++)
		compute_boosted(owner, mon, waiter, RTTIME_MS / 8);
	compute_boosted(owner, mon, waiter, 2 * RTTIME_MS);
	peer_exit(owner);
}

INHERIT_TEST(real_time_owner_keeps_its_rlimit_rttime)
{
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_limited();

	schedule_as(peer_tid(owner), SCHED_FIFO, LOW);
	ASSERT_EQ(0, peer_do(owner, job_enter, mon, 0));
	boost(owner, mon, HIGH);
	peer_begin(owner, job_compute_once_boosted, mon, 10000);
	AWAIT(task_state(peer_tid(owner)) == 'Z' || peer_done(owner));
	EXPECT_FALSE(peer_done(owner));
}

/* The first version of struct sched_attr, which glibc has declared only lately. */
struct attributes {
	uint32_t size, policy;
	uint64_t flags;
	int32_t nice;
	uint32_t priority;
	uint64_t runtime, deadline, period;
};

static long slice_of(struct peer *peer)
{
	struct attributes attr;

	MUST(syscall(SYS_sched_getattr, peer_tid(peer), &attr, sizeof(attr), 0));
	return attr.runtime;
}

static long job_timer_slack(void *unused, int64_t ns)
{
	return ns ? prctl(PR_SET_TIMERSLACK, (long)ns) : prctl(PR_GET_TIMERSLACK);
}

INHERIT_TEST(time_slice_and_timer_slack_are_put_back)
{
	const struct attributes attr = { .size = sizeof(attr), .runtime = 7 * MS };
	struct syncobj *mon = new_inheriting(0);
	struct peer *owner = start_owner(PEER_THREAD, mon);
	long slice;

	ASSERT_EQ(0, syscall(SYS_sched_setattr, peer_tid(owner), &attr, 0));
	ASSERT_EQ(0, peer_do(owner, job_timer_slack, NULL, 1234));
	slice = slice_of(owner);
	give_up(boost(owner, mon, HIGH));
	EXPECT_EQ(slice, slice_of(owner));
	EXPECT_EQ(1234, peer_do(owner, job_timer_slack, NULL, 0));
}

/* clang-format off */
FIXTURE(switched_off) {};
/* clang-format on */

FIXTURE_SETUP(switched_off)
{
	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the module's parameters");
	write_setting(SWITCH, "N");
}

FIXTURE_TEARDOWN_PARENT(switched_off)
{
	write_setting(SWITCH, "Y");
}

/* Return: the priority that an owner gets from a sleeper at HIGH. */
static int priority_lent_to(uid_t user, rlim_t allowed)
{
	struct syncobj *mon = new_inheriting(0);
	struct syncobj_state state;
	struct syncobj_party party;
	struct peer *owner;

	MUST(setrlimit(RLIMIT_RTPRIO, &(struct rlimit){ allowed, allowed }));
	owner = start_user(user);
	MUST(peer_do(owner, job_enter, mon, 0));
	peer_sleep_at(start_real_time(PEER_THREAD, HIGH), mon, job_enter, mon, 0);
	MUST(syncobj_query(mon, &state, &party, 1));
	CHECK((int)SYNCOBJ_PARTY_BOOST(party.flags) == priority_of(owner));
	return priority_of(owner);
}

TEST_F_TIMEOUT(switched_off, owner_gets_only_what_it_could_choose, TEST_LIMIT)
{
	EXPECT_EQ(HIGH, priority_lent_to(ALICE, HIGHEST));
	EXPECT_EQ(LOW, priority_lent_to(ALICE, LOW));
	EXPECT_EQ(0, priority_lent_to(ALICE, 0));
	EXPECT_EQ(HIGH, priority_lent_to(0, 0));
}

TEST_HARNESS_MAIN
