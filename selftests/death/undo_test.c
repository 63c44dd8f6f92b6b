// SPDX-License-Identifier: GPL-2.0
/* The kernel's rollback of a log that is long, is damaged, or is still being written. */
#include <kselftest_harness.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/mman.h>

#include "baseline.h"
#include "chance.h"
#include "for_holder.h"
#include "guarded.h"
#include "peer.h"
#include "support.h"

#define PAGE 4096

/* Most are saved one by one, which makes a rollback of over 40 steps. */
#define WORDS 65536

/* clang-format off */
FIXTURE(undo) {};
FIXTURE_TEARDOWN(undo) {}
/* clang-format on */

FIXTURE_SETUP(undo)
{
	if (sysconf(_SC_NPROCESSORS_ONLN) < 2)
		SKIP(return, "needs a second CPU to watch a rollback from");
}

#define UNDO_TEST(name) TEST_F_TIMEOUT(undo, name, scaled(TEST_LIMIT, TEST_LIMIT, 3000))

/* Peers that are processes have a copy from when they were started. */
static struct guarded g;

static void make_large(uint32_t kind, unsigned int flags)
{
	g = new_guarded(kind, flags, WORDS * sizeof(*g.words));
	for (size_t i = 0; i < WORDS; i++)
		g.words[i] = i + 1;
}

/* The first save is undone last, and its range is longer than a step. */
static long job_wipe(void *unused, int64_t unused_too)
{
	const size_t together = WORDS * 5 / 8;

	MUST(t_take(&g, FOREVER) ?: t_save(&g, g.words, together * sizeof(*g.words)));
	memset(g.words, 0, together * sizeof(*g.words));
	for (size_t i = together / 2; i < WORDS; i++)
		MUST(t_store(&g, i, 0));
	return 0;
}

static struct peer *start_wiper(void)
{
	struct peer *owner = peer_start(PEER_PROCESS);

	MUST(peer_do(owner, job_wipe, NULL, 0));
	return owner;
}

static bool is_whole(void)
{
	for (size_t i = 0; i < WORDS; i++) {
		if (g.words[i] != i + 1)
			return false;
	}
	return true;
}

static bool is_rolling_back(void)
{
	return state_of(g.lock).flags & SYNCOBJ_STATE_ROLLING_BACK;
}

static long job_check(void *unused, int64_t timeout_ns)
{
	int err = (g.kind == SYNCOBJ_KIND_RWLOCK ? t_read : t_enter)(g.lock, timeout_ns);

	if (err)
		return err;
	CHECK(is_whole());
	return t_give(&g);
}

UNDO_TEST(nobody_gets_in_before_the_last_step)
{
	for_each_lock_kind(kind) {
		struct peer *sleeper = peer_start(PEER_THREAD), *owner;
		struct pollfd ready;

		make_large(kind, kind == SYNCOBJ_KIND_MONITOR ? SYNCOBJ_FIFO : 0);
		peer_kill(start_wiper());
		EXPECT_EQ(0, job_check(NULL, 0));

		owner = start_wiper();
		peer_block(sleeper, job_check, g.lock, FOREVER);
		peer_kill(owner);
		EXPECT_EQ(0, peer_result(sleeper));

		/* Only the job is left to do this one. */
		peer_kill(start_wiper());
		ready = (struct pollfd){ syncobj_fd(g.lock), POLLIN };
		ASSERT_EQ(1, poll(&ready, 1, -1));
		EXPECT_TRUE(is_whole());
		EXPECT_EQ(3, state_of(g.lock).counters.rollbacks);
		EXPECT_EQ(3, state_of(g.lock).counters.deaths);
	}
}

/* Return: false if the rollback ended too soon for this to show anything. */
static bool kill_during_rollback(int64_t timeout_ns)
{
	struct peer *helper = peer_start(PEER_PROCESS);
	bool in_time;

	/* With no waiter, it is the helper that finds the death. Once it is gone, the job goes on. */
	peer_kill(start_wiper());
	peer_begin(helper, job_look, &g, timeout_ns);
	while (!is_rolling_back() && !peer_done(helper))
		;
	peer_kill(helper);
	in_time = !is_whole();
	AWAIT(is_whole());
	CHECK(!job_check(NULL, 0));
	return in_time;
}

UNDO_TEST(whoever_rolls_back_may_be_killed)
{
	make_large(SYNCOBJ_KIND_MONITOR, 0);
	AWAIT(kill_during_rollback(0));
	AWAIT(kill_during_rollback(FOREVER));
}

static long job_roll_back_by_ioctl(void *handle, int64_t fd)
{
	struct syncobj_for_holder_args args = { fd, 0, SYNCOBJ_IOC_ROLLBACK, SYNCOBJ_INHERITABLE };

	return fd < 0 ? bare_ioctl(fd_of(g.lock), SYNCOBJ_IOC_ROLLBACK, 0) :
			bare_ioctl(fd_of(g.lock), SYNCOBJ_IOC_FOR_HOLDER, (uintptr_t)&args);
}

