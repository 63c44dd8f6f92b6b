// SPDX-License-Identifier: GPL-2.0
/* Names, shapes, lifetimes and handles, and looking at objects from outside. */
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "routed.h"

/* Unique to the test, and the same in its peers. */
static const char *name(void)
{
	static char text[48];

	if (!*text)
		snprintf(text, sizeof(text), "registry_test.%d", getpid());
	return text;
}

static int create_sem(struct syncobj **sem, const char *as, unsigned int flags, uint32_t value)
{
	return syncobj_sem_open(sem, as, route_flags() | flags, 0600, value);
}

static struct syncobj *named_sem(unsigned int flags, uint32_t value)
{
	struct syncobj *sem;

	MUST(create_sem(&sem, name(), flags, value));
	return sem;
}

/* Return: the value of the semaphore of that name, or an error. */
static int value_by_name(const char *as)
{
	struct syncobj *sem;
	int ret = syncobj_open(&sem, as, 0) ?: syncobj_sem_value(sem);

	syncobj_close(sem);
	return ret;
}

ROUTED_TEST(names_follow_the_rules)
{
	static const char *const bad[] = { "", "/", "a\nb", "\x1b", "a\x7f" };
	char text[SYNCOBJ_MAX_NAME + 3];
	struct syncobj *sem;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_EQ(-EINVAL, create_sem(&sem, bad[i], 0, 0));
	snprintf(text, sizeof(text), "/%-*s", SYNCOBJ_MAX_NAME + 1, name());
	memcpy(text + 100, "/\xc3\xa9", 3 * sizeof(char));
	EXPECT_EQ(-ENAMETOOLONG, create_sem(&sem, text + 1, 0, 0));
	text[SYNCOBJ_MAX_NAME + 1] = '\0';
	ASSERT_EQ(0, create_sem(&sem, text, 0, 7));
	EXPECT_EQ(0, strcmp(text + 1, info_of(sem).name));
	EXPECT_EQ(7, value_by_name(text + 1));
	EXPECT_EQ(-ENOENT, value_by_name(name()));
}

ROUTED_TEST(only_the_first_opener_creates)
{
	struct syncobj *first = named_sem(SYNCOBJ_EXCL, 3), *second = named_sem(0, 9), *third;

	EXPECT_EQ(1, syncobj_created(first));
	EXPECT_EQ(0, syncobj_created(second));
	EXPECT_EQ(3, syncobj_sem_value(second));
	EXPECT_EQ(-EEXIST, create_sem(&third, name(), SYNCOBJ_EXCL, 3));
	EXPECT_EQ(NULL, third);
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd_of(first), F_GETFD));
}

ROUTED_TEST(kind_and_shape_must_agree)
{
	unsigned int create = route_flags(), existing = create & ~SYNCOBJ_CREATE;
	struct syncobj *q, *other;

	ASSERT_EQ(0, syncobj_queue_open(&q, name(), create, 0600, 4, 8));
	EXPECT_EQ(-EPROTOTYPE, create_sem(&other, name(), 0, 4));
	EXPECT_EQ(-EPROTO, syncobj_queue_open(&other, name(), create, 0600, 5, 8));
	EXPECT_EQ(-EPROTO, syncobj_queue_open(&other, name(), existing, 0, 4, 9));
	EXPECT_EQ(-EPROTO, syncobj_queue_open(&other, name(), create, 0600, 0, 0));
	EXPECT_EQ(-EPROTO, syncobj_queue_open(&other, name(), existing | SYNCOBJ_FIFO, 0, 4, 8));
	EXPECT_EQ(-EPROTO,
		  syncobj_queue_open(&other, name(), existing ^ SYNCOBJ_ISOLATED, 0, 4, 8));
	EXPECT_EQ(-EINVAL, syncobj_queue_open(&other, NULL, create | SYNCOBJ_HOARE, 0600, 4, 8));
	ASSERT_EQ(0, syncobj_queue_open(&other, name(), existing, 0, 0, 0));
	EXPECT_EQ(4, info_of(other).count);
	EXPECT_EQ(8, info_of(other).msg_size);

	EXPECT_EQ(-EPROTOTYPE, syncobj_sem_post(q, 1));
	EXPECT_EQ(-EPROTOTYPE, syncobj_monitor_enter(q, 0));
	EXPECT_EQ(-EPROTOTYPE, syncobj_rwlock_read(q, 0));
	EXPECT_EQ(-EPROTOTYPE, syncobj_event_set(q));
	EXPECT_EQ(-EPROTOTYPE, syncobj_queue_send(new_sem(0, 0), "", 0, 0, 0));
}

