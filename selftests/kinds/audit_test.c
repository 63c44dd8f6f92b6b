// SPDX-License-Identifier: GPL-2.0
/* What SYNCOBJ_CHECK_SAVES reports, and what it does not. */
#include <kselftest_harness.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "baseline.h"
#include "for_holder.h"
#include "guarded.h"
#include "peer.h"
#include "support.h"

#define SIZE 1000

#define REPORT(what) "syncobj: (anonymous): " what " changed without a save\n"

static struct guarded g;
static int errors;

/* clang-format off */
FIXTURE(audit) {};
FIXTURE_VARIANT(audit) { enum route route; const struct proxy *proxy; };
FIXTURE_VARIANT_ADD(audit, mapped) { ROUTE_MAPPED };
FIXTURE_VARIANT_ADD(audit, isolated) { ROUTE_ISOLATED };
FIXTURE_VARIANT_ADD(audit, holder) { ROUTE_MAPPED, &own_holder };
FIXTURE_TEARDOWN(audit) {}
/* clang-format on */

FIXTURE_SETUP(audit)
{
	route_select(variant->route);
	route_select_proxy(variant->proxy);
	MUST(setenv("SYNCOBJ_CHECK_SAVES", "1", 1));
	errors = MUST(memfd_create("errors", 0));
	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, SIZE);
}

/* Return: what the library wrote to standard error during the job, which must succeed. */
static const char *said_during(job_fn job, int64_t arg)
{
	static char text[2048];
	int own = MUST(dup(STDERR_FILENO));
	long ret;

	MUST(dup2(errors, STDERR_FILENO));
	ret = job(g.lock, arg);
	MUST(dup2(own, STDERR_FILENO));
	close(own);
	MUST(ret);
	text[MUST(pread(errors, text, sizeof(text) - 1, 0))] = '\0';
	MUST(ftruncate(errors, 0) ?: lseek(errors, 0, SEEK_SET));
	return text;
}

static long give(void *unused, int64_t unused_too)
{
	return t_give(&g);
}

static long signal_and_leave(void *mon, int64_t cond)
{
	return t_signal_leave(mon, cond);
}

static long wait_for(void *mon, int64_t timeout_ns)
{
	return -(t_wait(mon, 0, timeout_ns) != (timeout_ns ? -ETIMEDOUT : -EAGAIN));
}

static long downgrade(void *rw, int64_t unused)
{
	return t_downgrade(rw);
}

static void forget_to_save(size_t index)
{
	g.words[index] = ~g.words[index];
}

TEST_F_TIMEOUT(audit, names_the_bytes_that_were_not_saved_first, TEST_LIMIT)
{
	char *bytes = (char *)g.words;

	ASSERT_EQ(0, t_take(&g, 0) ?: t_store(&g, 0, ~0ULL) ?: t_save(&g, bytes + 20, 2));
	forget_to_save(2);
	forget_to_save(64);
	ASSERT_EQ(0, t_save(&g, &g.words[64], 8));
	bytes[SIZE - 1] = 1;
	EXPECT_STREQ(REPORT("4 bytes at offset 16") REPORT("2 bytes at offset 22")
			     REPORT("8 bytes at offset 512") REPORT("1 byte at offset 999"),
		     said_during(give, 0));

	/* What an earlier update saved does not count. */
	ASSERT_EQ(0, t_take(&g, 0));
	forget_to_save(0);
	EXPECT_STREQ(REPORT("8 bytes at offset 0"), said_during(signal_and_leave, 0));

	ASSERT_EQ(0, t_take(&g, 0));
	for (size_t i = 0; i < 20; i++)
		forget_to_save(2 * i);
	EXPECT_STREQ("112 changed without a save, and more after that\n",
		     strstr(said_during(give, 0), "112"));
}

static long job_commit(void *unused, int64_t value)
{
	return job_update(&g, value) ?: t_give(&g);
}

