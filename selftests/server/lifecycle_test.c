// SPDX-License-Identifier: GPL-2.0
/* When a server starts and exits, what it keeps of its starter, and who finds which. */
#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "../../userspace/lib/remote/place.h"
#include "../../userspace/lib/remote/wire.h"
#include "for_holder.h"
#include "own_fixture.h"

#define FIRST_CLIENTS 50

#define DEFAULT_PLACE_TEST(name) TEST_F_TIMEOUT(own, name, TEST_LIMIT)
#define NEEDS_DEFAULT_PLACE() \
	SKIP_IF(!use_new_default_place(), "needs a new IPC namespace, and no module")

OWN_SERVER_TEST(only_creating_starts_one)
{
	struct syncobj_backend backend;
	struct syncobj_version version;
	struct syncobj_state state;
	struct syncobj_info info;
	struct syncobj *obj;

	EXPECT_EQ(-ENODEV, syncobj_get_version(&version));
	EXPECT_EQ(-ENODEV, syncobj_list(0, &info, &state, NULL, 0));
	EXPECT_EQ(-ENODEV, syncobj_open(&obj, "lock", SYNCOBJ_INSPECT));
	EXPECT_EQ(-ENOENT, syncobj_open(&obj, "lock", 0));
	EXPECT_EQ(-ENOENT, syncobj_unlink("lock"));
	EXPECT_EQ(-ENODEV, syncobj_get_backend(&backend));
	EXPECT_EQ(SYNCOBJ_BACKEND_SERVER, backend.kind);
	errno = EDOM;
	open_lock("lock");
	EXPECT_EQ(EDOM, errno);
	EXPECT_EQ(0, syncobj_get_version(&version));
}

OWN_SERVER_TEST(what_needs_the_module_is_refused)
{
	struct syncobj *obj;

	EXPECT_EQ(-EOPNOTSUPP, syncobj_event_open(&obj, "a", SYNCOBJ_CREATE, 0640));
	EXPECT_EQ(-EOPNOTSUPP, syncobj_event_open(&obj, NULL, 0, 0602));
	EXPECT_EQ(-EOPNOTSUPP, syncobj_monitor_open(&obj, NULL, SYNCOBJ_PRIO_INHERIT, 0600, 0));
	EXPECT_TRUE(strstr(syncobj_strerror(-EOPNOTSUPP), "module"));
	EXPECT_EQ(-ENOENT, syncobj_open(&obj, "a", 0));
}

static long job_arrive(void *gate, int64_t unused)
{
	struct syncobj *sem;
	char byte;

	close(((int *)gate)[1]);
	CHECK(!read(((int *)gate)[0], &byte, 1));
	MUST(syncobj_sem_open(&sem, "arrivals", SYNCOBJ_CREATE, 0600, 0));
	MUST(syncobj_sem_post(sem, 1));
	return syncobj_created(sem);
}

static void expect_one_server_for_all(struct __test_metadata *_metadata)
{
	struct peer *clients[FIRST_CLIENTS];
	int gate[2], creators = 0;
	struct syncobj *sem;

	MUST(pipe(gate));
	for (int i = 0; i < FIRST_CLIENTS; i++) {
		clients[i] = peer_start(PEER_PROCESS);
		peer_begin(clients[i], job_arrive, gate, 0);
	}
	close(gate[1]);
	for (int i = 0; i < FIRST_CLIENTS; i++)
		creators += peer_result(clients[i]);
	EXPECT_EQ(1, creators);
	ASSERT_EQ(0, syncobj_open(&sem, "arrivals", 0));
	EXPECT_EQ(FIRST_CLIENTS, syncobj_sem_value(sem));
}

OWN_SERVER_TEST(fifty_first_clients_get_one_server)
{
	expect_one_server_for_all(_metadata);
}

DEFAULT_PLACE_TEST(fifty_first_clients_get_one_default_server)
{
	NEEDS_DEFAULT_PLACE();
	expect_one_server_for_all(_metadata);
	stop_server();
}

