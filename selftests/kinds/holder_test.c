// SPDX-License-Identifier: GPL-2.0
/* Holders: where they differ from threads. The holder route covers where they do not. */
#include <sys/prctl.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "baseline.h"
#include "compound.h"
#include "for_holder.h"
#include "holds.h"
#include "numbers.h"
#include "routed.h"
#include "users.h"

#define MAX_HOLDERS "/sys/module/syncobj/parameters/max_holders"

static unsigned int holder_flags;

/* clang-format off */
FIXTURE(holder) {};
FIXTURE_VARIANT(holder) { enum route route; unsigned int flags; };
FIXTURE_VARIANT_ADD(holder, plain) { ROUTE_MAPPED };
FIXTURE_VARIANT_ADD(holder, isolated) { ROUTE_ISOLATED };
FIXTURE_VARIANT_ADD(holder, inheritable) { ROUTE_MAPPED, SYNCOBJ_INHERITABLE };
FIXTURE_TEARDOWN(holder) {}
FIXTURE(only) {};
FIXTURE_SETUP(only) {}
FIXTURE_TEARDOWN(only) {}
/* clang-format on */

FIXTURE_SETUP(holder)
{
	route_select(variant->route);
	holder_flags = variant->flags;
}

#define HOLDER_TEST(name) TEST_F_TIMEOUT(holder, name, TEST_LIMIT)
#define SINGLE_TEST(name) TEST_F_TIMEOUT(only, name, TEST_LIMIT)

static struct syncobj_holder *new_holder(void)
{
	return open_holder(holder_flags);
}

/* One object for each hold, and a sleeper that wants it. */
static struct syncobj *objects[HOLDS];
static struct peer *sleepers[HOLDS];

#define OBJECT(hold) objects[(hold)-every_hold]

static void make_objects(void)
{
	for_each_hold(hold)
		OBJECT(hold) = hold->make();
}

static struct syncobj_holder *take_all(struct syncobj_holder *holder)
{
	for_each_hold(hold)
		CHECK(!hold->take(handle_for(holder, OBJECT(hold)), 0));
	return holder;
}

static long job_take_all(void *unused, int64_t unused_too)
{
	take_all(new_holder());
	return 0;
}

static bool all_are_held(void)
{
	for_each_hold(hold) {
		if (hold->succeed(OBJECT(hold), 0) != -EAGAIN)
			return false;
	}
	return true;
}

static void start_sleepers(void)
{
	for (int i = 0; i < HOLDS; i++) {
		sleepers[i] = peer_start(PEER_THREAD);
		peer_sleep_at(sleepers[i], objects[i], every_hold[i].succeed, objects[i], FOREVER);
	}
}

static void expect_sleepers_hear_of_death(struct __test_metadata *_metadata)
{
	for_each_hold(hold)
		EXPECT_FOR(hold, hold->result, peer_result(sleepers[hold - every_hold]));
}

HOLDER_TEST(two_on_one_thread_exclude_each_other_and_the_thread)
{
	struct syncobj_holder *first = new_holder(), *second = new_holder();

	for_each_hold(hold) {
		struct syncobj *obj = hold->make(), *owner = handle_for(first, obj);
		struct syncobj *rival = handle_for(second, obj);

		ASSERT_EQ(0, hold->take(owner, 0));
		EXPECT_FOR(hold, -EAGAIN, hold->succeed(obj, 0));
		EXPECT_FOR(hold, -EAGAIN, hold->succeed(rival, 0));
		EXPECT_FOR(hold, -ETIMEDOUT, hold->succeed(rival, MS));
		EXPECT_FOR(hold, -EPERM, hold->release(obj, 0));
		EXPECT_FOR(hold, -EPERM, hold->release(rival, 0));
		EXPECT_FOR(hold, 0, hold->release(owner, 0));
	}
}

/* pthread_join() returns before the module hears of the exit. */
static void end_thread(struct peer *peer)
{
	pid_t tid = peer_tid(peer);

	peer_exit(peer);
	AWAIT(task_state(tid) == 'X');
}