TEST_F_TIMEOUT(audit, says_nothing_of_sound_updates, TEST_LIMIT)
{
	struct peer *other = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(other, job_commit, NULL, 1));
	ASSERT_EQ(0, t_take(&g, 0) ?: t_store(&g, 1, 1) ?: t_take(&g, 0));
	g.words[1]++;
	EXPECT_STREQ("", said_during(wait_for, 0));
	g.words[1]++;
	EXPECT_STREQ("", said_during(give, 0));
	g.words[1]++;
	EXPECT_STREQ("", said_during(give, 0));

	ASSERT_EQ(0, peer_do(other, job_update, &g, 2));
	peer_kill(other);
	EXPECT_STREQ("", said_during(job_commit, 3));
}

TEST_F_TIMEOUT(audit, checks_every_commit_and_only_those, TEST_LIMIT)
{
	ASSERT_EQ(0, t_take(&g, 0));
	forget_to_save(1);
	ASSERT_EQ(0, t_take(&g, 0));
	EXPECT_STREQ("", said_during(give, 0));
	EXPECT_STREQ(REPORT("8 bytes at offset 8"), said_during(wait_for, 1));
	ASSERT_EQ(0, t_store(&g, 2, 1) ?: t_rollback(&g));
	forget_to_save(2);
	EXPECT_STREQ(REPORT("8 bytes at offset 16"), said_during(give, 0));

	g = new_guarded(SYNCOBJ_KIND_RWLOCK, 0, SIZE);
	ASSERT_EQ(0, t_take(&g, 0));
	forget_to_save(3);
	EXPECT_STREQ(REPORT("8 bytes at offset 24"), said_during(downgrade, 0));
	EXPECT_STREQ("", said_during(give, 0));
	ASSERT_EQ(0, t_take(&g, 0));
	forget_to_save(4);
	EXPECT_STREQ(REPORT("8 bytes at offset 32"), said_during(give, 0));
}

TEST_F_TIMEOUT(audit, follows_every_way_of_taking_the_lock, TEST_LIMIT)
{
	struct syncobj_wait_item items[] = { { new_sem(0, 0) }, { acting(g.lock) } };
	struct syncobj *first = g.lock;
	size_t index;
	void *data;

	ASSERT_EQ(0, syncobj_wait_any(items, 2, &index, 0));
	forget_to_save(1);
	EXPECT_STREQ(REPORT("8 bytes at offset 8"), said_during(give, 0));
	ASSERT_EQ(0, syncobj_wait_all(items + 1, 1, 0));
	forget_to_save(2);
	ASSERT_EQ(0, syncobj_from_fd(&g.lock, dup(fd_of(first))));
	EXPECT_STREQ(REPORT("8 bytes at offset 16"), said_during(give, 0));

	g.lock = handle_for(open_holder(0), first);
	route_select_proxy(NULL);
	items[1].obj = g.lock;
	ASSERT_EQ(0, syncobj_wait_end(syncobj_wait_begin(items + 1), NULL));
	forget_to_save(3);
	EXPECT_STREQ(REPORT("8 bytes at offset 24"), said_during(give, 0));

	/* The data is mapped only once the lock is held. */
	g.lock = new_monitor(SYNCOBJ_ROLLBACK, 0);
	ASSERT_EQ(0, t_take(&g, 0));
	ASSERT_EQ(SIZE, syncobj_data(g.lock, &data, SIZE));
	*(char *)data = 1;
	EXPECT_STREQ(REPORT("1 byte at offset 0"), said_during(give, 0));
}

static long job_expect_abort(void *unused, int64_t unused_too)
{
	pid_t pid = fork_tied();

	if (!pid) {
		prctl(PR_SET_DUMPABLE, 0);
		MUST(job_update(&g, 1));
		forget_to_save(1);
		_exit(t_give(&g));
	}
	return status_of(pid) == SIGABRT ? 0 : -1;
}

TEST_F_TIMEOUT(audit, aborts_before_the_commit_or_is_off, TEST_LIMIT)
{
	MUST(setenv("SYNCOBJ_CHECK_SAVES", "abort", 1));
	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, SIZE);
	EXPECT_STREQ(REPORT("8 bytes at offset 8"), said_during(job_expect_abort, 0));
	EXPECT_EQ(0, job_look(&g, 0));

	MUST(setenv("SYNCOBJ_CHECK_SAVES", "0", 1));
	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, SIZE);
	ASSERT_EQ(0, t_take(&g, 0));
	forget_to_save(0);
	EXPECT_STREQ("", said_during(give, 0));
}

TEST_HARNESS_MAIN