static bool has_begun_to_roll_back(void)
{
	return __atomic_load_n(&g.words[WORDS - 1], __ATOMIC_RELAXED);
}

/* Return: false if the owner had finished. */
static bool kill_owner_in_its_own_rollback(void)
{
	struct peer *owner = start_wiper();
	bool in_time;

	peer_begin(owner, job_roll_back_by_ioctl, NULL, -1);
	while (!has_begun_to_roll_back())
		;
	peer_kill(owner);
	in_time = !is_whole();
	CHECK(!job_check(NULL, 0));
	return in_time;
}

UNDO_TEST(owner_may_be_killed_in_its_own_rollback)
{
	make_large(SYNCOBJ_KIND_MONITOR, 0);
	AWAIT(kill_owner_in_its_own_rollback());
}

UNDO_TEST(rollback_for_a_holder_that_lives_on_is_not_left_half_done)
{
	struct syncobj_holder *holder = open_holder(SYNCOBJ_INHERITABLE);
	struct syncobj *handle;
	struct peer *child;

	make_large(SYNCOBJ_KIND_MONITOR, 0);
	handle = handle_for(holder, g.lock);
	ASSERT_EQ(0, syncobj_monitor_enter(handle, 0));
	for (size_t i = 0; i < WORDS; i += 2) {
		ASSERT_EQ(0, syncobj_save(handle, &g.words[i], 2 * sizeof(*g.words)));
		memset(&g.words[i], 0, 2 * sizeof(*g.words));
	}
	child = peer_start(PEER_PROCESS);
	peer_begin(child, job_roll_back_by_ioctl, NULL, syncobj_holder_fd(holder));
	while (!has_begun_to_roll_back())
		;
	peer_kill(child);
	/* A server's work on a call outlasts the caller. */
	if (on_server())
		AWAIT(is_whole());
	EXPECT_TRUE(is_whole());
}

static long job_overwrite(void *other, int64_t unused)
{
	const struct guarded *small = other;

	MUST(t_take(small, 0) ?: t_save(small, small->words, small->size));
	small->words[0] = 1;
	return 0;
}

static void add_to_epoll(int epoll_fd, struct syncobj *lock)
{
	struct epoll_event event = { EPOLLIN, { .ptr = lock } };

	MUST(epoll_ctl(epoll_fd, EPOLL_CTL_ADD, syncobj_fd(lock), &event));
}

/*
 * One death leaves a long rollback and a short one, each of several steps, to the same user's
 * jobs. Nothing else visits either lock, and epoll keeps the order in which they become free.
 */
UNDO_TEST(long_rollback_holds_up_no_other_object)
{
	static struct guarded small;

	make_large(SYNCOBJ_KIND_MONITOR, 0);
	small = new_guarded(SYNCOBJ_KIND_MONITOR, 0, 1 << 20);
	for (int small_first = 0; small_first < 2; small_first++) {
		int epoll_fd = MUST(epoll_create1(0));
		struct peer *owner = start_wiper();
		struct epoll_event first;

		ASSERT_EQ(0, peer_do(owner, job_overwrite, &small, 0));
		add_to_epoll(epoll_fd, small_first ? small.lock : g.lock);
		add_to_epoll(epoll_fd, small_first ? g.lock : small.lock);
		peer_kill(owner);
		AWAIT(is_whole());
		ASSERT_EQ(1, epoll_wait(epoll_fd, &first, 1, 0));
		EXPECT_EQ(small.lock, first.data.ptr);
		EXPECT_EQ(0, job_look(&small, 0));
		close(epoll_fd);
	}
}

static bool wait_times_out_during_rollback(void)
{
	long ret;

	peer_kill(start_wiper());
	ret = job_check(NULL, 1);
	CHECK(!ret || ret == -ETIMEDOUT);
	/* The job takes over, with no visit to remind it. */
	AWAIT(is_whole());
	return ret;
}

UNDO_TEST(wait_keeps_its_timeout_and_leaves_the_rest_to_the_job)
{
	make_large(SYNCOBJ_KIND_MONITOR, 0);
	AWAIT(wait_times_out_during_rollback());
}

static void abandon_in_rollback(const void *unused)
{
	make_large(SYNCOBJ_KIND_RWLOCK, 0);
	peer_kill(start_wiper());
	/* The visit begins it. */
	CHECK(state_of(g.lock).counters.rollbacks == 1);
}

UNDO_TEST(lock_may_be_closed_during_its_rollback)
{
	EXPECT_TRUE(runs_without_leak(abandon_in_rollback, NULL));
}

static long job_save_all(void *handle, int64_t unused)
{
	return syncobj_save(handle, g.words, g.size);
}

static const __u64 *map_log(size_t size)
{
	void *log = bare_mmap(fd_of(g.lock), size, PROT_READ | PROT_WRITE, SYNCOBJ_LOG_OFFSET);

	CHECK(log != MAP_FAILED);
	return log;
}

