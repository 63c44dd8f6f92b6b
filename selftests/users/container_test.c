// SPDX-License-Identifier: GPL-2.0
/* Objects in and across IPC, PID, time and user namespaces, and in memory cgroups. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <time.h>

#include "baseline.h"
#include "route.h"
#include "support.h"
#include "users.h"

#define MIB	       (1 << 20)
#define CLOCK_OFFSET_S 1000000

static char name[64];
/* Each peer has its own. */
static struct syncobj *handle;

static long job_unshare(void *unused, int64_t flags)
{
	return unshare(flags) ? -errno : 0;
}

static long job_create(void *unused, int64_t flags)
{
	return syncobj_sem_open(&handle, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL | flags, 0600, 0);
}

static long job_open(void *unused, int64_t unused_too)
{
	return syncobj_open(&handle, name, 0);
}

static long job_unlink(void *unused, int64_t unused_too)
{
	return syncobj_unlink(name);
}

static long job_count_listed(void *unused, int64_t unused_too)
{
	struct syncobj_info info = {};
	struct syncobj_state state;
	long count = 0;

	while (!syncobj_list(info.id, &info, &state, NULL, 0))
		count++;
	return count;
}

static long job_owner(void *unused, int64_t unused_too)
{
	struct syncobj_info info;

	return syncobj_get_info(handle, &info) ?: (long)info.uid;
}

static const char *proc_file(struct peer *peer, const char *file)
{
	static char path[64];

	sprintf(path, "/proc/%d/%s", peer_tid(peer), file);
	return path;
}

/* clang-format off */
FIXTURE(container) {};
FIXTURE_TEARDOWN(container) {}
/* clang-format on */

FIXTURE_SETUP(container)
{
	if (geteuid())
		SKIP(return, "needs root");
	sprintf(name, "container_test.%d", getpid());
}

#define CONTAINER_TEST(title) TEST_F_TIMEOUT(container, title, TEST_LIMIT)
#define DO(peer, job, arg)    peer_do(peer, job, NULL, arg)

CONTAINER_TEST(each_ipc_namespace_has_its_own_names)
{
	struct syncobj *outer;
	struct peer *inner;

	ASSERT_EQ(0, job_create(NULL, 0));
	outer = handle;
	inner = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, DO(inner, job_unshare, CLONE_NEWIPC));
	EXPECT_EQ(-ENOENT, DO(inner, job_open, 0));
	EXPECT_EQ(-ENOENT, DO(inner, job_unlink, 0));
	EXPECT_EQ(0, DO(inner, job_count_listed, 0));
	EXPECT_EQ(0, DO(inner, job_create, 0));
	EXPECT_EQ(1, DO(inner, job_count_listed, 0));
	EXPECT_EQ(0, DO(inner, job_unlink, 0));
	/* A handle crosses over, though. */
	EXPECT_EQ(0, peer_do(inner, job_sem_post, outer, 3));
	ASSERT_EQ(0, job_open(NULL, 0));
	EXPECT_EQ(3, syncobj_sem_value(handle));
}

static struct peer *start_with_persistent_name(void)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	MUST(DO(peer, job_unshare, CLONE_NEWIPC));
	DO(peer, job_become_user, ALICE);
	MUST(DO(peer, job_create, SYNCOBJ_PERSIST));
	return peer;
}

static long job_join(void *unused, int64_t fd)
{
	return setns(fd, CLONE_NEWIPC);
}

CONTAINER_TEST(only_a_dead_namespaces_objects_are_freed)
{
	struct baseline before = baseline_take();
	struct peer *alice = start_user(ALICE), *visitor;
	struct peer *kept = start_with_persistent_name(), *lost = start_with_persistent_name();
	int fd = MUST(open(proc_file(kept, "ns/ipc"), O_RDONLY));

	ASSERT_EQ(2, DO(alice, job_count_charged, 0));
	peer_exit(kept);
	peer_exit(lost);
	AWAIT(DO(alice, job_count_charged, 0) < 2);
	visitor = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, DO(visitor, job_join, fd));
	EXPECT_EQ(0, DO(visitor, job_open, 0));
	peer_exit(visitor);
	close(fd);
	AWAIT(!DO(alice, job_count_charged, 0));
	baseline_await(&before);
}

/* The holder comes first, then the waiter. */
static long job_pid_of_party(void *obj, int64_t index)
{
	struct syncobj_party parties[2];
	struct syncobj_state state;

	CHECK(syncobj_query(obj, &state, parties, 2) == 2);
	CHECK(parties[index].pid == parties[index].tid);
	CHECK(!parties[index].pid == !*parties[index].comm);
	return parties[index].pid;
}