ROUTED_TEST(name_goes_with_the_last_handle)
{
	struct syncobj *first = named_sem(0, 3), *second = named_sem(0, 3);
	struct peer *child;

	ASSERT_EQ(0, syncobj_close(first));
	child = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, syncobj_close(second));
	EXPECT_EQ(3, value_by_name(name()));
	peer_kill(child);
	/* The last reference to a dead process's mappings may be dropped by someone else. */
	AWAIT(value_by_name(name()) == -ENOENT);
	ASSERT_EQ(0, syncobj_close(named_sem(0, 3)));
	EXPECT_EQ(-ENOENT, value_by_name(name()));
}

ROUTED_TEST(holds_belong_to_the_thread_and_not_the_handle)
{
	struct syncobj *first = named_sem(SYNCOBJ_OWNED, 1), *second = named_sem(SYNCOBJ_OWNED, 1);

	ASSERT_EQ(0, t_sem_wait(first, 1, 0));
	ASSERT_EQ(0, syncobj_close(first));
	EXPECT_EQ(0, syncobj_sem_value(second));
	EXPECT_EQ(0, t_sem_post(second, 1));
}

/* Nothing here ends the test before the name is unlinked. */
ROUTED_TEST(persistent_name_stays_until_unlinked)
{
	struct syncobj *plain;

	EXPECT_EQ(0, syncobj_close(named_sem(SYNCOBJ_PERSIST, 3)));
	EXPECT_EQ(3, value_by_name(name()));
	EXPECT_EQ(0, syncobj_unlink(name()));
	EXPECT_EQ(-ENOENT, value_by_name(name()));

	plain = named_sem(0, 4);
	EXPECT_EQ(0, syncobj_close(named_sem(SYNCOBJ_PERSIST, 0)));
	EXPECT_TRUE(info_of(plain).flags & SYNCOBJ_PERSIST);
	EXPECT_EQ(0, syncobj_close(plain));
	EXPECT_EQ(4, value_by_name(name()));
	EXPECT_EQ(0, syncobj_unlink(name()));
	EXPECT_EQ(-ENOENT, syncobj_unlink(name()));
	EXPECT_EQ(-EINVAL, create_sem(&plain, NULL, SYNCOBJ_PERSIST, 0));
}

ROUTED_TEST(unlinked_object_lives_on_without_its_name)
{
	struct syncobj *old = named_sem(0, 1), *fresh;

	ASSERT_EQ(0, syncobj_unlink(name()));
	EXPECT_TRUE(info_of(old).flags & SYNCOBJ_UNLINKED);
	fresh = named_sem(SYNCOBJ_EXCL, 5);
	EXPECT_GT(info_of(fresh).id, info_of(old).id);
	EXPECT_EQ(0, t_sem_wait(old, 1, 0));
	ASSERT_EQ(0, syncobj_close(old));
	EXPECT_EQ(5, value_by_name(name()));
}

/* Return: the value that the listing gives for an id, or -ENOENT. */
static int listed_value(uint64_t id)
{
	struct syncobj_info info = {};
	struct syncobj_state state;

	while (!syncobj_list(info.id, &info, &state, NULL, 0)) {
		if (info.id == id)
			return state.value;
	}
	return -ENOENT;
}

ROUTED_TEST(list_has_named_and_anonymous_objects_while_they_exist)
{
	struct syncobj *named = named_sem(0, 3), *anonymous = new_sem(0, 4);
	uint64_t id = info_of(named).id;

	EXPECT_EQ(3, listed_value(id));
	ASSERT_EQ(0, syncobj_close(named));
	EXPECT_EQ(-ENOENT, listed_value(id));
	EXPECT_EQ(4, listed_value(info_of(anonymous).id));
}

