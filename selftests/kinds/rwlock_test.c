// SPDX-License-Identifier: GPL-2.0
/* Reader-writer locks: who gets in when, and what a death leaves behind. */
#include "compound.h"
#include "routed_holders.h"

#define CACHE_LINE 64
#define CROWD	   (SYNCOBJ_READER_SLOTS + 6)

static long repair(void *rw, int64_t unused)
{
	return t_repaired(rw);
}

static struct peer *holder(enum peer_type type, job_fn job, struct syncobj *rw)
{
	struct peer *peer = peer_start(type);

	MUST(peer_do(peer, job, rw, 0));
	return peer;
}

static struct peer *sleeper(enum peer_type type, job_fn job, struct syncobj *rw)
{
	struct peer *peer = peer_start(type);

	peer_sleep_at(peer, rw, job, rw, 0);
	return peer;
}

ROUTED_TEST(readers_share_and_a_writer_excludes)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *other = holder(PEER_THREAD, job_read, rw);

	EXPECT_EQ(-EPERM, t_unlock(rw));
	EXPECT_EQ(-EAGAIN, t_write(rw, 0));
	EXPECT_EQ(-ETIMEDOUT, t_write(rw, MS));
	ASSERT_EQ(0, t_read(rw, 0));
	EXPECT_EQ(2, state_of(rw).value);
	ASSERT_EQ(0, t_unlock(rw));
	ASSERT_EQ(0, peer_do(other, job_unlock, rw, 0));

	ASSERT_EQ(0, t_write(rw, 0));
	EXPECT_EQ(SYNCOBJ_STATE_WRITE_LOCKED, state_of(rw).flags);
	EXPECT_EQ(-EPERM, peer_do(other, job_unlock, rw, 0));
	EXPECT_EQ(-EAGAIN, peer_do(other, job_read_for, rw, 0));
	EXPECT_EQ(-EAGAIN, peer_do(other, job_write_for, rw, 0));
	EXPECT_EQ(-ETIMEDOUT, peer_do(other, job_read_for, rw, MS));
	ASSERT_EQ(0, t_unlock(rw));
	EXPECT_EQ(0, peer_do(other, job_write_for, rw, 0));
}

ROUTED_TEST(waiting_writer_keeps_new_readers_out)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *first = holder(PEER_THREAD, job_read, rw);
	struct peer *writer = sleeper(PEER_THREAD, job_write, rw);
	struct peer *late;

	ASSERT_EQ(-EAGAIN, t_read(rw, 0));
	late = sleeper(PEER_THREAD, job_read, rw);
	ASSERT_EQ(0, peer_do(first, job_unlock, rw, 0));
	ASSERT_EQ(0, peer_result(writer));
	EXPECT_EQ(1, state_of(rw).waiters);
	ASSERT_EQ(0, peer_do(writer, job_unlock, rw, 0));
	EXPECT_EQ(0, peer_result(late));
}

ROUTED_TEST(end_of_a_write_lets_in_every_waiting_reader)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *early, *writer, *late;

	ASSERT_EQ(0, t_write(rw, 0));
	early = sleeper(PEER_THREAD, job_read, rw);
	writer = sleeper(PEER_THREAD, job_write, rw);
	late = sleeper(PEER_THREAD, job_read, rw);
	ASSERT_EQ(0, t_unlock(rw));
	ASSERT_EQ(-EAGAIN, t_write(rw, 0));
	ASSERT_EQ(2, state_of(rw).value);
	ASSERT_EQ(0, peer_result(early));
	ASSERT_EQ(0, peer_result(late));

	ASSERT_EQ(0, peer_do(early, job_unlock, rw, 0));
	EXPECT_EQ(1, state_of(rw).waiters);
	ASSERT_EQ(0, peer_do(late, job_unlock, rw, 0));
	EXPECT_EQ(0, peer_result(writer));
}

ROUTED_TEST(preferred_readers_pass_a_waiting_writer)
{
	struct syncobj *rw = new_rwlock(SYNCOBJ_PREFER_READERS);
	struct peer *first = holder(PEER_THREAD, job_read, rw);
	struct peer *writer = sleeper(PEER_THREAD, job_write, rw);

	ASSERT_EQ(0, t_read(rw, 0));
	ASSERT_EQ(0, peer_do(first, job_unlock, rw, 0));
	EXPECT_EQ(1, state_of(rw).waiters);
	ASSERT_EQ(0, t_unlock(rw));
	ASSERT_EQ(0, peer_result(writer));
	EXPECT_EQ(-EAGAIN, t_read(rw, 0));
}

ROUTED_TEST(downgrade_admits_readers_and_no_writer)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *writer, *reader;

	EXPECT_EQ(-EPERM, t_downgrade(rw));
	ASSERT_EQ(0, t_write(rw, 0));
	writer = sleeper(PEER_THREAD, job_write, rw);
	reader = sleeper(PEER_THREAD, job_read, rw);
	ASSERT_EQ(0, t_downgrade(rw));
	ASSERT_EQ(0, peer_result(reader));
	EXPECT_EQ(-EPERM, t_downgrade(rw));
	ASSERT_EQ(0, peer_do(reader, job_unlock, rw, 0));
	EXPECT_EQ(1, state_of(rw).value);
	EXPECT_EQ(1, state_of(rw).waiters);
	ASSERT_EQ(0, t_unlock(rw));
	EXPECT_EQ(0, peer_result(writer));
}

