// SPDX-License-Identifier: GPL-2.0
/* A server that is killed: nothing hangs, and no lock gets a second owner. */
#include <ftw.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mount.h>

#include "chance.h"
#include "for_holder.h"
#include "own_fixture.h"

#define WORKERS 6

OWN_SERVER_TEST(sleepers_and_later_calls_fail)
{
	struct syncobj *objs[HOLDS], *sem = new_sem(0, 0), *mon = new_monitor(0, 1);
	struct pollfd begun = { MUST(syncobj_wait_begin(&(struct syncobj_wait_item){ sem })),
				POLLIN };
	struct peer *sleepers[HOLDS], *waiter = peer_start(PEER_THREAD);

	for (int i = 0; i < HOLDS; i++) {
		objs[i] = every_hold[i].make();
		MUST(every_hold[i].take(objs[i], 0));
		sleepers[i] = peer_start(PEER_PROCESS);
		peer_block(sleepers[i], every_hold[i].succeed, objs[i], FOREVER);
	}
	MUST(peer_do(waiter, job_enter, mon, 0));
	peer_block(waiter, job_wait, mon, 0);
	kill_server();
	EXPECT_EQ(-ENOTRECOVERABLE, peer_result(waiter));
	for (int i = 0; i < HOLDS; i++) {
		EXPECT_EQ(-ENOTRECOVERABLE, peer_result(sleepers[i]));
		EXPECT_EQ(-ENOTRECOVERABLE, peer_do(peer_start(PEER_THREAD), every_hold[i].succeed,
						    objs[i], FOREVER));
		EXPECT_EQ(0, syncobj_close(objs[i]));
	}
	EXPECT_EQ(1, poll(&begun, 1, -1));
	EXPECT_EQ(-ENOTRECOVERABLE, syncobj_wait_end(begun.fd, NULL));
}

static void expect_name_withheld(struct __test_metadata *_metadata)
{
	struct syncobj *lock = open_lock("lock");
	/* It has never called the server. */
	struct peer *child = peer_start(PEER_PROCESS);

	MUST(syncobj_close(open_lock("closed")));
	kill_server();
	EXPECT_EQ(-ENOTRECOVERABLE, job_open_lock("lock", 0));
	EXPECT_LT(0, job_open_lock("closed", 0));
	MUST(syncobj_close(lock));
	/* A third server still knows. */
	kill_server();
	EXPECT_EQ(-ENOTRECOVERABLE, job_open_lock("lock", 0));
	peer_kill(child);
	EXPECT_LT(0, job_open_lock("lock", 0));
}

OWN_SERVER_TEST(name_is_withheld_until_its_last_handle_is_gone)
{
	expect_name_withheld(_metadata);
}

TEST_F_TIMEOUT(own, name_is_withheld_where_there_is_no_directory, TEST_LIMIT)
{
	if (!use_new_default_place() || unshare(CLONE_NEWNS))
		SKIP(return, "needs a new IPC namespace, and no module");
	MUST(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	MUST(mount("none", "/dev/shm", "tmpfs", MS_RDONLY, NULL));
	expect_name_withheld(_metadata);
	stop_server();
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *at)
{
	return at->level ? remove(path) : 0;
}

OWN_SERVER_TEST(name_is_withheld_after_the_directory_has_been_emptied)
{
	struct syncobj *lock = open_lock("lock");

	kill_server();
	MUST(nftw(getenv("SYNCOBJ_SERVER"), remove_entry, 1, FTW_DEPTH | FTW_PHYS));
	EXPECT_EQ(-ENOTRECOVERABLE, job_open_lock("lock", 0));
	MUST(syncobj_close(lock));
	EXPECT_LT(0, job_open_lock("lock", 0));
}

/* The next server does not find it in the kernel's list. */
OWN_SERVER_TEST(name_is_withheld_from_another_network_namespace)
{
	open_lock("lock");
	kill_server();
	if (unshare(CLONE_NEWNET) && (!become_root_of_namespace() || unshare(CLONE_NEWNET)))
		SKIP(return, "needs a new network namespace");
	EXPECT_EQ(-ENOTRECOVERABLE, job_open_lock("lock", 0));
}

static atomic_bool opening;

static long job_fork_while_opening(void *unused, int64_t unused_too)
{
	for (int i = 0; i < 200 && opening; i++) {
		if (!fork_tied())
			_exit(pause());
	}
	opening = false;
	return 0;
}

OWN_SERVER_TEST(fork_during_an_open_does_not_hide_the_death)
{
	struct peer *forker = peer_start(PEER_THREAD);
	struct syncobj *sems[200];
	int count = 0;

	opening = true;
	peer_begin(forker, job_fork_while_opening, NULL, 0);
	do
		sems[count++] = new_sem(SYNCOBJ_ISOLATED, 0);
	while (opening && count < ARRAY_SIZE(sems));
	opening = false;
	kill_server();
	while (count--)
		ASSERT_EQ(1, poll(&(struct pollfd){ fd_of(sems[count]) }, 1, 0));
	EXPECT_EQ(-ENOTRECOVERABLE, peer_do(peer_start(PEER_THREAD), job_sem_post, sems[0], 1));
}

static void expect_exclusion(struct __test_metadata *_metadata, struct syncobj_holder *holder)
{
	struct syncobj *lock = open_lock(NULL), *handle = handle_for(holder, lock);
	struct peer *rival = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, syncobj_monitor_enter(lock, 0));
	EXPECT_EQ(-EAGAIN, peer_do(rival, job_enter_for, lock, 0));
	ASSERT_EQ(0, syncobj_monitor_leave(lock));
	ASSERT_EQ(0, syncobj_monitor_enter(handle, 0));
	EXPECT_EQ(-EAGAIN, peer_do(rival, job_enter_for, lock, 0));
	peer_kill(rival);
	MUST(syncobj_close(handle));
	MUST(syncobj_close(lock));
}

