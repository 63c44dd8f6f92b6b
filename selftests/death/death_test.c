// SPDX-License-Identifier: GPL-2.0
/* Every kind of hold, ended by every kind of death, and by nothing else. */
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "baseline.h"
#include "guarded.h"
#include "holds.h"
#include "realtime.h"
#include "routed_holders.h"
#include "spinner.h"

/* One object for each of every_hold[]. */
static struct syncobj *objects[HOLDS];

static void make_objects(void)
{
	for (size_t i = 0; i < HOLDS; i++)
		objects[i] = every_hold[i].make();
}

static long job_take_all(void *unused, int64_t unused_too)
{
	for (size_t i = 0; i < HOLDS; i++)
		CHECK(!every_hold[i].take(objects[i], 0));
	return 0;
}

static struct peer *start_holder(enum peer_type type)
{
	struct peer *holder;

	make_objects();
	holder = peer_start(type);
	peer_do(holder, job_take_all, NULL, 0);
	return holder;
}

static long job_pthread_self(void *thread, int64_t unused)
{
	*(pthread_t *)thread = pthread_self();
	return 0;
}

static long job_raw_exit(void *unused, int64_t unused_too)
{
	return syscall(SYS_exit, 0);
}

static void die_by_raw_exit(struct peer *holder)
{
	pthread_t thread;

	peer_do(holder, job_pthread_self, &thread, 0);
	peer_begin(holder, job_raw_exit, NULL, 0);
	CHECK(!pthread_join(thread, NULL));
}

static int echo_sockets[2];

static void die_by_exec(struct peer *holder)
{
	peer_exec(holder, echo_sockets);
}

static void expect_try_succeeds(struct __test_metadata *_metadata, enum peer_type type,
				void (*die)(struct peer *), size_t first)
{
	die(start_holder(type));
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
	struct peer *holder = start_holder(type), *sleepers[HOLDS];

	for (size_t i = 0; i < HOLDS; i++) {
		sleepers[i] = peer_start(PEER_THREAD);
		peer_block(sleepers[i], every_hold[i].succeed, objects[i], FOREVER);
	}
	die(holder);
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
	/* On that route it is pthread_exit() that closes the thread's holder. */
	if (on_holder_route()) {
		die_by_raw_exit(start_holder(PEER_THREAD));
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
static void die_after_a_stop_at_exit(struct peer *holder)
{
	pid_t pid = peer_tid(holder);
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

ROUTED_TEST(killed_holder_keeps_everything_while_a_tracer_stops_its_exit)
{
	expect_sleepers_wake(_metadata, PEER_PROCESS, die_after_a_stop_at_exit);
}

/* On each CPU a real-time thread spins, and an ordinary one counts the turns that it gets. */
static struct {
	struct peer *peers[2 * CPU_SETSIZE];
	int count;
	atomic_bool on;
	atomic_int spinning;
	atomic_long ordinary_turns;
} load;

static long job_be_load(void *unused, int64_t ordinary)
{
	load.spinning += !ordinary;
	while (load.on)
		load.ordinary_turns += ordinary;
	return 0;
}

/* The caller will run ahead of the load. Return: false if the case is skipped. */
static bool prepare_load(struct __test_metadata *_metadata)
{
	cpu_set_t cpus;

	if (on_holder_route())
		SKIP(return false, "the holders of a dead process are closed by the worker");
	if (!may_use_real_time())
		SKIP(return false, "may not use real-time priorities");
	schedule_as(0, SCHED_FIFO | SCHED_RESET_ON_FORK, 4);
	MUST(sched_getaffinity(0, sizeof(cpus), &cpus));
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &cpus))
			continue;
		load.peers[load.count++] = start_real_time(PEER_THREAD, 1);
		load.peers[load.count++] = peer_start(PEER_THREAD);
		pin_to_cpu(peer_tid(load.peers[load.count - 2]), cpu);
		pin_to_cpu(peer_tid(load.peers[load.count - 1]), cpu);
	}
	return true;
}

static void start_load(void)
{
	load.on = true;
	load.spinning = 0;
	for (int i = 0; i < load.count; i++)
		peer_begin(load.peers[i], job_be_load, NULL, i % 2);
	AWAIT(load.spinning == load.count / 2);
}