HOLDER_TEST(outlives_its_thread_and_another_releases)
{
	struct syncobj_holder *holder = new_holder();

	for_each_hold(hold) {
		struct syncobj *obj = hold->make(), *handle = handle_for(holder, obj);
		struct peer *taker = peer_start(PEER_THREAD), *giver = peer_start(PEER_THREAD);

		ASSERT_EQ(0, peer_do(taker, hold->take, handle, 0));
		end_thread(taker);
		EXPECT_FOR(hold, -EAGAIN, hold->succeed(obj, 0));
		EXPECT_FOR(hold, 0, peer_do(giver, hold->release, handle, 0));
		EXPECT_FOR(hold, 0, state_of(obj).holders);
		EXPECT_FOR(hold, 0, state_of(obj).counters.deaths);
	}
}

HOLDER_TEST(outlives_the_thread_that_opened_it)
{
	struct peer *opener = peer_start(PEER_THREAD);

	make_objects();
	peer_do(opener, job_take_all, NULL, 0);
	end_thread(opener);
	EXPECT_TRUE(all_are_held());
}

HOLDER_TEST(closing_is_a_death_and_later_calls_are_refused)
{
	struct syncobj_holder *holder = new_holder();
	struct syncobj *handles[HOLDS];

	make_objects();
	take_all(holder);
	for (int i = 0; i < HOLDS; i++)
		handles[i] = handle_for(holder, every_hold[i].make());
	start_sleepers();
	ASSERT_EQ(0, syncobj_holder_close(holder));
	expect_sleepers_hear_of_death(_metadata);
	for (int i = 0; i < HOLDS; i++) {
		EXPECT_FOR(&every_hold[i], -EPERM, every_hold[i].take(handles[i], 0));
		EXPECT_EQ(0, syncobj_close(handles[i]));
	}
}

static int echo[2];

static struct peer *start_process(void)
{
	MUST(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, echo));
	return peer_start(PEER_PROCESS);
}

/* For the last of start_process(). */
static void die_by_exec(struct peer *peer)
{
	peer_exec(peer, echo);
}

/* With several threads, none of which is the last when it is told to die. */
static long job_take_all_in_a_thread(void *unused, int64_t unused_too)
{
	return peer_do(peer_start(PEER_THREAD), job_take_all, NULL, 0);
}

HOLDER_TEST(exit_kill_and_exec_are_deaths)
{
	void (*const deaths[])(struct peer *) = { peer_exit, peer_kill, die_by_exec };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(deaths); i++) {
		struct peer *owner;

		make_objects();
		owner = start_process();
		peer_do(owner, i % 2 ? job_take_all_in_a_thread : job_take_all, NULL, 0);
		start_sleepers();
		deaths[i / 2](owner);
		expect_sleepers_hear_of_death(_metadata);
	}
}

/* The others are closed first, so the job that closes them all takes a while to reach it. */
static long job_claim_before_a_crowd(void *q, int64_t crowd)
{
	int device = open_device();
	struct syncobj_holder_args args = {};

	MUST(every_hold[HOLD_CLAIM].take(handle_for(open_holder(0), q), 0));
	while (crowd--)
		MUST(bare_ioctl(device, SYNCOBJ_IOC_HOLDER_OPEN, (uintptr_t)&args));
	return 0;
}

SINGLE_TEST(claim_is_back_at_the_front_once_its_process_has_ended)
{
	struct syncobj *q = new_number_queue(2, 2);
	struct peer *claimer = peer_start(PEER_PROCESS);

	peer_do(claimer, job_claim_before_a_crowd, q, 10000);
	peer_exit(claimer);
	await_news_of_deaths(q);
	EXPECT_EQ(1, try_recv_number(q));
}

static long job_close(void *holder, int64_t unused)
{
	return syncobj_holder_close(holder);
}