ROUTED_TEST(reader_reads_again_past_a_waiting_writer)
{
	struct syncobj *rw = new_rwlock(0);
	const int depth = 6;
	struct peer *writer;

	ASSERT_EQ(0, t_read(rw, 0));
	writer = sleeper(PEER_THREAD, job_write, rw);
	for (int i = 0; i < depth; i++)
		ASSERT_EQ(0, t_read(rw, i % 2 ? FOREVER : 0));
	for (int i = 0; i < depth; i++)
		ASSERT_EQ(0, t_unlock(rw));
	EXPECT_EQ(1, state_of(rw).value);
	ASSERT_EQ(0, t_unlock(rw));
	EXPECT_EQ(0, peer_result(writer));
	EXPECT_EQ(-EPERM, t_unlock(rw));
}

ROUTED_TEST(waiting_for_oneself_is_refused)
{
	struct syncobj *rw = new_rwlock(0);
	struct syncobj_cycle_step step;

	ASSERT_EQ(0, t_read(rw, 0));
	if (on_holder_route()) {
		EXPECT_EQ(-ETIMEDOUT, t_write(rw, MS));
		EXPECT_EQ(-ENOENT, syncobj_deadlock_cycle(rw, &step, 1));
		return;
	}
	EXPECT_EQ(-EDEADLK, t_write(rw, FOREVER));
	ASSERT_EQ(1, syncobj_deadlock_cycle(rw, &step, 1));
	EXPECT_EQ(gettid(), step.tid);
	ASSERT_EQ(0, t_unlock(rw));

	ASSERT_EQ(0, t_write(rw, 0));
	EXPECT_EQ(-EDEADLK, t_write(rw, FOREVER));
	EXPECT_EQ(-EDEADLK, t_read(rw, FOREVER));
	EXPECT_EQ(0, t_unlock(rw));
	EXPECT_EQ(-EPERM, t_unlock(rw));
}

ROUTED_TEST(dead_reader_vanishes)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *first, *second, *writer;

	peer_kill(holder(PEER_PROCESS, job_read, rw));
	ASSERT_EQ(0, t_write(rw, 0));
	ASSERT_EQ(0, t_unlock(rw));

	first = holder(PEER_THREAD, job_read, rw);
	second = holder(PEER_THREAD, job_read, rw);
	ASSERT_EQ(0, peer_do(second, job_read, rw, 0));
	writer = sleeper(PEER_THREAD, job_write, rw);
	peer_exit(first);
	peer_exit(second);
	EXPECT_EQ(0, peer_result(writer));
}

ROUTED_TEST(dead_writer_is_reported_until_repaired)
{
	struct syncobj *rw = new_rwlock(0);

	peer_kill(holder(PEER_PROCESS, job_write, rw));
	ASSERT_EQ(-EOWNERDEAD, t_read(rw, 0));
	EXPECT_EQ(-EPERM, t_repaired(rw));
	ASSERT_EQ(0, t_unlock(rw));
	ASSERT_EQ(-EOWNERDEAD, t_write(rw, 0));
	ASSERT_EQ(0, t_unlock(rw));
	ASSERT_EQ(-EOWNERDEAD, t_write(rw, 0));
	ASSERT_EQ(0, t_repaired(rw));
	ASSERT_EQ(0, t_unlock(rw));
	EXPECT_EQ(0, t_read(rw, 0));
}

ROUTED_TEST(dead_writer_wakes_the_sleepers)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *victim = holder(PEER_PROCESS, job_write, rw);
	struct peer *writer = sleeper(PEER_THREAD, job_write, rw);
	struct peer *reader = sleeper(PEER_THREAD, job_read, rw);

	peer_kill(victim);
	ASSERT_EQ(-EOWNERDEAD, peer_result(reader));
	ASSERT_EQ(0, peer_do(reader, job_unlock, rw, 0));
	ASSERT_EQ(-EOWNERDEAD, peer_result(writer));
	EXPECT_EQ(0, peer_do(writer, repair, rw, 0));
}

ROUTED_TEST(dead_waiting_writer_leaves_no_trace)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *writer, *reader = peer_start(PEER_THREAD);

	ASSERT_EQ(0, t_read(rw, 0));
	peer_kill(sleeper(PEER_PROCESS, job_write, rw));
	ASSERT_EQ(0, peer_do(reader, job_read_for, rw, 0));
	ASSERT_EQ(0, peer_do(reader, job_unlock, rw, 0));

	writer = sleeper(PEER_PROCESS, job_write, rw);
	peer_sleep_at(reader, rw, job_read, rw, 0);
	peer_kill(writer);
	EXPECT_EQ(0, peer_result(reader));
	EXPECT_EQ(0, state_of(rw).flags);
}