static void stop_load(void)
{
	load.on = false;
	for (int i = 0; i < load.count; i++)
		peer_result(load.peers[i]);
}

static void start_exiting(struct peer *holder)
{
	peer_begin(holder, job_raw_exit, NULL, 0);
}

static void start_dying(struct peer *holder)
{
	MUST(kill(peer_tid(holder), SIGKILL));
}

/*
 * About once a second the kernel lets starved threads run, the module's worker among them.
 * Return: false if it did so before the sleepers had woken, since then this shows nothing.
 */
static bool sleepers_wake_under_load(struct __test_metadata *_metadata)
{
	struct peer *holder = start_holder(PEER_PROCESS), *sleepers[HOLDS];
	long turns;

	schedule_as(peer_tid(holder), SCHED_FIFO, 2);
	for (size_t i = 0; i < HOLDS; i++) {
		sleepers[i] = start_real_time(PEER_THREAD, 3);
		peer_block(sleepers[i], every_hold[i].succeed, objects[i], FOREVER);
	}
	start_load();
	turns = load.ordinary_turns;
	start_dying(holder);
	for (size_t i = 0; i < HOLDS; i++) {
		/* The load may starve the harness, and its time limit. */
		AWAIT(peer_done(sleepers[i]));
		EXPECT_FOR(&every_hold[i], every_hold[i].result, peer_result(sleepers[i]));
	}
	turns -= load.ordinary_turns;
	stop_load();
	return !turns;
}

ROUTED_TEST(real_time_sleepers_wake_while_the_worker_is_starved)
{
	if (!prepare_load(_metadata))
		return;
	AWAIT(sleepers_wake_under_load(_metadata));
}

/* As above. These sleepers are starved too, so they get only as far as being runnable. */
static bool ordinary_sleepers_are_woken(struct __test_metadata *_metadata,
					void (*end)(struct peer *))
{
	struct peer *holder = start_holder(PEER_PROCESS), *sleepers[HOLDS];
	long turns;

	schedule_as(peer_tid(holder), SCHED_FIFO, 2);
	for (size_t i = 0; i < HOLDS; i++) {
		sleepers[i] = peer_start(PEER_THREAD);
		peer_block(sleepers[i], every_hold[i].succeed, objects[i], FOREVER);
		AWAIT(task_state(peer_tid(sleepers[i])) == 'S');
	}
	start_load();
	turns = load.ordinary_turns;
	end(holder);
	for (size_t i = 0; i < HOLDS; i++) {
		/* Claims are left to the worker. */
		if (i != HOLD_CLAIM)
			AWAIT(task_state(peer_tid(sleepers[i])) == 'R' || peer_done(sleepers[i]));
	}
	turns -= load.ordinary_turns;
	stop_load();
	for (size_t i = 0; i < HOLDS; i++)
		EXPECT_FOR(&every_hold[i], every_hold[i].result, peer_result(sleepers[i]));
	return !turns;
}

ROUTED_TEST(dying_thread_wakes_ordinary_sleepers_itself)
{
	if (!prepare_load(_metadata))
		return;
	AWAIT(ordinary_sleepers_are_woken(_metadata, start_dying));
	AWAIT(ordinary_sleepers_are_woken(_metadata, start_exiting));
}

static long job_map_and_enter(void *mon, int64_t fd)
{
	CHECK(mmap(NULL, 1, PROT_WRITE, MAP_SHARED, fd, 0) != MAP_FAILED);
	return t_enter(mon, 0);
}

/* A file cannot be sealed while anyone has it mapped for writing. */
static long job_enter_and_seal(void *mon, int64_t fd)
{
	CHECK(t_enter(mon, FOREVER) == -EOWNERDEAD);
	return fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE) ? -errno : 0;
}

/* The successor preempts the owner, so the owner gets no further than it was when it woke it. */
ROUTED_TEST(successor_runs_before_a_killed_owner_frees_its_memory)
{
	int fd = MUST(memfd_create("mapped", MFD_ALLOW_SEALING)), cpu = sched_getcpu();
	struct syncobj *mon = new_monitor(0, 0);
	struct peer *owner, *successor;

	if (!prepare_load(_metadata))
		return;
	owner = start_real_time(PEER_PROCESS, 2);
	successor = start_real_time(PEER_THREAD, 3);
	pin_to_cpu(peer_tid(owner), cpu);
	pin_to_cpu(peer_tid(successor), cpu);
	/* To wait for a page of its code would let the owner run. */
	mlockall(MCL_CURRENT);
	MUST(peer_do(owner, job_map_and_enter, mon, fd));
	peer_block(successor, job_enter_and_seal, mon, fd);
	AWAIT(task_state(peer_tid(successor)) == 'S');
	start_load();
	start_dying(owner);
	AWAIT(peer_done(successor));
	stop_load();
	EXPECT_EQ(-EBUSY, peer_result(successor));
}