ROUTED_TEST(inheritance_is_part_of_a_monitors_shape)
{
	NEEDS_MODULE("priority inheritance");
	unsigned int plain = route_flags(), inheriting = plain | SYNCOBJ_PRIO_INHERIT;
	struct syncobj *mon, *other;

	ASSERT_EQ(0, syncobj_monitor_open(&mon, name(), inheriting, 0600, 1));
	EXPECT_TRUE(info_of(mon).flags & SYNCOBJ_PRIO_INHERIT);
	EXPECT_EQ(-EPROTO, syncobj_monitor_open(&other, name(), plain, 0600, 1));
	ASSERT_EQ(0, syncobj_close(mon));
	ASSERT_EQ(0, syncobj_monitor_open(&mon, name(), plain, 0600, 1));
	EXPECT_EQ(-EPROTO, syncobj_monitor_open(&other, name(), inheriting, 0600, 0));
}

TEST(asking_for_no_conditions_accepts_any_monitor)
{
	const unsigned int options = SYNCOBJ_HOARE | SYNCOBJ_FIFO |
				     (on_server() ? 0 : SYNCOBJ_PRIO_INHERIT);
	struct syncobj *made, *mon;

	ASSERT_EQ(0, syncobj_monitor_open(&made, name(), SYNCOBJ_CREATE | options, 0600, 3));
	ASSERT_EQ(0, syncobj_monitor_open(&mon, name(), SYNCOBJ_CREATE, 0600, 0));
	EXPECT_EQ(info_of(made).id, info_of(mon).id);
	EXPECT_EQ(3, info_of(mon).count);

	/* What a caller does ask for must still be there. */
	EXPECT_EQ(-EPROTO,
		  syncobj_monitor_open(&mon, name(), SYNCOBJ_CREATE | SYNCOBJ_ISOLATED, 0600, 0));
	EXPECT_EQ(-EPROTO, syncobj_monitor_open(&mon, name(), SYNCOBJ_CREATE | options, 0600, 1));
	EXPECT_EQ(-EPROTO, syncobj_monitor_open(&mon, name(), SYNCOBJ_CREATE, 0600, 3));
}

ROUTED_TEST(query_names_holders_and_then_waiters)
{
	struct syncobj *mon = new_monitor(0, 3);
	struct peer *waiter = peer_start(PEER_THREAD);
	struct syncobj_party parties[3];
	struct syncobj_state state;

	ASSERT_EQ(0, peer_do(waiter, job_enter, mon, 0));
	peer_block(waiter, job_wait, mon, 2);
	ASSERT_EQ(0, t_enter(mon, 0) ?: t_enter(mon, 0));
	EXPECT_EQ(1, syncobj_query(mon, &state, parties, 1));
	EXPECT_EQ(1, state.condition_waiters);
	ASSERT_EQ(2, syncobj_query(mon, &state, parties, 3));
	EXPECT_EQ(gettid(), parties[0].tid);
	EXPECT_EQ(SYNCOBJ_ROLE_LOCK, parties[0].role);
	EXPECT_EQ(0, parties[0].flags);
	EXPECT_EQ(2, parties[0].detail);
	EXPECT_STREQ("registry_test", parties[0].comm);
	EXPECT_EQ(getpid(), parties[1].pid);
	EXPECT_EQ(peer_tid(waiter), parties[1].tid);
	EXPECT_EQ(SYNCOBJ_ROLE_CONDITION, parties[1].role);
	EXPECT_EQ(SYNCOBJ_PARTY_WAITING, parties[1].flags);
	EXPECT_EQ(2, parties[1].detail);
}

ROUTED_TEST(inspecting_handle_only_looks)
{
	struct syncobj *sem = named_sem(0, 2), *view;

	ASSERT_EQ(0, syncobj_open(&view, name(), SYNCOBJ_INSPECT));
	EXPECT_TRUE(info_of(view).flags & SYNCOBJ_INSPECT);
	EXPECT_EQ(0600, info_of(view).mode);
	EXPECT_EQ(geteuid(), info_of(view).uid);
	EXPECT_EQ(-EACCES, t_sem_wait(view, 1, 0));
	EXPECT_EQ(-EACCES, t_sem_post(view, 1));
	ASSERT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(3, syncobj_sem_value(view));
}

static long job_wait_on_passed_sem(void *unused, int64_t socket)
{
	struct syncobj *sem;

	return syncobj_from_fd(&sem, pass_fd(socket, -1)) ?: t_sem_wait(sem, 1, FOREVER);
}