SINGLE_TEST(forked_child_neither_acts_for_a_plain_one_nor_closes_it)
{
	struct syncobj_holder *holder = open_holder(0);

	for_each_hold(hold) {
		struct syncobj *obj = hold->make(), *handle = handle_for(holder, obj);
		struct peer *child;

		ASSERT_EQ(0, hold->take(handle, 0));
		child = peer_start(PEER_PROCESS);
		EXPECT_FOR(hold, -EPERM, peer_do(child, hold->release, handle, 0));
		EXPECT_FOR(hold, -EPERM, peer_do(child, hold->take, handle, 0));
		EXPECT_FOR(hold, 0, peer_do(child, job_close, holder, 0));
		peer_exit(child);
		EXPECT_FOR(hold, 0, hold->release(handle, 0));
	}
}

/* Return: a child, which lasts until it is killed or the test ends. */
static long job_fork_a_daemon(void *unused, int64_t unused_too)
{
	pid_t pid = MUST(fork());
	char byte;

	if (pid)
		return pid;
	close(echo[0]);
	_exit(read(echo[1], &byte, 1));
}

SINGLE_TEST(forked_child_does_not_keep_a_plain_one_alive)
{
	struct peer *parent;

	make_objects();
	parent = start_process();
	peer_do(parent, job_take_all, NULL, 0);
	peer_do(parent, job_fork_a_daemon, NULL, 0);
	start_sleepers();
	peer_exit(parent);
	expect_sleepers_hear_of_death(_metadata);
}

SINGLE_TEST(inheritable_one_lasts_as_long_as_a_daemon)
{
	struct peer *parent;
	pid_t child;

	holder_flags = SYNCOBJ_INHERITABLE;
	make_objects();
	parent = start_process();
	peer_do(parent, job_take_all, NULL, 0);
	child = peer_do(parent, job_fork_a_daemon, NULL, 0);
	peer_exit(parent);
	EXPECT_TRUE(all_are_held());
	start_sleepers();
	MUST(kill(child, SIGKILL));
	expect_sleepers_hear_of_death(_metadata);
}

SINGLE_TEST(inheritable_one_outlasts_exec_if_asked_to)
{
	struct syncobj_holder *holder = open_holder(SYNCOBJ_INHERITABLE);
	struct peer *heir;

	make_objects();
	take_all(holder);
	EXPECT_EQ(FD_CLOEXEC, fcntl(syncobj_holder_fd(holder), F_GETFD));
	MUST(fcntl(syncobj_holder_fd(holder), F_SETFD, 0));
	heir = start_process();
	peer_exec(heir, echo);
	ASSERT_EQ(0, syncobj_holder_close(holder));
	EXPECT_TRUE(all_are_held());
	start_sleepers();
	peer_kill(heir);
	expect_sleepers_hear_of_death(_metadata);
}

static long job_take_all_and_send(void *unused, int64_t unused_too)
{
	return pass_fd(echo[1], syncobj_holder_fd(take_all(open_holder(SYNCOBJ_INHERITABLE))));
}

static struct syncobj_party party_of(struct syncobj *obj, int index)
{
	struct syncobj_party parties[2];
	struct syncobj_state state;

	CHECK(syncobj_query(obj, &state, parties, 2) > index);
	return parties[index];
}

SINGLE_TEST(inheritable_one_passes_over_a_socket)
{
	struct syncobj_holder *holder;
	struct syncobj *mon;
	struct peer *sender;

	make_objects();
	mon = objects[HOLD_MONITOR];
	sender = start_process();
	peer_do(sender, job_take_all_and_send, NULL, 0);
	peer_exit(sender);
	EXPECT_TRUE(all_are_held());
	EXPECT_EQ(0, party_of(mon, 0).pid);
	ASSERT_EQ(0, syncobj_holder_from_fd(&holder, pass_fd(echo[0], -1)));
	EXPECT_EQ(getpid(), party_of(mon, 0).pid);
	EXPECT_EQ(0, t_enter(handle_for(holder, mon), 0));
	EXPECT_EQ(2, state_of(mon).value);
	start_sleepers();
	ASSERT_EQ(0, syncobj_holder_close(holder));
	expect_sleepers_hear_of_death(_metadata);
}

static long job_leave_for_id(void *mon, int64_t id)
{
	struct syncobj_for_holder_args args = { id, .cmd = SYNCOBJ_IOC_MONITOR_LEAVE };

	return bare_ioctl(fd_of(mon), SYNCOBJ_IOC_FOR_HOLDER, (uintptr_t)&args);
}

