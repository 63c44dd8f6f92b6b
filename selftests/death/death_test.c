// SPDX-License-Identifier: GPL-2.0
/* Every kind of hold, ended by every kind of death, and by nothing else. */
#include <pthread.h>
#include <sys/ptrace.h>
#include <sys/socket.h>

#include "baseline.h"
#include "doomed.h"
#include "routed_holders.h"

static long job_pthread_self(void *thread, int64_t unused)
{
	*(pthread_t *)thread = pthread_self();
	return 0;
}

static void die_by_raw_exit(struct peer *doomed)
{
	pthread_t thread;

	peer_do(doomed, job_pthread_self, &thread, 0);
	peer_begin(doomed, job_raw_exit, NULL, 0);
	CHECK(!pthread_join(thread, NULL));
}

static int echo_sockets[2];

static void die_by_exec(struct peer *doomed)
{
	peer_exec(doomed, echo_sockets);
}

static void expect_try_succeeds(struct __test_metadata *_metadata, enum peer_type type,
				void (*die)(struct peer *), size_t first)
{
	die(start_doomed(type));
	for (size_t n = 0; n < HOLDS; n++) {
		size_t i = (first + n) % HOLDS;

		EXPECT_FOR(&every_hold[i], every_hold[i].result,
			   every_hold[i].succeed(objects[i], 0));
		EXPECT_FOR(&every_hold[i], 0, syncobj_close(objects[i]));
	}
}

static void expect_sleepers_wake(struct __test_metadata *_metadata, enum peer_type type,
				 void (*die)(struct peer *))
{
	struct peer *doomed = start_doomed(type), *sleepers[HOLDS];

	for (size_t i = 0; i < HOLDS; i++) {
		sleepers[i] = peer_start(PEER_THREAD);
		peer_block(sleepers[i], every_hold[i].succeed, objects[i], FOREVER);
	}
	die(doomed);
	for (size_t i = 0; i < HOLDS; i++) {
		EXPECT_FOR(&every_hold[i], every_hold[i].result, peer_result(sleepers[i]));
		EXPECT_FOR(&every_hold[i], 1, state_of(objects[i]).counters.deaths);
	}
}

ROUTED_TEST(sigkill_frees_everything)
{
	expect_try_succeeds(_metadata, PEER_PROCESS, peer_kill, 0);
	expect_sleepers_wake(_metadata, PEER_PROCESS, peer_kill);
}

ROUTED_TEST(thread_exit_frees_everything)
{
	/* pthread_join() returns while the thread is still on its way out. */
	for (long round = 0; round < scaled(6, 24, 6000); round++)
		expect_try_succeeds(_metadata, PEER_THREAD, peer_exit, round);
	expect_sleepers_wake(_metadata, PEER_THREAD, peer_exit);
}

ROUTED_TEST(raw_exit_frees_everything)
{
#ifdef __SANITIZE_ADDRESS__
	SKIP(return, "AddressSanitizer cannot follow a raw exit");
#endif
	/* On that route it is pthread_exit() that closes the thread's holder. */
	if (on_holder_route()) {
		die_by_raw_exit(start_doomed(PEER_THREAD));
		for (size_t i = 0; i < HOLDS; i++)
			EXPECT_FOR(&every_hold[i], -EAGAIN, every_hold[i].succeed(objects[i], 0));
		return;
	}
	expect_try_succeeds(_metadata, PEER_THREAD, die_by_raw_exit, 0);
	expect_sleepers_wake(_metadata, PEER_THREAD, die_by_raw_exit);
}

ROUTED_TEST(exec_frees_everything)
{
	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, echo_sockets));
	expect_try_succeeds(_metadata, PEER_PROCESS, die_by_exec, 0);
	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, echo_sockets));
	expect_sleepers_wake(_metadata, PEER_PROCESS, die_by_exec);
}

/* "syncobj run" kills its command during such a stop. */
static void die_after_a_stop_at_exit(struct peer *doomed)
{
	pid_t pid = peer_tid(doomed);
	int status;

	MUST(ptrace(PTRACE_SEIZE, pid, NULL, PTRACE_O_TRACEEXIT));
	MUST(kill(pid, SIGKILL));
	CHECK(waitpid(pid, &status, 0) == pid);
	CHECK(status >> 8 == (SIGTRAP | PTRACE_EVENT_EXIT << 8));
	for (size_t i = 0; i < HOLDS; i++) {
		struct syncobj_state state = state_of(objects[i]);

		CHECK(state.waiters == 1 && !state.counters.deaths);
	}
	MUST(ptrace(PTRACE_DETACH, pid, NULL, NULL));
}

ROUTED_TEST(killed_owner_keeps_everything_while_a_tracer_stops_its_exit)
{
	expect_sleepers_wake(_metadata, PEER_PROCESS, die_after_a_stop_at_exit);
}