static long job_enter_and_see_if_woken(void *mon, int64_t peer)
{
	struct peer *other = (struct peer *)(intptr_t)peer;

	CHECK(t_enter(mon, FOREVER) == -EOWNERDEAD);
	return task_state(peer_tid(other)) != 'S' || peer_done(other);
}

/* Only the boost lets this owner run, and that ends when its successor is woken. */
ROUTED_TEST(killed_owner_keeps_its_boost_until_it_has_woken_everyone)
{
	const struct hold *claim = &every_hold[HOLD_CLAIM];
	struct syncobj *mon = new_monitor(SYNCOBJ_PRIO_INHERIT, 0), *queue = claim->make();
	struct peer *owner, *successor, *claimer;
	int cpu = sched_getcpu();

	if (!prepare_load(_metadata))
		return;
	owner = peer_start(PEER_PROCESS);
	successor = start_real_time(PEER_THREAD, 2);
	claimer = start_real_time(PEER_THREAD, 3);
	MUST(peer_do(owner, job_enter, mon, 0));
	MUST(peer_do(owner, claim->take, queue, 0));
	peer_block(claimer, claim->succeed, queue, FOREVER);
	peer_block(successor, job_enter_and_see_if_woken, mon, (intptr_t)claimer);
	AWAIT(task_state(peer_tid(claimer)) == 'S' && task_state(peer_tid(successor)) == 'S');
	/* Asleep, it lends no more than before. Once woken, it will preempt the owner. */
	schedule_as(peer_tid(successor), SCHED_FIFO, 3);
	pin_to_cpu(peer_tid(successor), cpu);
	pin_to_cpu(peer_tid(owner), cpu);
	start_load();
	start_dying(owner);
	AWAIT(peer_done(successor));
	stop_load();
	EXPECT_TRUE(peer_result(successor));
	EXPECT_EQ(claim->result, peer_result(claimer));
}

static struct guarded guarded;

/* Its rollback takes two steps. */
static long job_update_at_length(void *unused, int64_t value)
{
	MUST(job_update(&guarded, value));
	for (int i = 0; i < 2; i++)
		MUST(t_save(&guarded, guarded.words, guarded.size));
	return 0;
}

/* As sleepers_wake_under_load(). The owner is watched from before there is a real-time waiter. */
static bool rollback_ends_under_load(job_fn wait)
{
	struct peer *owner, *sleeper = start_real_time(PEER_THREAD, 3);
	long turns;

	guarded = new_guarded(SYNCOBJ_KIND_MONITOR, 0, 1 << 17);
	owner = start_real_time(PEER_PROCESS, 2);
	MUST(peer_do(owner, job_enable_spinning, guarded.lock, 0));
	if (wait == job_wait) {
		MUST(peer_do(sleeper, job_enter, guarded.lock, 0));
		peer_block(sleeper, wait, guarded.lock, 0);
	}
	MUST(peer_do(owner, job_update_at_length, NULL, 1));
	if (wait == job_enter)
		peer_block(sleeper, wait, guarded.lock, 0);
	start_load();
	turns = load.ordinary_turns;
	start_dying(owner);
	AWAIT(peer_done(sleeper));
	turns -= load.ordinary_turns;
	stop_load();
	CHECK(!peer_result(sleeper) && !guarded.words[0]);
	return !turns;
}

ROUTED_TEST(real_time_sleepers_roll_back_while_the_worker_is_starved)
{
	if (!prepare_load(_metadata))
		return;
	AWAIT(rollback_ends_under_load(job_enter));
	AWAIT(rollback_ends_under_load(job_wait));
}

ROUTED_TEST(stopped_owner_keeps_everything)
{
	peer_stop(start_holder(PEER_PROCESS));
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