static long job_close_id(void *mon, int64_t id)
{
	return bare_ioctl(fd_of(mon), SYNCOBJ_IOC_HOLDER_CLOSE, (uintptr_t)&id);
}

/* Return: the id that the monitor's word then shows to all its users. */
static uint64_t enter_and_show_id(struct syncobj *mon)
{
	MUST(t_enter(mon, 0));
	return ((struct syncobj_monitor_page *)map_pages_of(mon))->owner & SYNCOBJ_WORD_OWNER;
}

SINGLE_TEST(id_gives_power_only_over_a_plain_one_of_the_same_process)
{
	struct syncobj *mon = new_monitor(0, 0), *other = new_monitor(0, 0);
	struct peer *stranger = peer_start(PEER_PROCESS);
	uint64_t plain = enter_and_show_id(handle_for(open_holder(0), mon));
	uint64_t others[] = {
		enter_and_show_id(handle_for(open_holder(SYNCOBJ_INHERITABLE), other)),
		enter_and_show_id(new_monitor(0, 0)),
		0,
	};

	EXPECT_EQ(-EPERM, peer_do(stranger, job_leave_for_id, mon, plain));
	EXPECT_EQ(-EPERM, peer_do(stranger, job_close_id, mon, plain));
	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		EXPECT_EQ(-EPERM, job_leave_for_id(other, others[i]));
		EXPECT_EQ(-EPERM, job_close_id(other, others[i]));
	}
	EXPECT_EQ(0, job_leave_for_id(mon, plain));
	EXPECT_EQ(0, job_close_id(mon, plain));
	EXPECT_EQ(-EPERM, job_close_id(mon, plain));
}

/* Return: how many it could open. */
static long job_open_until_refused(void *obj, int64_t limit)
{
	struct syncobj_holder_args args = {};
	long count = 0, ret;

	while (!(ret = bare_ioctl(fd_of(obj), SYNCOBJ_IOC_HOLDER_OPEN, (uintptr_t)&args)))
		CHECK(++count <= limit);
	CHECK(ret == -EUSERS);
	return count;
}

static long job_open(void *holder, int64_t flags)
{
	return syncobj_holder_open(holder, flags);
}

static long job_reopen(void *holder, int64_t flags)
{
	return syncobj_holder_close(*(struct syncobj_holder **)holder) ?: job_open(holder, flags);
}

static void fill_the_quota(const void *unused)
{
	static struct syncobj_holder *holder, *spare;
	long limit = read_setting(MAX_HOLDERS);
	struct syncobj *obj = new_event(0);
	struct peer *alice = start_user(ALICE), *twin = start_user(ALICE), *bob = start_user(BOB);

	CHECK(!peer_do(twin, job_open, &holder, SYNCOBJ_INHERITABLE));
	CHECK(peer_do(alice, job_open_until_refused, obj, limit) == limit - 1);
	CHECK(peer_do(twin, job_open, &spare, 0) == -EUSERS);
	CHECK(peer_do(twin, job_open, &spare, SYNCOBJ_INHERITABLE) == -EUSERS);
	CHECK(!peer_do(bob, job_open, &spare, 0));
	CHECK(!peer_do(twin, job_reopen, &holder, 0));
	CHECK(!peer_do(twin, job_reopen, &holder, 0));
	peer_kill(alice);
	CHECK(!peer_do(twin, job_open, &spare, 0));
}

SINGLE_TEST(each_user_has_a_limit_and_nothing_leaks)
{
	long limit;

	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the module's parameters");
	limit = read_setting(MAX_HOLDERS);
	EXPECT_GT(limit, 100000);
	write_setting(MAX_HOLDERS, "%ld", scaled(500, limit, limit));
	EXPECT_TRUE(runs_without_leak(fill_the_quota, NULL));
	write_setting(MAX_HOLDERS, "%ld", limit);
}