/* It has connected, and the server goes without having greeted it. */
OWN_SERVER_TEST(client_that_arrives_as_it_exits_starts_another)
{
	struct peer *late = peer_start(PEER_PROCESS);
	struct syncobj *keep = open_lock(NULL);
	pid_t first = server_pid();

	MUST(kill(first, SIGSTOP));
	AWAIT(task_state(first) == 'T');
	MUST(syncobj_close(keep));
	peer_begin(late, job_open_lock, "lock", 0);
	AWAIT(is_in_system_call(peer_tid(late), SYS_recvmsg));
	MUST(kill(first, SIGKILL));
	EXPECT_NE(first, MUST(peer_result(late)));
}

/* The thread's id from the first server would be a dead one's at the second. */
OWN_SERVER_TEST(exits_when_unused_and_the_next_knows_the_thread_afresh)
{
	struct syncobj *lock = open_lock(NULL);
	pid_t first = server_pid();

	MUST(syncobj_monitor_enter(lock, 0));
	MUST(syncobj_close(lock));
	AWAIT(has_exited(first));
	lock = open_lock(NULL);
	ASSERT_EQ(0, syncobj_monitor_enter(lock, 0));
	EXPECT_EQ(-EAGAIN, peer_do(peer_start(PEER_PROCESS), job_enter_for, lock, 0));
}

/* One that began to be idle later has exited, so these would have too. */
OWN_SERVER_TEST(stays_for_a_persistent_name_or_a_holder)
{
	struct syncobj_holder *holder = open_holder(0);
	pid_t with_holder = server_pid(), with_name, idle;
	struct syncobj *obj;

	use_new_place();
	MUST(syncobj_event_open(&obj, "kept", SYNCOBJ_CREATE | SYNCOBJ_PERSIST, 0600));
	with_name = server_pid();
	MUST(syncobj_close(obj));
	use_new_place();
	obj = open_lock(NULL);
	idle = server_pid();
	MUST(syncobj_close(obj));
	AWAIT(has_exited(idle));
	EXPECT_FALSE(has_exited(with_holder) || has_exited(with_name));
	MUST(kill(with_name, SIGTERM));
	MUST(syncobj_holder_close(holder));
	AWAIT(has_exited(with_holder));
}

OWN_SERVER_TEST(keeps_nothing_of_its_starter)
{
	int ends[2], reaper = 0;
	cpu_set_t cpus, its_cpus;
	char byte;

	MUST(pipe2(ends, O_NONBLOCK));
	MUST(sched_getaffinity(0, sizeof(cpus), &cpus));
	stay_on_this_cpu();
	MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
	open_lock(NULL);
	close(ends[1]);
	EXPECT_EQ(0, read(ends[0], &byte, 1));
	EXPECT_NE(getsid(0), getsid(server_pid()));
	EXPECT_NE(getpgrp(), getpgid(server_pid()));
	EXPECT_EQ(-1, waitpid(-1, NULL, WNOHANG | __WALL));
	MUST(prctl(PR_GET_CHILD_SUBREAPER, &reaper));
	EXPECT_EQ(1, reaper);
	MUST(sched_getaffinity(server_pid(), sizeof(its_cpus), &its_cpus));
	EXPECT_GE(CPU_COUNT(&its_cpus), CPU_COUNT(&cpus));
}

static int64_t cpu_used_within(clockid_t clock, useconds_t us)
{
	int64_t before = now_on(clock);

	usleep(us);
	return now_on(clock) - before;
}

/* A timer would leave no such gap, however long this looked for one. */
OWN_SERVER_TEST(uses_no_cpu_while_clients_sleep)
{
	clockid_t clock;

	for_each_hold(hold) {
		struct syncobj *obj = hold->make();

		MUST(hold->take(obj, 0));
		peer_block(peer_start(PEER_PROCESS), hold->succeed, obj, FOREVER);
	}
	ASSERT_EQ(0, clock_getcpuclockid(server_pid(), &clock));
	AWAIT(!cpu_used_within(clock, 300000));
}