CONTAINER_TEST(pids_are_shown_as_the_reader_sees_them)
{
	struct syncobj *mon = new_monitor(0, 0);
	struct peer *outer = peer_start(PEER_PROCESS), *inner;
	pid_t inner_from_outside;

	ASSERT_EQ(0, unshare(CLONE_NEWPID));
	inner = peer_start(PEER_PROCESS);
	ASSERT_EQ(1, peer_tid(inner));
	ASSERT_EQ(0, peer_do(inner, job_enter, mon, 0));
	peer_block(outer, job_enter, mon, 0);
	EXPECT_EQ(1, peer_do(inner, job_pid_of_party, mon, 0));
	EXPECT_EQ(0, peer_do(inner, job_pid_of_party, mon, 1));
	EXPECT_EQ(peer_tid(outer), job_pid_of_party(mon, 1));

	inner_from_outside = job_pid_of_party(mon, 0);
	ASSERT_EQ(0, MUST(waitpid(inner_from_outside, NULL, WNOHANG)));
	ASSERT_EQ(0, kill(inner_from_outside, SIGKILL));
	EXPECT_EQ(-EOWNERDEAD, peer_result(outer));
}

static long job_hold_as_first_process(void *mon, int64_t unused)
{
	struct peer *first;

	MUST(unshare(CLONE_NEWPID));
	first = peer_start(PEER_PROCESS);
	CHECK(peer_tid(first) == 1);
	if (peer_do(first, job_leave, mon, 0) != -EPERM)
		return -EINVAL;
	return peer_do(first, job_enter_for, mon, 0);
}

CONTAINER_TEST(equal_pids_are_different_owners)
{
	struct syncobj *mon = new_monitor(0, 0);

	EXPECT_EQ(0, peer_do(peer_start(PEER_PROCESS), job_hold_as_first_process, mon, 0));
	EXPECT_EQ(-EAGAIN, peer_do(peer_start(PEER_PROCESS), job_hold_as_first_process, mon, 0));
}

static void ignore(int sig)
{
}

/* Taken on the wrong clock, a deadline passes either at once or in eleven days. */
static long job_time_out(void *sem, int64_t unused)
{
	const struct sigaction action = { .sa_handler = ignore, .sa_flags = SA_RESTART };
	const struct itimerval often = { { 0, 10000 }, { 0, 10000 } };
	int64_t deadline = now_ns() + 30 * MS;

	CHECK(now_ns() / (1000 * MS) >= CLOCK_OFFSET_S);
	CHECK(syncobj_sem_wait_until(sem, 1, CLOCK_MONOTONIC, deadline) == -ETIMEDOUT);
	CHECK(now_ns() >= deadline);

	/* A restart turns the time left into a deadline, and back. */
	MUST(sigaction(SIGALRM, &action, NULL));
	MUST(setitimer(ITIMER_REAL, &often, NULL));
	deadline = now_ns() + 50 * MS;
	CHECK(syncobj_sem_wait(sem, 1, 50 * MS) == -ETIMEDOUT);
	return now_ns() >= deadline;
}

CONTAINER_TEST(deadlines_follow_the_time_namespace)
{
	struct syncobj *mapped = new_sem(0, 0), *isolated = new_sem(SYNCOBJ_ISOLATED, 0);

	ASSERT_EQ(0, unshare(CLONE_NEWTIME));
	write_setting("/proc/self/timens_offsets", "%d %d 0", CLOCK_MONOTONIC, CLOCK_OFFSET_S);
	EXPECT_TRUE(peer_do(peer_start(PEER_PROCESS), job_time_out, mapped, 0));
	EXPECT_TRUE(peer_do(peer_start(PEER_PROCESS), job_time_out, isolated, 0));
}

/* Alice is root in it, and Carol is user 1. */
static struct peer *start_alices_namespace(int also)
{
	struct peer *peer = start_user(ALICE);

	MUST(DO(peer, job_unshare, CLONE_NEWUSER | also));
	write_setting(proc_file(peer, "uid_map"), "0 %d 1\n1 %d 1", ALICE, CAROL);
	write_setting(proc_file(peer, "gid_map"), "0 %d 1\n1 %d 1", ALICE, CAROL);
	return peer;
}

static long job_act_as(void *unused, int64_t uid)
{
	return seteuid(uid) ?: prctl(PR_SET_PDEATHSIG, SIGKILL);
}

CONTAINER_TEST(root_of_a_user_namespace_has_no_power_outside)
{
	struct peer *inner = start_alices_namespace(0), *bob = start_user(BOB);

	ASSERT_EQ(0, DO(bob, job_create, 0));
	EXPECT_EQ(-EACCES, DO(inner, job_open, 0));
	EXPECT_EQ(-EPERM, DO(inner, job_unlink, 0));
}