static long job_open_as(void *holder, int64_t user)
{
	long ret;

	MUST(seteuid(user));
	ret = job_open(holder, 0);
	MUST(seteuid(0));
	/* A change of user clears this. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return ret;
}

static void open_as_many_users(const void *unused)
{
	struct peer *server = peer_start(PEER_PROCESS);
	static struct syncobj_holder *holder;

	for (int i = 0; i < 16; i++)
		CHECK(!peer_do(server, job_open_as, &holder, ALICE + i));
	CHECK(peer_do(server, job_open_as, &holder, ALICE + 16) == -EUSERS);
	CHECK(!peer_do(start_user(ALICE + 16), job_open, &holder, 0));
}

SINGLE_TEST(process_is_charged_as_16_users_at_most)
{
	long limit;

	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the module's parameters");
	limit = read_setting(MAX_HOLDERS);
	write_setting(MAX_HOLDERS, "1");
	EXPECT_TRUE(runs_without_leak(open_as_many_users, NULL));
	write_setting(MAX_HOLDERS, "%ld", limit);
}

HOLDER_TEST(waiting_for_its_own_hold_is_no_deadlock)
{
	struct syncobj_holder *holder = new_holder();
	struct peer *peer = peer_start(PEER_THREAD);

	for_each_hold(hold) {
		struct syncobj *obj = hold->make(), *handle = handle_for(holder, obj);

		if (hold == &every_hold[HOLD_MONITOR])
			continue;
		ASSERT_EQ(0, hold->take(handle, 0));
		peer_sleep_at(peer, obj, hold->succeed, handle, FOREVER);
		EXPECT_FOR(hold, 0, hold->release(handle, 0));
		/* Giving up an event or a claim counts as it would after a death. */
		EXPECT_FOR(hold, hold >= &every_hold[HOLD_CLAIM] ? hold->result : 0,
			   peer_result(peer));
	}
}

HOLDER_TEST(cycle_through_it_is_no_deadlock)
{
	struct syncobj *first = new_monitor(0, 0), *second = new_monitor(0, 0);
	struct syncobj_holder *holder = new_holder();
	struct peer *task = peer_start(PEER_THREAD), *thread = peer_start(PEER_THREAD);

	ASSERT_EQ(0, peer_do(task, job_enter, handle_for(holder, first), 0));
	ASSERT_EQ(0, peer_do(thread, job_enter, second, 0));
	peer_sleep_at(task, second, job_enter, handle_for(holder, second), 0);
	peer_sleep_at(thread, first, job_enter, first, 0);
	ASSERT_EQ(0, t_leave(handle_for(holder, first)));
	EXPECT_EQ(0, peer_result(thread));
	ASSERT_EQ(0, peer_do(thread, job_leave, second, 0));
	EXPECT_EQ(0, peer_result(task));

	/* Nor is its wait for what the calling thread holds, since closing it would end that. */
	EXPECT_EQ(-ETIMEDOUT, peer_do(thread, job_enter_for, handle_for(holder, first), 20 * MS));
}

static long job_enter_and_wait(void *mon, int64_t cond)
{
	return t_enter(mon, FOREVER) ?: t_wait(mon, cond, FOREVER);
}

static void signal_once(struct syncobj *mon)
{
	MUST(t_enter(mon, FOREVER));
	MUST(t_signal(mon, 0));
	MUST(t_leave(mon));
}

SINGLE_TEST(killed_caller_leaves_the_line_and_the_holder_lives_on)
{
	struct syncobj_holder *holder = open_holder(SYNCOBJ_INHERITABLE);

	make_objects();
	take_all(holder);
	for_each_hold(hold) {
		struct syncobj *obj = hold->make(), *handle = handle_for(holder, obj);
		struct peer *caller = peer_start(PEER_PROCESS);

		ASSERT_EQ(0, hold->take(obj, 0));
		peer_sleep_at(caller, obj, hold->succeed, handle, FOREVER);
		peer_kill(caller);
		ASSERT_EQ(0, hold->release(obj, 0));
		EXPECT_FOR(hold, 0, state_of(obj).holders + state_of(obj).waiters);
		EXPECT_FOR(hold, hold == &every_hold[HOLD_CLAIM], hold->take(handle, 0));
	}
	EXPECT_TRUE(all_are_held());
}