/* Return: false if the save was over first. */
static bool close_holder_during_its_save(struct peer *saver)
{
	struct syncobj_holder *holder = open_holder(SYNCOBJ_INHERITABLE);
	const size_t last = 4 * 1024 * 1024 / sizeof(*g.words) - 1;
	struct syncobj *handle;
	const __u64 *log;
	bool copied;
	long ret;

	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, (last + 1) * sizeof(*g.words));
	g.words[0] = 1;
	g.words[last] = 1;
	log = map_log(g.size);
	handle = handle_for(holder, g.lock);
	MUST(syncobj_monitor_enter(handle, 0));
	peer_begin(saver, job_save_all, handle, 0);
	while (!__atomic_load_n(log, __ATOMIC_RELAXED))
		;
	MUST(syncobj_holder_close(holder));
	MUST(t_take(&g, 0));
	copied = __atomic_load_n(&log[last], __ATOMIC_RELAXED);
	ret = peer_result(saver);
	/* The new owner's log must be its own. */
	CHECK(copied && (!ret || ret == -EPERM));
	MUST(munmap((void *)log, g.size) ?: syncobj_close(handle) ?: syncobj_close(g.lock));
	return ret;
}

UNDO_TEST(lock_is_not_passed_on_while_a_dead_holders_save_runs)
{
	struct peer *saver = peer_start(PEER_THREAD);

	AWAIT(close_holder_during_its_save(saver));
}

#define SIZE	 (2 * PAGE + 3)
#define ELEMENTS ((2 * (2 * PAGE + 8) + 65536) / 8)

/* Mostly sound entries, which may then be spoilt. Return: a value for "logged". */
static uint32_t forge_log(struct syncobj_saved *log)
{
	static const uint32_t edges[] = { 0,	      1,	SIZE - 1,     SIZE,
					  SIZE + 1,   ELEMENTS, ELEMENTS + 1, 0x7fffffff,
					  0xfffffff9, ~0U };
	uint32_t logged = 0;

	for (int entries = below(8); entries; entries--) {
		uint32_t length = 1 + below(one_in(8) ? SIZE : 24);
		uint32_t offset = one_in(4) ? SIZE - length + one_in(4) : below(SIZE - length + 1);

		for (uint32_t i = 0; i < (length + 7) / 8; i++)
			log[logged++] = (struct syncobj_saved){ below(SIZE), below(32) };
		log[logged++] = (struct syncobj_saved){ one_in(16) ? ANY_OF(edges) : offset,
							one_in(16) ? ANY_OF(edges) : length };
	}
	if (one_in(8))
		return one_in(2) ? ANY_OF(edges) : below(logged + 2);
	return logged;
}

/* What a rollback should make of @bytes. This shares no code with it. Return: whether sound. */
static bool model_rollback(char *bytes, const struct syncobj_saved *log, int64_t logged)
{
	while (logged) {
		int64_t offset, length;

		if (logged > ELEMENTS)
			return false;
		offset = log[logged - 1].offset;
		length = log[logged - 1].length;
		logged -= 1 + (length + 7) / 8;
		if (!length || offset + length > SIZE || logged < 0)
			return false;
		memcpy(bytes + offset, &log[logged], length);
	}
	return true;
}

UNDO_TEST(damaged_log_is_undone_as_far_as_it_is_sound)
{
	struct syncobj_conditions_page *page;
	/* The rest of the last page shows an overrun. */
	static char expected[3 * PAGE];
	struct syncobj_saved *log;
	long damaged = 0, rounds = scaled(600, 3000, 1000000);

	chance_start();
	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, SIZE);
	/* The kernel does not write to a page that nobody has touched, and so nobody has changed. */
	memset(g.words, 0, SIZE);
	log = (void *)map_log(ELEMENTS * sizeof(*log));
	page = map_first_page(g.lock);
	for (long round = 0; round < rounds; round++) {
		struct syncobj_holder *holder = open_holder(0);
		struct syncobj *handle = handle_for(holder, g.lock);
		bool sound;

		ASSERT_EQ(0, syncobj_monitor_enter(round % 3 ? g.lock : handle, 0));
		page->logged = forge_log(log);
		sound = model_rollback(expected, log, page->logged);
		damaged += !sound;
		if (round % 3 == 1)
			ASSERT_EQ(sound ? 0 : -EIO, syncobj_rollback(g.lock));
		if (round % 3 == 2)
			ASSERT_EQ(sound ? 0 : -EIO, job_roll_back_by_ioctl(NULL, -1));
		ASSERT_EQ(0, syncobj_holder_close(holder) ?: syncobj_close(handle));
		if (round % 3 == 0)
			ASSERT_EQ(sound ? 0 : -EOWNERDEAD, t_take(&g, 0));
		ASSERT_EQ(0, memcmp(expected, g.words, sizeof(expected)));
		ASSERT_EQ(0, page->logged);
		ASSERT_EQ(0, t_repaired(g.lock) ?: t_give(&g));
	}
	EXPECT_LT(rounds / 10, damaged);
	EXPECT_GT(rounds * 9 / 10, damaged);
}

TEST_HARNESS_MAIN