static long job_change_surroundings(void *unused, int64_t flags)
{
	clearenv();
	return chdir("/") ?: unshare(flags);
}

static long server_of(int unshared)
{
	struct peer *client = peer_start(PEER_PROCESS);

	MUST(peer_do(client, job_change_surroundings, NULL, unshared));
	return peer_do(client, job_open_lock, "lock", 0);
}

DEFAULT_PLACE_TEST(default_server_depends_only_on_the_user_and_the_ipc_namespace)
{
	struct so_place place;
	char path[PATH_MAX];

	NEEDS_DEFAULT_PLACE();
	open_lock("lock");
	EXPECT_EQ(server_pid(), server_of(0));
	EXPECT_EQ(server_pid(), server_of(CLONE_NEWNET));
	EXPECT_NE(server_pid(), MUST(server_of(CLONE_NEWIPC)));
	/* As a cleaner of temporary files would. */
	so_place_find(&place);
	snprintf(path, sizeof(path), "%s/" SO_SOCKET_NAME, place.directory);
	MUST(unlink(path));
	EXPECT_EQ(server_pid(), server_of(0));
	stop_server();
}

/* It listens, and never answers. */
static long job_squat(void *name, int64_t abstract)
{
	int sock = MUST(socket(AF_UNIX, SOCK_SEQPACKET, 0));
	struct sockaddr_un addr;

	become_user(BOB);
	if (!abstract)
		CHECK(!mkdir(name, 0777) && !chdir(name));
	MUST(bind(sock, &addr, so_address(&addr, abstract ? name : SO_SOCKET_NAME, abstract)));
	return listen(sock, 0);
}

DEFAULT_PLACE_TEST(another_user_cannot_stand_in_for_it)
{
	struct so_place place;

	if (geteuid())
		SKIP(return, "needs root");
	for (int abstract = 0; abstract <= 1; abstract++) {
		struct peer *squatter;

		NEEDS_DEFAULT_PLACE();
		so_place_find(&place);
		squatter = peer_start(PEER_PROCESS);
		MUST(peer_do(squatter, job_squat,
			     (void *)(abstract ? place.abstract : place.directory), abstract));
		EXPECT_NE(peer_tid(squatter), MUST(server_of(0)));
		EXPECT_EQ(server_pid(), server_of(0));
		stop_server();
		if (!abstract)
			CHECK(!chdir(place.directory) && !unlink(SO_SOCKET_NAME) &&
			      !rmdir(place.directory));
	}
}

static struct syncobj *newer;

static long job_open_newer(void *name, int64_t unused)
{
	return syncobj_monitor_open(&newer, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600, 1);
}

static long job_try_newer(void *unused, int64_t unused_too)
{
	return syncobj_monitor_enter(newer, 0);
}

/* The process now has objects at two servers, and a thread or a holder has an id at each. */
static void use_both(const void *inherited)
{
	struct syncobj *older = (struct syncobj *)inherited;
	struct syncobj_holder *holder = open_holder(0);
	struct peer *rival = peer_start(PEER_THREAD);
	size_t index;

	become_user(ALICE);
	MUST(job_open_newer("lock", 0));
	CHECK(syncobj_key(newer) != syncobj_key(older) && info_of(newer).uid == ALICE);
	CHECK(syncobj_wait_any((struct syncobj_wait_item[]){ { older }, { newer } }, 2, &index,
			       0) == -EXDEV);
	CHECK(!job_try_newer(NULL, 0) && peer_do(rival, job_try_newer, NULL, 0) == -EAGAIN);
	MUST(syncobj_monitor_leave(newer));
	MUST(syncobj_monitor_enter(handle_for(holder, newer), 0));
	MUST(syncobj_monitor_enter(handle_for(holder, older), 0));
	CHECK(peer_do(rival, job_try_newer, NULL, 0) == -EAGAIN);
	CHECK(peer_do(rival, job_enter_for, older, 0) == -EAGAIN);
	MUST(syncobj_holder_close(holder));
	CHECK(peer_do(rival, job_try_newer, NULL, 0) == -EOWNERDEAD);
	CHECK(peer_do(rival, job_enter_for, older, 0) == -EOWNERDEAD);
}