static void exit_thread(int sig)
{
	syscall(SYS_exit, 0);
}

HOLDER_TEST(thread_that_dies_in_a_condition_wait_passes_its_signal_on)
{
	struct syncobj *mon = new_monitor(0, 1), *handle = handle_for(new_holder(), mon);
	struct peer *victim = peer_start(PEER_THREAD), *heir = peer_start(PEER_THREAD);

	signal(SIGTERM, exit_thread);
	peer_block(victim, job_enter_and_wait, handle, 0);
	peer_block(heir, job_enter_and_wait, mon, 0);
	ASSERT_EQ(0, t_enter(mon, 0));
	ASSERT_EQ(0, t_signal(mon, 0));
	MUST(tgkill(getpid(), peer_tid(victim), SIGTERM));
	AWAIT(task_state(peer_tid(victim)) == 'X');
	ASSERT_EQ(0, t_leave(mon));
	ASSERT_EQ(0, peer_result(heir));
	ASSERT_EQ(0, peer_do(heir, job_leave, mon, 0));
	EXPECT_EQ(0, t_enter(handle, 0));
}

/* Return: the result of a call that sleeps at @obj for a holder, which is then closed. */
static long cancel(struct syncobj *obj, job_fn job, int64_t arg)
{
	struct syncobj_holder *holder = new_holder();
	struct peer *caller = peer_start(PEER_THREAD);

	peer_sleep_at(caller, obj, job, handle_for(holder, obj), arg);
	MUST(syncobj_holder_close(holder));
	return peer_result(caller);
}

HOLDER_TEST(closing_cancels_a_call_that_sleeps)
{
	struct syncobj *sem = new_sem(0, 1), *full = new_number_queue(1, 1);
	struct syncobj *mon = new_monitor(0, 1);

	for_each_hold(hold) {
		struct syncobj *obj = hold->make();

		ASSERT_EQ(0, hold->take(obj, 0));
		EXPECT_FOR(hold, -ECANCELED, cancel(obj, hold->succeed, FOREVER));
		ASSERT_EQ(0, hold->release(obj, 0));
		EXPECT_FOR(hold, 0, state_of(obj).holders + state_of(obj).waiters);
		EXPECT_FOR(hold, 0, state_of(obj).counters.deaths);
	}
	EXPECT_EQ(-ECANCELED, cancel(sem, job_sem_wait, 2));
	EXPECT_EQ(1, syncobj_sem_value(sem));
	EXPECT_EQ(-ECANCELED, cancel(full, job_send, 2));
	EXPECT_EQ(1, try_recv_number(full));
	EXPECT_EQ(-ECANCELED, cancel(full, job_recv, 0));
	EXPECT_EQ(-ECANCELED, cancel(mon, job_enter_and_wait, 0));
	EXPECT_EQ(0, t_enter(mon, 0));
}

/* The close itself frees the one object that stood in the way. */
HOLDER_TEST(cancelled_wait_for_all_takes_nothing)
{
	struct syncobj_holder *holder = new_holder();
	struct syncobj *rw = handle_for(holder, new_rwlock(0)), *sem = new_sem(0, 1);
	struct syncobj_wait_item *items = ITEMS({ rw, SYNCOBJ_WRITE }, { sem });
	struct peer *caller = peer_start(PEER_THREAD);

	ASSERT_EQ(0, t_read(rw, 0));
	peer_sleep_at(caller, sem, job_wait_all, items, FOREVER);
	ASSERT_EQ(0, syncobj_holder_close(holder));
	EXPECT_EQ(-ECANCELED, peer_result(caller));
	EXPECT_EQ(1, syncobj_sem_value(sem));
}

HOLDER_TEST(cancelled_condition_waiter_passes_its_signal_on)
{
	struct syncobj_holder *holder = new_holder();
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *first = peer_start(PEER_THREAD), *heir = peer_start(PEER_THREAD);

	peer_block(first, job_enter_and_wait, handle_for(holder, mon), 0);
	peer_block(heir, job_enter_and_wait, mon, 0);
	ASSERT_EQ(0, t_enter(mon, 0));
	ASSERT_EQ(0, t_signal(mon, 0));
	ASSERT_EQ(0, syncobj_holder_close(holder));
	EXPECT_EQ(-ECANCELED, peer_result(first));
	ASSERT_EQ(0, t_leave(mon));
	EXPECT_EQ(0, peer_result(heir));
}