CONTAINER_TEST(root_of_a_user_namespace_rules_its_own_names)
{
	struct peer *inner = start_alices_namespace(CLONE_NEWIPC);

	ASSERT_EQ(0, DO(inner, job_act_as, 1));
	ASSERT_EQ(0, DO(inner, job_create, 0));
	ASSERT_EQ(0, DO(inner, job_act_as, 0));
	EXPECT_EQ(0, DO(inner, job_open, 0));
	EXPECT_EQ(0, DO(inner, job_unlink, 0));
}

CONTAINER_TEST(a_user_namespace_is_charged_to_its_maker)
{
	struct peer *alice = start_user(ALICE), *carol = start_user(CAROL);
	struct peer *inner = start_alices_namespace(0);

	AWAIT(!DO(alice, job_count_charged, 0));
	ASSERT_EQ(0, DO(inner, job_act_as, 1));
	ASSERT_EQ(0, DO(inner, job_create, 0));
	EXPECT_EQ(1, DO(alice, job_count_charged, 0));
	EXPECT_EQ(0, DO(carol, job_count_charged, 0));
	EXPECT_EQ(1, DO(inner, job_owner, 0));
	ASSERT_EQ(0, DO(carol, job_open, 0));
	EXPECT_EQ(CAROL, DO(carol, job_owner, 0));
}

static long job_create_queue(void *unused, int64_t mib)
{
	return syncobj_queue_open(&handle, name, SYNCOBJ_CREATE, 0600, mib, MIB);
}

#define CGROUP "/sys/fs/cgroup/container_test"

CONTAINER_TEST(memory_is_charged_to_the_creators_cgroup)
{
	struct peer *creator = peer_start(PEER_PROCESS);

	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the machine's cgroups");
	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	write_setting(CGROUP "/cgroup.procs", "%d", peer_tid(creator));
	EXPECT_GT(8 * MIB, read_setting(CGROUP "/memory.current"));
	ASSERT_EQ(0, DO(creator, job_create_queue, 16));
	ASSERT_EQ(0, job_open(NULL, 0));
	peer_exit(creator);
	EXPECT_LE(16 * MIB, read_setting(CGROUP "/memory.current"));
	ASSERT_EQ(0, syncobj_close(handle));
	AWAIT(read_setting(CGROUP "/memory.current") < 8 * MIB);
	AWAIT(!rmdir(CGROUP));
}

#define LARGE_SEMAPHORES 256

static long job_be_first_to_wait(void *sems, int64_t unused)
{
	for (int i = 0; i < LARGE_SEMAPHORES; i++)
		MUST(t_sem_wait(((struct syncobj **)sems)[i], 2, FOREVER));
	return 0;
}

/* The largest record that a waiter brings is 32 bytes for each permit. */
CONTAINER_TEST(a_waiters_records_are_charged_to_its_own_cgroup)
{
	struct syncobj *sems[LARGE_SEMAPHORES];
	struct peer *waiter;
	long long before;

	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the machine's cgroups");
	for (int i = 0; i < LARGE_SEMAPHORES; i++)
		sems[i] = new_sem(SYNCOBJ_OWNED, SYNCOBJ_MAX_PERMITS);
	waiter = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	write_setting(CGROUP "/cgroup.procs", "%d", peer_tid(waiter));
	before = read_setting(CGROUP "/memory.current");
	ASSERT_EQ(0, peer_do(waiter, job_be_first_to_wait, sems, 0));
	EXPECT_LT(before + 7 * MIB, read_setting(CGROUP "/memory.current"));
	peer_exit(waiter);
	AWAIT(!rmdir(CGROUP));
}

static bool cgroup_is_frozen(void)
{
	FILE *events = fopen(CGROUP "/cgroup.events", "re");
	int frozen;

	CHECK(events && fscanf(events, "populated %*d frozen %d", &frozen) == 1);
	fclose(events);
	return frozen;
}

CONTAINER_TEST(regaining_a_monitor_can_be_frozen)
{
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *waiter = peer_start(PEER_PROCESS);

	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the machine's cgroups");
	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	write_setting(CGROUP "/cgroup.procs", "%d", peer_tid(waiter));
	ASSERT_EQ(0, peer_do(waiter, job_enter, mon, 0));
	peer_block(waiter, job_wait, mon, 0);
	ASSERT_EQ(0, t_enter(mon, 0));
	ASSERT_EQ(0, t_signal(mon, 0));

	write_setting(CGROUP "/cgroup.freeze", "1");
	AWAIT(cgroup_is_frozen());
	ASSERT_EQ(0, t_leave(mon));
	EXPECT_EQ(0, state_of(mon).holders);
	write_setting(CGROUP "/cgroup.freeze", "0");
	EXPECT_EQ(0, peer_result(waiter));
	EXPECT_EQ(0, peer_do(waiter, job_leave, mon, 0));
	peer_exit(waiter);
	AWAIT(!rmdir(CGROUP));
}

TEST_HARNESS_MAIN