ROUTED_TEST(interrupted_writer_lets_queued_readers_in)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *writer, *reader;

	ASSERT_EQ(0, t_read(rw, 0));
	writer = sleeper(PEER_THREAD, job_write, rw);
	reader = sleeper(PEER_THREAD, job_read, rw);
	peer_interrupt(writer, false);
	EXPECT_EQ(-EINTR, peer_result(writer));
	EXPECT_EQ(0, peer_result(reader));
}

ROUTED_TEST(timed_out_writer_lets_queued_readers_in)
{
	struct peer *writer = peer_start(PEER_THREAD), *reader = peer_start(PEER_THREAD);
	bool reader_queued = false;

	/* The time grows until it is long enough for the reader to arrive within it. */
	for (int64_t timeout = 10 * MS; !reader_queued; timeout *= 2) {
		struct syncobj *rw = new_rwlock(0);

		ASSERT_LT(timeout, 60000 * MS);
		ASSERT_EQ(0, t_read(rw, 0));
		peer_begin(writer, job_write_for, rw, timeout);
		AWAIT(state_of(rw).counters.waits == 1);
		ASSERT_EQ(0, peer_do(reader, job_read, rw, 0));
		ASSERT_EQ(-ETIMEDOUT, peer_result(writer));
		reader_queued = state_of(rw).counters.waits == 2;
	}
}

ROUTED_TEST(readers_beyond_the_slots_count_and_die_alike)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *readers[CROWD], *writer;
	struct peer **extra = readers + SYNCOBJ_READER_SLOTS;

	for (int i = 0; i < CROWD; i++)
		readers[i] = holder(PEER_THREAD, job_read, rw);
	EXPECT_EQ(CROWD, state_of(rw).value);
	for (int i = 0; i < SYNCOBJ_READER_SLOTS; i++) {
		if (i % 2)
			peer_exit(readers[i]);
		else
			ASSERT_EQ(0, peer_do(readers[i], job_unlock, rw, 0));
	}
	EXPECT_EQ(CROWD - SYNCOBJ_READER_SLOTS, state_of(rw).value);
	ASSERT_EQ(-EAGAIN, t_write(rw, 0));

	writer = sleeper(PEER_THREAD, job_write, rw);
	ASSERT_EQ(0, peer_do(extra[0], job_read_for, rw, 0));
	ASSERT_EQ(0, peer_do(extra[0], job_unlock, rw, 0));
	ASSERT_EQ(0, peer_do(extra[0], job_unlock, rw, 0));
	EXPECT_EQ(-EPERM, peer_do(extra[0], job_unlock, rw, 0));
	for (int i = 1; i < CROWD - SYNCOBJ_READER_SLOTS; i++) {
		ASSERT_FALSE(peer_done(writer));
		peer_exit(extra[i]);
	}
	EXPECT_EQ(0, peer_result(writer));
}

/* Bit N is set if cache line N differs. */
static uint64_t changed_lines(const void *before, const void *after)
{
	uint64_t lines = 0;

	for (size_t at = 0; at < sizeof(struct syncobj_rwlock_page); at += CACHE_LINE)
		lines |= (uint64_t) !!memcmp(before + at, after + at, CACHE_LINE)
			 << at / CACHE_LINE;
	return lines;
}

TEST(each_reader_writes_a_cache_line_of_its_own)
{
	struct syncobj *rw = new_rwlock(0);
	struct syncobj_rwlock_page *page = map_pages_of(rw), before;
	struct peer *readers[8];
	uint64_t written = 0;

	/* The first use of a slot also marks it, in a word that all share. */
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		readers[i] = holder(PEER_THREAD, job_read, rw);
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		ASSERT_EQ(0, peer_do(readers[i], job_unlock, rw, 0));

	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		uint64_t lines;

		before = *page;
		ASSERT_EQ(0, peer_do(readers[i], job_read, rw, 0));
		lines = changed_lines(&before, page);
		EXPECT_EQ(1, __builtin_popcountll(lines));
		EXPECT_EQ(0, lines & written);
		written |= lines;
	}
}

TEST(forged_writer_cannot_make_the_kernel_keep_a_reader_twice)
{
	struct syncobj *rw = new_rwlock(0);
	struct syncobj_rwlock_page *page = map_pages_of(rw);
	__u64 id;

	MUST(bare_ioctl(fd_of(rw), SYNCOBJ_IOC_REGISTER, (uintptr_t)&id));
	for (int i = 0; i < 2 * CROWD; i++) {
		page->writer = id;
		ASSERT_EQ(0, bare_ioctl(fd_of(rw), SYNCOBJ_IOC_RWLOCK_DOWNGRADE, 0));
		/* With the slots hidden, and soon full, only the kernel's own tree can tell. */
		page->used = 0;
	}
	EXPECT_EQ(1, state_of(rw).holders);
}

TEST_HARNESS_MAIN