ROUTED_TEST(descriptor_passes_over_a_socket)
{
	struct syncobj *sem, *none;
	struct peer *peer;
	int sockets[2];

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets));
	peer = peer_start(PEER_PROCESS);
	sem = new_sem(0, 0);
	EXPECT_EQ(-EBADF, syncobj_from_fd(&none, -1));
	EXPECT_EQ(-EBADF, syncobj_from_fd(&none, sockets[0]));
	pass_fd(sockets[0], fd_of(sem));
	peer_begin(peer, job_wait_on_passed_sem, NULL, sockets[1]);
	AWAIT_WAITERS(sem, 1);
	ASSERT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(0, peer_result(peer));
}

#define RACERS 3

static long job_create(void *handles, int64_t racer)
{
	return create_sem((struct syncobj **)handles + racer, name(), 0, 10 + racer);
}

ROUTED_TEST(racing_creators_agree_on_one_object)
{
	struct syncobj *handles[RACERS];
	struct peer *racers[RACERS];

	ASSERT_EQ(-ENOENT, value_by_name(name()));
	for (int i = 0; i < RACERS; i++)
		racers[i] = peer_start(PEER_THREAD);
	for (long round = 0; round < scaled(5, 30, 5000); round++) {
		int creators = 0, value = 0;

		for (int i = 0; i < RACERS; i++)
			peer_begin(racers[i], job_create, handles, i);
		for (int i = 0; i < RACERS; i++) {
			ASSERT_EQ(0, peer_result(racers[i]));
			creators += syncobj_created(handles[i]);
			value += syncobj_created(handles[i]) * (10 + i);
		}
		ASSERT_EQ(1, creators);
		for (int i = 0; i < RACERS; i++) {
			ASSERT_EQ(value, syncobj_sem_value(handles[i]));
			ASSERT_EQ(0, syncobj_close(handles[i]));
		}
	}
}

static int mapped_objects(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	char line[512];
	int count = 0;

	CHECK(maps);
	while (fgets(line, sizeof(line), maps))
		count += !!strstr(line, on_server() ? "memfd:syncobj " : "[syncobj]");
	fclose(maps);
	return count;
}

TEST(works_by_ioctl_when_mapping_fails)
{
	struct syncobj *mapped, *unmapped;
	struct rlimit limit;
	int number = 7;

	ASSERT_EQ(0, syncobj_queue_open(&mapped, name(), SYNCOBJ_CREATE, 0600, 2, sizeof(int)));
	ASSERT_EQ(0, getrlimit(RLIMIT_AS, &limit));
	ASSERT_EQ(0, setrlimit(RLIMIT_AS, &(struct rlimit){ 0, limit.rlim_max }));
	errno = EDOM;
	ASSERT_EQ(0, syncobj_open(&unmapped, name(), 0));
	EXPECT_EQ(EDOM, errno);
	ASSERT_EQ(0, setrlimit(RLIMIT_AS, &limit));
	EXPECT_EQ(1, mapped_objects());
	EXPECT_EQ(0, syncobj_queue_send(unmapped, &number, sizeof(number), 0, 0));
	EXPECT_EQ(7, job_recv(mapped, 0));
	EXPECT_EQ(0, job_send(mapped, 8));
	EXPECT_EQ(8, job_recv(unmapped, 0));
	EXPECT_EQ(0, syncobj_close(unmapped));
}

TEST(missing_and_denied_device_give_different_errors)
{
	NEEDS_MODULE("the device");
	struct syncobj *early = new_monitor(0, 0), *sem;
	struct syncobj_version version;
	struct stat device;

	ASSERT_EQ(0, stat(SYNCOBJ_DEVICE, &device));
	if (unshare(CLONE_NEWNS))
		SKIP(return, "may not create a mount namespace");
	ASSERT_EQ(0, mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	ASSERT_EQ(0, mount("none", "/dev", "tmpfs", MS_NODEV, NULL));
	EXPECT_EQ(-ENODEV, create_sem(&sem, name(), 0, 0));
	EXPECT_EQ(-ENODEV, syncobj_get_version(&version));
	ASSERT_EQ(0, mknod(SYNCOBJ_DEVICE, device.st_mode, device.st_rdev));
	EXPECT_EQ(-EACCES, create_sem(&sem, name(), 0, 0));
	EXPECT_EQ(-EACCES, syncobj_get_version(&version));
	/* A handle needs no device, even to register its first thread. */
	EXPECT_EQ(0, syncobj_monitor_enter(early, 0));
}

TEST_HARNESS_MAIN