static struct syncobj *handlers_monitor;
static struct syncobj_holder *handlers_holder;

static void signal_and_close(int sig)
{
	signal_once(handlers_monitor);
	MUST(syncobj_holder_close(handlers_holder));
}

HOLDER_TEST(waiter_that_is_cancelled_outside_the_kernel_passes_its_signal_on)
{
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *first = peer_start(PEER_THREAD), *heir = peer_start(PEER_THREAD);

	handlers_monitor = mon;
	handlers_holder = new_holder();
	signal(SIGTERM, signal_and_close);
	peer_sleep_at(first, mon, job_enter_and_wait, handle_for(handlers_holder, mon), 0);
	peer_block(heir, job_enter_and_wait, mon, 0);
	MUST(tgkill(getpid(), peer_tid(first), SIGTERM));
	/* The restarted call names the descriptor that an inheritable holder had. */
	EXPECT_EQ(holder_flags ? -EBADF : -EPERM, peer_result(first));
	AWAIT(peer_done(heir));
	EXPECT_EQ(0, peer_result(heir));
}

HOLDER_TEST(query_tells_holders_apart_and_names_their_process)
{
	struct syncobj *mon = new_monitor(0, 0);
	struct syncobj_party owner, waiter;

	ASSERT_EQ(0, t_enter(handle_for(new_holder(), mon), 0));
	peer_block(peer_start(PEER_THREAD), job_enter, handle_for(new_holder(), mon), 0);
	owner = party_of(mon, 0);
	waiter = party_of(mon, 1);
	EXPECT_EQ(SYNCOBJ_PARTY_HOLDER, owner.flags);
	EXPECT_EQ(SYNCOBJ_PARTY_HOLDER | SYNCOBJ_PARTY_WAITING, waiter.flags);
	EXPECT_EQ(getpid(), owner.pid);
	EXPECT_EQ(getpid(), waiter.pid);
	EXPECT_STREQ("holder_test", owner.comm);
	EXPECT_NE(owner.tid, waiter.tid);
	EXPECT_GT(owner.tid, read_setting("/proc/sys/kernel/pid_max"));
}

SINGLE_TEST(bad_arguments_are_refused)
{
	struct syncobj_holder *holder = open_holder(0), *none;
	struct syncobj *mon = new_monitor(0, 0), *own = new_monitor(0, 0), *handle;

	EXPECT_EQ(-EINVAL, syncobj_holder_open(NULL, 0));
	EXPECT_EQ(-EINVAL, syncobj_holder_open(&none, 2));
	EXPECT_EQ(-EINVAL, syncobj_holder_fd(holder));
	EXPECT_EQ(-EBADF, syncobj_holder_from_fd(&none, fd_of(mon)));
	EXPECT_EQ(-EINVAL, syncobj_for_holder(&handle, mon, NULL));
	EXPECT_EQ(-EINVAL, syncobj_for_holder(&handle, NULL, holder));
	EXPECT_EQ(-EINVAL, job_wait_all(ITEMS({ handle_for(holder, mon) }, { own }), 0));
	EXPECT_EQ(0, state_of(mon).holders + state_of(own).holders);
}

/* This also runs on the modules of earlier releases. */
TEST(feature_bit_tells_whether_there_are_holders)
{
	int expected = module_has(SYNCOBJ_FEATURE_HOLDERS) ? 0 : -EOPNOTSUPP, fd;
	struct syncobj_holder *holder;

	EXPECT_EQ(expected, syncobj_holder_open(&holder, 0));
	EXPECT_EQ(expected, syncobj_holder_open(&holder, SYNCOBJ_INHERITABLE));
	fd = syncobj_wait_begin(ITEMS({ new_sem(0, 1) }));
	EXPECT_EQ(expected, fd < 0 ? fd : 0);
}

TEST_HARNESS_MAIN