/* An id from the old server would be a dead owner's at the new one. */
OWN_SERVER_TEST(survivor_uses_the_next_server_with_or_without_its_old_handles)
{
	struct syncobj_holder *holder = open_holder(0);
	struct syncobj *old = open_lock(NULL);

	MUST(syncobj_monitor_enter(old, 0));
	kill_server();
	expect_exclusion(_metadata, holder);
	MUST(syncobj_close(old));
	expect_exclusion(_metadata, holder);
	EXPECT_EQ(0, syncobj_holder_close(holder));
}

struct crowd {
	atomic_int inside;
	atomic_long entries, outages;
	atomic_bool done;
};

/* Return: the error that ended it. */
static int work_until_outage(struct syncobj *lock, struct crowd *crowd)
{
	int err = 0;

	while (!err && !crowd->done) {
		err = syncobj_monitor_enter(lock, one_in(4) ? MS : FOREVER);
		if (err == -ETIMEDOUT) {
			err = 0;
			continue;
		}
		if (err)
			break;
		CHECK(!crowd->inside++);
		crowd->entries++;
		usleep(below(200));
		CHECK(!--crowd->inside);
		err = syncobj_monitor_leave(lock);
	}
	return err;
}

static long job_work(void *crowd, int64_t seed)
{
	chance_seed(seed);
	while (!((struct crowd *)crowd)->done) {
		struct syncobj *lock;
		int err = syncobj_monitor_open(&lock, "lock", SYNCOBJ_CREATE, 0600, 0);

		if (!err) {
			MUST(syncobj_set_waiting(lock, below(2)));
			err = work_until_outage(lock, crowd);
			MUST(syncobj_close(lock));
		}
		if (err && err != -ENOTRECOVERABLE)
			return err;
		((struct crowd *)crowd)->outages += !!err;
	}
	return 0;
}

static bool has_got_on(struct crowd *crowd, long entries, struct peer **workers)
{
	for (int i = 0; i < WORKERS; i++)
		CHECK(!peer_done(workers[i]) || !MUST(peer_result(workers[i])));
	return crowd->entries > entries;
}

OWN_SERVER_TEST(is_killed_at_random_under_load)
{
	struct crowd *crowd = shared_alloc(sizeof(*crowd));
	const int kills = scaled(40, 300, 5000);
	struct peer *workers[WORKERS];

	chance_start();
	for (int i = 0; i < WORKERS; i++) {
		workers[i] = peer_start(PEER_PROCESS);
		peer_begin(workers[i], job_work, crowd, chance_bits());
	}
	for (int i = 0; i < kills; i++) {
		long entries = crowd->entries + below(20);
		struct syncobj_backend backend;

		AWAIT(has_got_on(crowd, entries, workers) && !syncobj_get_backend(&backend));
		kill_server();
	}
	crowd->done = true;
	for (int i = 0; i < WORKERS; i++)
		EXPECT_EQ(0, peer_result(workers[i]));
	EXPECT_GE(crowd->outages, kills / 2);
}

TEST_HARNESS_MAIN
