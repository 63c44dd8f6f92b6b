// SPDX-License-Identifier: GPL-2.0
/* Who may open, map, list and unlink another user's objects. */
#include <fcntl.h>
#include <grp.h>
#include <kselftest_harness.h>
#include <linux/capability.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "route.h"
#include "support.h"
#include "users.h"

static char name[64];
/* Each peer has its own. */
static struct syncobj *handle;

static long job_create(void *unused, int64_t mode)
{
	umask(0777);
	return syncobj_sem_open(&handle, name, SYNCOBJ_CREATE, mode, 1);
}

static long job_create_isolated(void *unused, int64_t mode)
{
	return syncobj_sem_open(&handle, name, SYNCOBJ_CREATE | SYNCOBJ_ISOLATED, mode, 1);
}

static long job_open(void *unused, int64_t flags)
{
	return syncobj_open(&handle, name, flags);
}

static long job_persist(void *unused, int64_t unused_too)
{
	return syncobj_sem_open(&handle, name, SYNCOBJ_PERSIST, 0, 0);
}

static long job_unlink(void *unused, int64_t unused_too)
{
	return syncobj_unlink(name);
}

static long job_take(void *unused, int64_t unused_too)
{
	return syncobj_sem_wait(handle, 1, 0);
}

static long job_map(void *unused, int64_t protection)
{
	void *page = bare_mmap(fd_of(handle), 1, protection, 0);

	return page == MAP_FAILED ? -errno : 0;
}

static long job_is_listed(void *unused, int64_t unused_too)
{
	struct syncobj_info info = {};
	struct syncobj_state state;

	while (!syncobj_list(info.id, &info, &state, NULL, 0)) {
		if (!strcmp(info.name, name) && !(info.flags & SYNCOBJ_UNLINKED))
			return true;
	}
	return false;
}