/* Where the new user can run it, wherever the tree is. */
static void offer_server_on_path(char *directory)
{
	char *command;

	CHECK(mkdtemp(directory) && !chmod(directory, 0755));
	MUST(asprintf(&command, "cp '%s/syncobjd' %s", getenv("SYNCOBJ_BUILD"), directory));
	CHECK(!system(command) && !setenv("PATH", directory, 1));
	free(command);
}

DEFAULT_PLACE_TEST(process_that_drops_privileges_keeps_its_objects_and_gets_new_names)
{
	char directory[] = "/tmp/lifecycle_test.XXXXXX";
	struct syncobj *lock;

	if (geteuid())
		SKIP(return, "needs root");
	NEEDS_DEFAULT_PLACE();
	offer_server_on_path(directory);
	lock = open_lock("lock");
	EXPECT_TRUE(runs_without_leak(use_both, lock));
	EXPECT_EQ(-EOWNERDEAD, syncobj_monitor_enter(lock, 0));
	CHECK(!chdir(directory) && !unlink("syncobjd") && !rmdir(directory));
	stop_server();
}

static long job_hold_in_new_pid_namespace(void *lock, int64_t unused)
{
	struct syncobj_party party;
	struct syncobj_state state;
	pid_t inner;

	if (unshare(CLONE_NEWPID | (geteuid() ? CLONE_NEWUSER : 0)))
		return -errno;
	inner = fork_tied();
	if (inner)
		return inner;
	MUST(syncobj_monitor_enter(lock, 0));
	CHECK(syncobj_query(lock, &state, &party, 1) == 1 && party.pid == 1 && party.tid == 1);
	MUST(syncobj_monitor_enter(lock, 0));
	return pause();
}

OWN_SERVER_TEST(owner_in_another_pid_namespace_is_named_and_its_death_is_heard)
{
	struct syncobj *lock = open_lock(NULL);
	struct peer *heir = peer_start(PEER_PROCESS);
	pid_t inner = peer_do(peer_start(PEER_PROCESS), job_hold_in_new_pid_namespace, lock, 0);
	struct syncobj_party party;
	struct syncobj_state state;

	if (inner < 0)
		SKIP(return, "needs a new PID namespace");
	AWAIT(state_of(lock).value == 2);
	ASSERT_EQ(1, syncobj_query(lock, &state, &party, 1));
	EXPECT_EQ(inner, party.pid);
	peer_block(heir, job_enter, lock, 0);
	MUST(kill(inner, SIGKILL));
	EXPECT_EQ(-EOWNERDEAD, peer_result(heir));
}

/* With fewer descriptors than objects, so it has to give up their memfds and make new ones. */
OWN_SERVER_TEST(holds_more_objects_than_it_has_descriptors)
{
	const int count = scaled(2000, 50000, 50000);
	struct syncobj *sem;
	char name[32];

	allow_descriptors(1024);
	for (int i = 0; i < count; i++) {
		sprintf(name, "%d", i);
		MUST(syncobj_sem_open(&sem, name, SYNCOBJ_CREATE | SYNCOBJ_PERSIST, 0600, i));
		MUST(syncobj_sem_post(sem, 1));
		MUST(syncobj_close(sem));
	}
	for (int i = 0; i < count; i += 97) {
		sprintf(name, "%d", i);
		MUST(syncobj_open(&sem, name, 0));
		MUST(syncobj_sem_post(sem, 1));
		ASSERT_EQ(i + 2, syncobj_sem_value(sem));
		ASSERT_EQ(i + 2, state_of(sem).value);
		MUST(syncobj_close(sem));
	}
}

TEST_HARNESS_MAIN