ROUTED_TEST(stopped_owner_keeps_everything)
{
	peer_stop(start_doomed(PEER_PROCESS));
	for (size_t i = 0; i < HOLDS; i++) {
		EXPECT_FOR(&every_hold[i], -EAGAIN, every_hold[i].succeed(objects[i], 0));
		EXPECT_FOR(&every_hold[i], -ETIMEDOUT, every_hold[i].succeed(objects[i], MS));
		EXPECT_FOR(&every_hold[i], 1, state_of(objects[i]).holders);
	}
}

static pid_t raw_clone(void)
{
	return syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}

/* Taken for its parent, the child would re-enter, release, or deadlock with itself. */
static void check_child_owns_nothing(void)
{
	CHECK(t_sem_release(objects[HOLD_PERMIT], 0) == -EPERM);
	CHECK(t_leave(objects[HOLD_MONITOR]) == -EPERM);
	CHECK(t_unlock(objects[HOLD_READ]) == -EPERM);
	CHECK(t_unlock(objects[HOLD_WRITE]) == -EPERM);
	for (size_t i = 0; i < HOLDS; i++)
		CHECK(every_hold[i].succeed(objects[i], 0) == -EAGAIN);
}

ROUTED_TEST(child_owns_nothing)
{
	pid_t (*const forks[])(void) = { fork, _Fork, raw_clone };

	make_objects();
	job_take_all(NULL, 0);
	for (size_t i = 0; i < ARRAY_SIZE(forks); i++) {
		pid_t pid = MUST(forks[i]());

		if (!pid) {
			check_child_owns_nothing();
			_exit(0);
		}
		EXPECT_EQ(0, status_of(pid));
	}
	for (size_t i = 0; i < HOLDS; i++)
		EXPECT_FOR(&every_hold[i], 1, state_of(objects[i]).holders);
}

static void die_holding(job_fn job, struct syncobj *obj, int64_t arg)
{
	struct peer *peer = peer_start(PEER_THREAD);

	MUST(peer_do(peer, job, obj, arg));
	peer_exit(peer);
}

static void expect_mark_until_repaired(struct __test_metadata *_metadata, struct syncobj *obj,
				       job_fn take, job_fn release)
{
	die_holding(take, obj, 0);
	for (int i = 0; i < 3; i++) {
		ASSERT_EQ(-EOWNERDEAD, take(obj, 0));
		ASSERT_EQ(0, release(obj, 0));
	}
	EXPECT_EQ(-EPERM, t_repaired(obj));
	EXPECT_EQ(SYNCOBJ_STATE_OWNER_DEAD, state_of(obj).flags);
	ASSERT_EQ(-EOWNERDEAD, take(obj, 0));
	ASSERT_EQ(0, t_repaired(obj));
	ASSERT_EQ(0, release(obj, 0));
	EXPECT_EQ(0, take(obj, 0));
}

ROUTED_TEST(mark_stays_until_repaired)
{
	expect_mark_until_repaired(_metadata, new_monitor(0, 0), job_enter_for, job_leave);
	expect_mark_until_repaired(_metadata, new_rwlock(0), job_write_for, job_unlock);
}

static long job_enter_twice(void *mon, int64_t unused)
{
	return t_enter(mon, 0) ?: t_enter(mon, 0);
}

ROUTED_TEST(successor_inherits_no_depth_and_is_warned_once)
{
	struct syncobj *mon = new_monitor(0, 0);

	die_holding(job_enter_twice, mon, 0);
	ASSERT_EQ(-EOWNERDEAD, t_enter(mon, 0));
	EXPECT_EQ(0, t_enter(mon, 0));
	EXPECT_EQ(2, state_of(mon).value);
}

ROUTED_TEST(permits_come_back_marked_once_and_units_do_not)
{
	struct syncobj *owned = new_sem(SYNCOBJ_OWNED, 3), *counting = new_sem(0, 3);

	die_holding(job_sem_wait, counting, 2);
	EXPECT_EQ(1, state_of(counting).value);
	ASSERT_EQ(0, job_acquire_for(owned, 0));
	die_holding(job_sem_wait, owned, 2);
	EXPECT_EQ(-EOWNERDEAD, job_acquire_for(owned, 0));
	EXPECT_EQ(-EOWNERDEAD, job_acquire_for(owned, 0));
	ASSERT_EQ(0, t_sem_post(owned, 3));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(0, job_acquire_for(owned, 0));
}

/* The kernel has to watch each new owner, whichever way it got the monitor. */
ROUTED_TEST(line_survives_the_death_of_one_owner_after_another)
{
	struct syncobj *mon = new_monitor(0, 0);
	struct peer *line[4];

	ASSERT_EQ(0, t_enter(mon, 0));
	for (size_t i = 0; i < ARRAY_SIZE(line); i++) {
		line[i] = peer_start(PEER_THREAD);
		peer_block(line[i], job_enter, mon, 0);
	}
	ASSERT_EQ(0, t_leave(mon));
	for (size_t i = 0; i < ARRAY_SIZE(line); i++) {
		EXPECT_EQ(i ? -EOWNERDEAD : 0, peer_result(line[i]));
		peer_exit(line[i]);
	}
}

TEST_HARNESS_MAIN