static long job_join_alices_group(void *unused, int64_t uid)
{
	const gid_t group = ALICE;

	MUST(setresgid(uid, uid, uid));
	MUST(setgroups(1, &group));
	MUST(setresuid(uid, uid, uid));
	return prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static long job_keep_capabilities(void *unused, int64_t mask)
{
	struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct data[2] = { { .effective = mask, .permitted = mask } };

	return syscall(SYS_capset, &header, data);
}

FIXTURE(users) {
	struct peer *alice, *bob, *member, *root;
};

FIXTURE_SETUP(users)
{
	if (geteuid())
		SKIP(return, "needs root");
	sprintf(name, "access_test.%d", getpid());
	self->alice = start_user(ALICE);
	self->bob = start_user(BOB);
	self->root = peer_start(PEER_PROCESS);
	self->member = peer_start(PEER_PROCESS);
	MUST(peer_do(self->member, job_join_alices_group, NULL, CAROL));
}

FIXTURE_TEARDOWN(users)
{
	syncobj_unlink(name);
}

#define USERS_TEST(title) TEST_F_TIMEOUT(users, title, TEST_LIMIT)
#define AS(who, job, arg) peer_do(self->who, job, NULL, arg)

/* Return: 06 if the peer may use the object, 04 if only inspect it, or else 0. */
static int rights_of(struct peer *peer)
{
	long inspect = peer_do(peer, job_open, NULL, SYNCOBJ_INSPECT);
	long use = peer_do(peer, job_open, NULL, 0);

	CHECK((!inspect || inspect == -EACCES) && (!use || use == -EACCES));
	CHECK(peer_do(peer, job_is_listed, NULL, 0) == !inspect);
	return (inspect ? 0 : 04) | (use ? 0 : 02);
}

USERS_TEST(the_first_class_that_matches_decides)
{
	static const struct {
		int mode, owner, group, others;
	} cases[] = {
		{ 0600, 06, 0, 0 },  { 0640, 06, 04, 0 },  { 0664, 06, 06, 04 },
		{ 0606, 06, 0, 06 }, { 0466, 04, 06, 06 }, { 0222, 0, 0, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		ASSERT_EQ(0, AS(alice, job_create, cases[i].mode));
		EXPECT_EQ(cases[i].owner, rights_of(self->alice));
		EXPECT_EQ(cases[i].group, rights_of(self->member));
		EXPECT_EQ(cases[i].others, rights_of(self->bob));
		ASSERT_EQ(0, AS(alice, job_unlink, 0));
	}
}

/* A descriptor that the command returns stays open. */
static long on_device(unsigned long cmd, void *args)
{
	int device = open_device();
	long ret = ioctl(device, cmd, args) < 0 ? -errno : 0;

	close(device);
	return ret;
}

static long job_create_in_group(void *unused, int64_t gid)
{
	struct syncobj_group_args args = {
		.open = { (uintptr_t)name, SYNCOBJ_KIND_SEM, SYNCOBJ_CREATE, 0660 },
		.gid = gid,
	};

	return on_device(SYNCOBJ_IOC_OPEN_IN_GROUP, &args);
}

USERS_TEST(a_new_object_takes_any_group_of_its_creator)
{
	struct syncobj_group_args odd = { .open.name = (uintptr_t)name, .reserved[2] = 1 };

	EXPECT_EQ(-EINVAL, on_device(SYNCOBJ_IOC_OPEN_IN_GROUP, &odd));
	EXPECT_EQ(-EFAULT, on_device(SYNCOBJ_IOC_OPEN_IN_GROUP, NULL));
	EXPECT_EQ(-EINVAL, AS(root, job_create_in_group, -1));
	EXPECT_EQ(-EPERM, AS(bob, job_create_in_group, ALICE));
	ASSERT_EQ(0, AS(member, job_create_in_group, ALICE));
	EXPECT_EQ(06, rights_of(self->alice));
	EXPECT_EQ(0, rights_of(self->bob));
	EXPECT_EQ(0, AS(alice, job_create_in_group, ALICE));
	EXPECT_EQ(-EPROTO, AS(member, job_create_in_group, CAROL));
	ASSERT_EQ(0, AS(member, job_unlink, 0));
	ASSERT_EQ(0, AS(root, job_create_in_group, BOB));
	EXPECT_EQ(06, rights_of(self->bob));
}

static long job_create_anonymous_queue(void *unused, int64_t mode)
{
	return syncobj_queue_open(&handle, NULL, 0, mode, 1, 1) ?: (long)info_of(handle).id;
}

static long job_try_to_receive(void *unused, int64_t unused_too)
{
	return syncobj_queue_recv(handle, NULL, 0, 0, 0);
}

static long job_shut_down(void *unused, int64_t id)
{
	return on_device(SYNCOBJ_IOC_SHUTDOWN_BY_ID, &id);
}

USERS_TEST(only_its_owner_shuts_a_queue_down_by_id)
{
	long hidden = MUST(AS(alice, job_create_anonymous_queue, 0600));
	long shared = MUST(AS(alice, job_create_anonymous_queue, 0666));

	EXPECT_EQ(-EFAULT, on_device(SYNCOBJ_IOC_SHUTDOWN_BY_ID, NULL));
	EXPECT_EQ(-ENOENT, AS(root, job_shut_down, 0));
	EXPECT_EQ(-ENOENT, AS(bob, job_shut_down, hidden));
	EXPECT_EQ(-EPERM, AS(bob, job_shut_down, shared));
	EXPECT_EQ(0, AS(root, job_shut_down, hidden));
	EXPECT_EQ(-EAGAIN, AS(alice, job_try_to_receive, 0));
	EXPECT_EQ(0, AS(alice, job_shut_down, shared));
	EXPECT_EQ(-EPIPE, AS(alice, job_try_to_receive, 0));
	ASSERT_EQ(0, job_create(NULL, 0600));
	EXPECT_EQ(-EPROTOTYPE, AS(root, job_shut_down, info_of(handle).id));
}

USERS_TEST(owner_and_mode_are_reported_without_umask)
{
	struct syncobj_info info;

	ASSERT_EQ(0, AS(alice, job_create, 0664));
	ASSERT_EQ(0, job_open(NULL, SYNCOBJ_INSPECT));
	ASSERT_EQ(0, syncobj_get_info(handle, &info));
	EXPECT_EQ(ALICE, info.uid);
	EXPECT_EQ(ALICE, info.gid);
	EXPECT_EQ(0664, info.mode);
}

USERS_TEST(an_inspector_can_neither_use_nor_map)
{
	ASSERT_EQ(0, AS(alice, job_create, 0644));
	ASSERT_EQ(0, AS(bob, job_open, SYNCOBJ_INSPECT));
	EXPECT_EQ(-EACCES, AS(bob, job_take, 0));
	EXPECT_EQ(-EACCES, AS(bob, job_map, PROT_READ));
	EXPECT_EQ(-EACCES, AS(bob, job_map, PROT_READ | PROT_WRITE));
	EXPECT_EQ(0, AS(alice, job_take, 0));
}

USERS_TEST(nobody_can_map_an_isolated_object)
{
	ASSERT_EQ(0, AS(alice, job_create_isolated, 0666));
	ASSERT_EQ(0, AS(bob, job_open, 0));
	ASSERT_EQ(0, AS(root, job_open, 0));
	EXPECT_EQ(-EPERM, AS(alice, job_map, PROT_READ));
	EXPECT_EQ(-EPERM, AS(bob, job_map, PROT_READ | PROT_WRITE));
	EXPECT_EQ(-EPERM, AS(root, job_map, PROT_READ));
	EXPECT_EQ(0, AS(bob, job_take, 0));
	EXPECT_EQ(-EAGAIN, AS(alice, job_take, 0));
}

USERS_TEST(create_refuses_anothers_wider_object)
{
	ASSERT_EQ(0, AS(alice, job_create, 0666));
	EXPECT_EQ(-EACCES, AS(bob, job_create, 0600));
	EXPECT_EQ(-EACCES, AS(bob, job_create, 0664));
	EXPECT_EQ(-EACCES, AS(root, job_create, 0600));
	EXPECT_EQ(0, AS(bob, job_create, 0666));
	EXPECT_EQ(0, AS(alice, job_create, 0600));
}

USERS_TEST(a_capability_does_not_lead_a_creator_into_anothers_object)
{
	ASSERT_EQ(0, AS(alice, job_create, 0600));
	EXPECT_EQ(-EACCES, AS(root, job_create, 0600));
	EXPECT_EQ(-EACCES, AS(root, job_create, 0664));
	EXPECT_EQ(0, AS(root, job_create, 0666));
	EXPECT_EQ(0, AS(root, job_open, 0));
}

USERS_TEST(only_the_owner_unlinks_or_makes_persistent)
{
	ASSERT_EQ(0, AS(alice, job_create, 0666));
	EXPECT_EQ(-EPERM, AS(bob, job_persist, 0));
	EXPECT_EQ(-EPERM, AS(bob, job_unlink, 0));
	EXPECT_EQ(-EPERM, AS(member, job_unlink, 0));
	EXPECT_EQ(0, AS(alice, job_persist, 0));
	EXPECT_EQ(0, AS(alice, job_unlink, 0));
	EXPECT_EQ(-ENOENT, AS(bob, job_open, 0));
}

USERS_TEST(cap_ipc_owner_overrides)
{
	ASSERT_EQ(0, AS(alice, job_create, 0));
	ASSERT_EQ(0, AS(root, job_keep_capabilities, 1 << CAP_IPC_OWNER));
	EXPECT_EQ(06, rights_of(self->root));
	EXPECT_EQ(0, AS(root, job_unlink, 0));
}

USERS_TEST(root_without_it_is_like_anyone)
{
	ASSERT_EQ(0, AS(alice, job_create, 0660));
	ASSERT_EQ(0, AS(root, job_keep_capabilities, 1 << CAP_DAC_OVERRIDE));
	EXPECT_EQ(0, rights_of(self->root));
	EXPECT_EQ(-EPERM, AS(root, job_unlink, 0));
}

USERS_TEST(access_is_fixed_at_open)
{
	ASSERT_EQ(0, AS(root, job_create_isolated, 0600));
	ASSERT_EQ(0, AS(root, job_become_user, BOB));
	EXPECT_EQ(0, AS(root, job_take, 0));
	EXPECT_EQ(0, rights_of(self->root));
}

/* Bob says that Alice holds a monitor of his, and waits for it while she waits for him. */
static long job_forge_and_wait(void *id, int64_t unused)
{
	struct syncobj *own = new_monitor(0, 0);
	struct syncobj_monitor_page *page = map_first_page(own);

	page->owner = *(uint64_t *)id;
	return t_enter(own, FOREVER);
}

static bool someone_waits_at(uid_t owner)
{
	struct syncobj_info info = {};
	struct syncobj_state state;

	while (!syncobj_list(info.id, &info, &state, NULL, 0)) {
		if (info.uid == owner && state.waiters)
			return true;
	}
	return false;
}

USERS_TEST(a_forged_id_gives_another_user_no_deadlock)
{
	uint64_t *id = shared_alloc(sizeof(*id));
	struct syncobj *common = new_monitor(SYNCOBJ_ISOLATED, 0);
	struct peer *alice = start_user(ALICE), *bob = start_user(BOB);

	ASSERT_EQ(0, peer_do(alice, job_own_id, common, (uintptr_t)id));
	ASSERT_EQ(0, peer_do(bob, job_enter, common, 0));
	peer_begin(bob, job_forge_and_wait, id, 0);
	/* A waiter is counted before it publishes its wait, but sleeps only afterwards. */
	AWAIT(someone_waits_at(BOB) && task_state(peer_tid(bob)) == 'S');
	EXPECT_EQ(-ETIMEDOUT, peer_do(alice, job_enter_for, common, 50 * MS));
}

TEST_HARNESS_MAIN
