// SPDX-License-Identifier: GPL-2.0
/* A process that cannot open the device still has holders, through any handle that is open. */
#include "../../userspace/lib/self.h" /* before the harness, which defers to its ARRAY_SIZE */

#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/wait.h>

#include "for_holder.h"
#include "users.h"

#define HANDLES 4

static void enter_empty_root(void)
{
	char root[] = "/tmp/confined.XXXXXX";

	CHECK(mkdtemp(root) && !chdir(root) && !rmdir(root) && !chroot("."));
}

static void forbid_descriptors(void)
{
	allow_descriptors(0);
}

/* clang-format off */
FIXTURE(with) {};
FIXTURE_VARIANT(with) { void (*confine)(void); int error; };
FIXTURE_VARIANT_ADD(with, an_empty_root) { enter_empty_root, -ENODEV };
FIXTURE_VARIANT_ADD(with, no_descriptor) { forbid_descriptors, -EMFILE };
FIXTURE_TEARDOWN(with) {}
/* clang-format on */

FIXTURE_SETUP(with)
{
	SKIP_IF(variant->confine == enter_empty_root && geteuid(), "needs root");
}

static struct syncobj *new_monitor(void)
{
	struct syncobj *mon;

	MUST(syncobj_monitor_open(&mon, NULL, 0, 0600, 0));
	return mon;
}

static struct syncobj_holder *enter_for_new_holder(struct syncobj *mon)
{
	struct syncobj_holder *holder = open_holder(0);
	struct syncobj *handle = handle_for(holder, mon);

	MUST(syncobj_monitor_enter(handle, 0));
	MUST(syncobj_close(handle));
	return holder;
}

static int open_and_close_holder(void)
{
	struct syncobj_holder *holder;

	return syncobj_holder_open(&holder, 0) ?: syncobj_holder_close(holder);
}

TEST_F_TIMEOUT(with, holders_are_opened_and_their_close_is_a_death, TEST_LIMIT)
{
	struct syncobj *before = new_monitor(), *after = new_monitor();
	struct syncobj_holder *early = enter_for_new_holder(before);

	variant->confine();
	EXPECT_EQ(0, syncobj_holder_close(early));
	EXPECT_EQ(-EOWNERDEAD, syncobj_monitor_enter(before, 0));
	EXPECT_EQ(0, syncobj_holder_close(enter_for_new_holder(after)));
	EXPECT_EQ(-EOWNERDEAD, syncobj_monitor_enter(after, 0));
}

TEST_F_TIMEOUT(with, any_handle_serves_until_the_last_is_closed, TEST_LIMIT)
{
	static const int order[HANDLES] = { 2, 3, 0, 1 };
	struct syncobj *handles[HANDLES];

	for (int i = 0; i < HANDLES; i++)
		handles[i] = new_monitor();
	variant->confine();
	for (int i = 0; i < HANDLES; i++) {
		EXPECT_EQ(0, open_and_close_holder());
		MUST(syncobj_close(handles[order[i]]));
	}
	EXPECT_EQ(variant->error, open_and_close_holder());
}

TEST_F_TIMEOUT(with, handles_that_have_lost_their_descriptors_are_passed_over, TEST_LIMIT)
{
	int replaced, closed;

	new_monitor();
	replaced = fd_of(new_monitor());
	closed = fd_of(new_monitor());
	MUST(dup2(MUST(open("/dev/null", O_RDWR)), replaced));
	MUST(close(closed));
	variant->confine();
	EXPECT_EQ(0, open_and_close_holder());
}

/* What a child finds if another thread was adding a handle. */
TEST_F_TIMEOUT(with, fork_in_the_middle_of_an_open_does_no_harm, TEST_LIMIT)
{
	struct syncobj *older = new_monitor(), *newer = new_monitor(), *unfinished = NULL;
	int status;

	if (variant->error == -EMFILE)
		NEEDS_MODULE("a new thread's call with no descriptor to spare");
	variant->confine();
	pthread_mutex_lock(&so_process.handles_lock);
	newer->link = &unfinished;
	if (!MUST(fork())) {
		MUST(syncobj_close(newer));
		MUST(open_and_close_holder());
		MUST(syncobj_close(older));
		_exit(unfinished || open_and_close_holder() != variant->error);
	}
	MUST(wait(&status));
	EXPECT_EQ(0, status);
}

TEST_HARNESS_MAIN
