// SPDX-License-Identifier: GPL-2.0
/* Saving, committing and rolling back. ../death/undo_test.c has the large and the damaged logs. */
#include <poll.h>

#include "for_holder.h"
#include "guarded.h"
#include "routed_holders.h"
#include "spinner.h"

#define PAGE 4096
#define SIZE (3 * PAGE + 5)

/* Peers that are processes have a copy from when they were started. */
static struct guarded g;

static struct peer *start_owner(enum peer_type type, int64_t value)
{
	struct peer *owner = peer_start(type);

	MUST(peer_do(owner, job_update, &g, value));
	return owner;
}

static void make(uint32_t kind, unsigned int flags)
{
	g = new_guarded(kind, flags, SIZE);
	g.words[0] = 1;
}

static long job_store(void *unused, int64_t value)
{
	return t_store(&g, 0, value);
}

static long job_rollback(void *unused, int64_t unused_too)
{
	return t_rollback(&g);
}

ROUTED_TEST(only_the_owner_saves_and_rolls_back)
{
	for_each_lock_kind(kind) {
		struct peer *other;

		make(kind, 0);
		EXPECT_EQ(-EPERM, t_store(&g, 0, 2));
		other = start_owner(PEER_THREAD, 2);
		for (int i = 0; i < 4; i++) {
			EXPECT_EQ(-EPERM, t_store(&g, 0, 3));
			EXPECT_EQ(-EPERM, t_save(&g, g.words, 0));
			EXPECT_EQ(-EPERM, t_rollback(&g));
			EXPECT_EQ(-EPERM, t_give(&g));
		}
		/* None of that has committed for the owner, or rolled back. */
		EXPECT_EQ(2, g.words[0]);
		peer_exit(other);
		EXPECT_EQ(1, job_look(&g, 0));
	}
	ASSERT_EQ(0, t_read(g.lock, 0));
	EXPECT_EQ(-EPERM, t_store(&g, 0, 2));
	EXPECT_EQ(-EPERM, t_rollback(&g));
}

ROUTED_TEST(only_bytes_of_the_data_can_be_saved)
{
	char *bytes;

	make(SYNCOBJ_KIND_MONITOR, 0);
	bytes = (char *)g.words;
	ASSERT_EQ(0, t_take(&g, 0));
	for (int i = 0; i < 4; i++) {
		EXPECT_EQ(-EINVAL, t_save(&g, bytes - 1, 8));
		EXPECT_EQ(-EINVAL, t_save(&g, bytes + SIZE - 7, 8));
		EXPECT_EQ(-EINVAL, t_save(&g, bytes + SIZE + 1, 0));
		EXPECT_EQ(-EINVAL, t_save(&g, bytes + 8, SIZE_MAX - 7));
		EXPECT_EQ(-EINVAL, t_save(&g, NULL, 8));
		EXPECT_EQ(0, t_save(&g, bytes + SIZE - 8, 8));
		EXPECT_EQ(0, t_save(&g, bytes + SIZE, 0));
	}
}

/* Ranges of every alignment, which overlap and cross pages. */
static long job_scramble(void *unused, int64_t seed)
{
	unsigned int state = seed;

	for (int i = 0; i < 40; i++) {
		size_t length = 1 + rand_r(&state) % (i % 8 ? 20 : PAGE + 20);
		char *at = (char *)g.words + (i ? rand_r(&state) % (SIZE - length) : SIZE - length);

		MUST(t_save(&g, at, length));
		memset(at, rand_r(&state), length);
	}
	return 0;
}

ROUTED_TEST(rollback_gives_the_bytes_of_the_last_commit)
{
	static char committed[SIZE];

	for_each_lock_kind(kind) {
		struct peer *owner;

		make(kind, 0);
		ASSERT_EQ(0, t_take(&g, 0) ?: job_scramble(NULL, 1) ?: t_give(&g));
		memcpy(committed, g.words, SIZE);

		ASSERT_EQ(0, t_take(&g, 0));
		for (int seed = 2; seed < 6; seed++) {
			job_scramble(NULL, seed);
			EXPECT_NE(0, memcmp(committed, g.words, SIZE));
			EXPECT_EQ(0, t_rollback(&g));
			EXPECT_EQ(0, memcmp(committed, g.words, SIZE));
		}
		/* It has emptied the log. */
		g.words[0]++;
		EXPECT_EQ(0, t_rollback(&g));
		g.words[0]--;
		ASSERT_EQ(0, t_give(&g));

		owner = start_owner(PEER_PROCESS, 9);
		peer_do(owner, job_scramble, NULL, 6);
		peer_kill(owner);
		EXPECT_EQ(0, t_take(&g, 0));
		EXPECT_EQ(0, memcmp(committed, g.words, SIZE));
		EXPECT_EQ(1, state_of(g.lock).counters.rollbacks);
		EXPECT_EQ(1, state_of(g.lock).counters.deaths);
	}
}

ROUTED_TEST(log_has_room_for_every_word_and_64_kib_more)
{
	const size_t words = 512, slack = 65536;

	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, words * 8);
	ASSERT_EQ(0, t_take(&g, 0));
	for (size_t i = 0; i < words; i++)
		ASSERT_EQ(0, t_store(&g, i, i + 1));
	/* A save takes 8 bytes more than its length, so this leaves 16. */
	for (size_t i = 0; i < slack / 2048; i++)
		ASSERT_EQ(0, t_save(&g, g.words, i ? 2040 : 2024));
	for (int i = 0; i < 4; i++)
		EXPECT_EQ(-ENOBUFS, t_save(&g, g.words, 9));
	EXPECT_EQ(0, t_save(&g, g.words, 8));
	EXPECT_EQ(-ENOBUFS, SYNCOBJ_SET(acting(g.lock), g.words[0], 7));
	EXPECT_EQ(1, g.words[0]);
	EXPECT_EQ(0, t_rollback(&g));
	for (size_t i = 0; i < words; i++)
		ASSERT_EQ(0, g.words[i]);
	EXPECT_EQ(0, t_save(&g, g.words, words * 8));
}

ROUTED_TEST(set_saves_and_assigns_a_field_of_any_type)
{
	struct pair {
		short left, right;
	} pair = { 3, 4 };
	struct record {
		char letter;
		double ratio;
		struct pair pair;
		int counts[2];
	};
	struct record *record;
	int index = 0;

	g = new_guarded(SYNCOBJ_KIND_RWLOCK, 0, sizeof(*record));
	record = (void *)g.words;
	EXPECT_EQ(-EPERM, SYNCOBJ_SET(acting(g.lock), record->letter, 'a'));
	EXPECT_EQ(0, record->letter);
	ASSERT_EQ(0, t_take(&g, 0));
	EXPECT_EQ(0, SYNCOBJ_SET(acting(g.lock), record->letter, 'a'));
	EXPECT_EQ(0, SYNCOBJ_SET(acting(g.lock), record->ratio, 1));
	EXPECT_EQ(0, SYNCOBJ_SET(acting(g.lock), record->pair, pair));
	EXPECT_EQ(0, SYNCOBJ_SET(acting(g.lock), record->counts[index++], record->pair.right++));
	EXPECT_EQ(1, index);
	EXPECT_TRUE(record->letter == 'a' && record->ratio == 1.0 && record->pair.left == 3 &&
		    record->pair.right == 5 && record->counts[0] == 4);
	ASSERT_EQ(0, t_rollback(&g));
	for (size_t i = 0; i < sizeof(*record); i++)
		EXPECT_EQ(0, ((char *)record)[i]);
}

static long leave_and_enter(void *unused, int64_t unused_too)
{
	return t_give(&g) ?: t_take(&g, FOREVER);
}

static long signal_leave_and_enter(void *unused, int64_t unused_too)
{
	return t_signal_leave(g.lock, 0) ?: t_take(&g, FOREVER);
}

static long leave_by_another_handle(void *unused, int64_t unused_too)
{
	struct guarded other = g;

	MUST(syncobj_from_fd(&other.lock, dup(fd_of(g.lock))));
	return t_give(&other) ?: t_take(&g, FOREVER);
}

static long wait_for(void *unused, int64_t timeout_ns)
{
	return t_wait(g.lock, 0, timeout_ns) != (timeout_ns ? -ETIMEDOUT : -EAGAIN);
}

static long wait_on_no_condition(void *unused, int64_t unused_too)
{
	return t_wait(g.lock, 2, FOREVER) != -EINVAL;
}

static long enter_and_leave(void *unused, int64_t by_signal)
{
	return t_take(&g, 0) ?: by_signal ? t_signal_leave(g.lock, 0) : t_give(&g);
}

static long broadcast(void *unused, int64_t unused_too)
{
	return t_broadcast(g.lock, 0);
}

static long downgrade(void *unused, int64_t unused_too)
{
	return t_downgrade(g.lock);
}

/* A thread's first wait goes to the kernel, and a later one may begin in the mapping. */
static long wait_twice(void *unused, int64_t value)
{
	MUST(syncobj_set_waiting(g.lock, SYNCOBJ_SPIN_ONLY));
	return t_store(&g, 0, 5) ?: wait_for(NULL, 1) ?: t_store(&g, 0, value) ?: wait_for(NULL, 1);
}

ROUTED_TEST(giving_up_the_lock_commits_and_nothing_else_does)
{
	static const struct {
		const char *name;
		uint32_t kind;
		job_fn job;
		int64_t arg;
		long found;
	} rows[] = {
		{ "leave", SYNCOBJ_KIND_MONITOR, leave_and_enter, 0, 2 },
		{ "signal and leave", SYNCOBJ_KIND_MONITOR, signal_leave_and_enter, 0, 2 },
		{ "another handle", SYNCOBJ_KIND_MONITOR, leave_by_another_handle, 0, 2 },
		{ "wait", SYNCOBJ_KIND_MONITOR, wait_for, 1, 2 },
		{ "second wait", SYNCOBJ_KIND_MONITOR, wait_twice, 2, 2 },
		{ "try to wait", SYNCOBJ_KIND_MONITOR, wait_for, 0, 1 },
		{ "refused wait", SYNCOBJ_KIND_MONITOR, wait_on_no_condition, 0, 1 },
		{ "nested leave", SYNCOBJ_KIND_MONITOR, enter_and_leave, false, 1 },
		{ "nested signal and leave", SYNCOBJ_KIND_MONITOR, enter_and_leave, true, 1 },
		{ "broadcast", SYNCOBJ_KIND_MONITOR, broadcast, 0, 1 },
		{ "unlock", SYNCOBJ_KIND_RWLOCK, leave_and_enter, 0, 2 },
		{ "unlock by another handle", SYNCOBJ_KIND_RWLOCK, leave_by_another_handle, 0, 2 },
		{ "downgrade", SYNCOBJ_KIND_RWLOCK, downgrade, 0, 2 },
	}, *row;

	for (row = rows; row < rows + ARRAY_SIZE(rows); row++) {
		struct peer *owner;

		make(row->kind, 0);
		owner = start_owner(PEER_THREAD, 2);
		EXPECT_FOR(row, 0, peer_do(owner, row->job, NULL, row->arg));
		peer_exit(owner);
		EXPECT_FOR(row, row->found, job_look(&g, 0));
		/* A log that outlived its commit would be undone at the next owner's death. */
		peer_exit(start_owner(PEER_THREAD, 3));
		EXPECT_FOR(row, row->found, job_look(&g, 0));
		EXPECT_FOR(row, 1 + (row->found == 1), state_of(g.lock).counters.rollbacks);
	}
}

static long look_as_reader(void *unused, int64_t timeout_ns)
{
	long found = t_read(g.lock, timeout_ns) ?: (long)g.words[0];

	return t_unlock(g.lock) ?: found;
}

static long found_then_give(int err)
{
	long found = err ?: (long)g.words[0];

	return t_give(&g) ?: found;
}

static struct syncobj_wait_item item_for(struct syncobj *handle)
{
	return (struct syncobj_wait_item){ handle,
					   g.kind == SYNCOBJ_KIND_RWLOCK ? SYNCOBJ_WRITE : 0 };
}

static long look_by_wait_any(void *unused, int64_t timeout_ns)
{
	struct syncobj_wait_item items[] = { { new_sem(0, 0) }, item_for(acting(g.lock)) };
	size_t index;

	return found_then_give(syncobj_wait_any(items, 2, &index, timeout_ns));
}

static long look_by_wait_all(void *unused, int64_t timeout_ns)
{
	struct syncobj_wait_item items[] = { { new_sem(0, 1) }, item_for(acting(g.lock)) };

	return found_then_give(syncobj_wait_all(items, 2, timeout_ns));
}

static long look_plainly(void *unused, int64_t timeout_ns)
{
	return job_look(&g, timeout_ns);
}

ROUTED_TEST(every_way_in_finds_the_update_undone)
{
	static const struct {
		const char *name;
		uint32_t kind, flags;
		job_fn look;
	} rows[] = {
		{ "enter", SYNCOBJ_KIND_MONITOR, 0, look_plainly },
		{ "hand-off", SYNCOBJ_KIND_MONITOR, SYNCOBJ_FIFO, look_plainly },
		{ "inheriting", SYNCOBJ_KIND_MONITOR, SYNCOBJ_PRIO_INHERIT, look_plainly },
		{ "any", SYNCOBJ_KIND_MONITOR, 0, look_by_wait_any },
		{ "all", SYNCOBJ_KIND_MONITOR, 0, look_by_wait_all },
		{ "write", SYNCOBJ_KIND_RWLOCK, 0, look_plainly },
		{ "read", SYNCOBJ_KIND_RWLOCK, 0, look_as_reader },
		{ "preferred read", SYNCOBJ_KIND_RWLOCK, SYNCOBJ_PREFER_READERS, look_as_reader },
		{ "write by all", SYNCOBJ_KIND_RWLOCK, 0, look_by_wait_all },
	}, *row;
	struct peer *sleeper = peer_start(PEER_THREAD);

	for (row = rows; row < rows + ARRAY_SIZE(rows); row++) {
		struct peer *owner;

		if (!is_offered(row->flags))
			continue;
		make(row->kind, row->flags);
		/* A try, and a wait whose time is up before it begins. */
		for (int64_t timeout_ns = 0; timeout_ns <= 1; timeout_ns++) {
			peer_exit(start_owner(PEER_THREAD, 2));
			EXPECT_FOR(row, 1, row->look(NULL, timeout_ns));
		}
		owner = start_owner(PEER_PROCESS, 2);
		peer_block(sleeper, row->look, g.lock, FOREVER);
		peer_kill(owner);
		EXPECT_FOR(row, 1, peer_result(sleeper));
		EXPECT_FOR(row, 0, state_of(g.lock).flags);
		EXPECT_FOR(row, 3, state_of(g.lock).counters.rollbacks);
	}
}

ROUTED_TEST(event_loops_hear_of_the_lock_once_the_update_is_undone)
{
	for_each_lock_kind(kind) {
		struct syncobj_wait_item item;
		struct pollfd ready;
		struct peer *owner;

		make(kind, 0);
		owner = start_owner(PEER_PROCESS, 2);
		peer_kill(owner);
		ready = (struct pollfd){ syncobj_fd(g.lock), POLLIN | POLLPRI };
		ASSERT_EQ(1, poll(&ready, 1, -1));
		EXPECT_EQ(POLLIN, ready.revents);
		EXPECT_EQ(1, g.words[0]);

		owner = start_owner(PEER_PROCESS, 2);
		item = item_for(handle_for(open_holder(0), g.lock));
		ready.fd = MUST(syncobj_wait_begin(&item));
		peer_kill(owner);
		ASSERT_EQ(1, poll(&ready, 1, -1));
		EXPECT_EQ(1, g.words[0]);
		EXPECT_EQ(0, syncobj_wait_end(ready.fd, NULL));
	}
}

ROUTED_TEST(owner_that_saved_nothing_leaves_no_mark)
{
	for_each_lock_kind(kind) {
		struct peer *owner;

		make(kind, 0);
		owner = start_owner(PEER_THREAD, 2);
		ASSERT_EQ(0, peer_do(owner, job_rollback, NULL, 0));
		peer_exit(owner);
		EXPECT_EQ(1, job_look(&g, 0));
		EXPECT_EQ(0, state_of(g.lock).counters.rollbacks);
		EXPECT_EQ(1, state_of(g.lock).counters.deaths);
	}
}

ROUTED_TEST(lock_without_data_still_gives_no_warning)
{
	struct peer *owner = peer_start(PEER_THREAD);

	g = (struct guarded){ new_monitor(SYNCOBJ_ROLLBACK, 0), SYNCOBJ_KIND_MONITOR };
	ASSERT_EQ(0, peer_do(owner, job_enter, g.lock, 0));
	EXPECT_EQ(-EPERM, t_rollback(&g));
	peer_exit(owner);
	EXPECT_EQ(0, t_take(&g, 0));
	EXPECT_EQ(0, t_rollback(&g));
	EXPECT_EQ(-EINVAL, t_save(&g, NULL, 0));
}

static long wait_and_look(void *unused, int64_t cond)
{
	return found_then_give(t_wait(g.lock, cond, FOREVER));
}

static struct peer *start_waiter(uint32_t cond)
{
	struct peer *waiter = peer_start(PEER_THREAD);

	MUST(peer_do(waiter, job_enter, g.lock, 0));
	peer_block(waiter, wait_and_look, g.lock, cond);
	return waiter;
}

/* Nothing visits the monitor between the owner's entry and the waiters' return. */
ROUTED_TEST(death_wakes_every_condition_waiter)
{
	for (int saves = 0; saves <= 1; saves++) {
		struct peer *waiters[3], *owner;

		make(SYNCOBJ_KIND_MONITOR, 0);
		for (size_t i = 0; i < ARRAY_SIZE(waiters); i++)
			waiters[i] = start_waiter(i % 2);
		owner = peer_start(PEER_PROCESS);
		ASSERT_EQ(0, peer_do(owner, job_enter, g.lock, 0));
		if (saves)
			ASSERT_EQ(0, peer_do(owner, job_store, NULL, 2));
		peer_kill(owner);
		for (size_t i = 0; i < ARRAY_SIZE(waiters); i++)
			EXPECT_EQ(1, peer_result(waiters[i]));
	}
}

ROUTED_TEST(signal_that_dies_with_its_user_reaches_another_waiter)
{
	struct peer *first, *second;

	make(SYNCOBJ_KIND_MONITOR, 0);
	first = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, peer_do(first, job_enter, g.lock, 0));
	peer_block(first, job_wait, g.lock, 0);
	second = start_waiter(0);
	ASSERT_EQ(0, job_update(&g, 5) ?: t_signal_leave(g.lock, 0));
	ASSERT_EQ(0, peer_result(first) ?: peer_do(first, job_store, NULL, 0));
	peer_kill(first);
	EXPECT_EQ(5, peer_result(second));
}

ROUTED_TEST(death_signals_a_spinner)
{
	struct peer *spinner = peer_start(PEER_THREAD);

	if (variant->route == ROUTE_ISOLATED || on_holder_route())
		SKIP(return, "this route has no spinners");
	make(SYNCOBJ_KIND_MONITOR, 0);
	ASSERT_EQ(0, job_enable_spinning(g.lock, 0));
	ASSERT_EQ(0, peer_do(spinner, job_enter, g.lock, 0));
	ASSERT_EQ(0, peer_do(spinner, job_spin, g.lock, 1));
	peer_kill(start_owner(PEER_PROCESS, 2));
	AWAIT(conditions_page(g.lock).spinners[0] & SYNCOBJ_SPINNER_SIGNALLED);
	EXPECT_EQ(0, peer_do(spinner, job_sleep, g.lock, FOREVER));
	EXPECT_EQ(1, g.words[0]);
}

TEST(owner_that_has_lost_its_place_in_the_list_is_watched_again)
{
	struct syncobj_holder *holders[2 * SYNCOBJ_WATCHED_SLOTS];
	struct syncobj *handles[ARRAY_SIZE(holders)];
	struct peer *waiter;

	make(SYNCOBJ_KIND_MONITOR, 0);
	waiter = start_waiter(0);
	for (size_t i = 0; i < ARRAY_SIZE(holders); i++) {
		holders[i] = open_holder(0);
		handles[i] = handle_for(holders[i], g.lock);
		ASSERT_EQ(0, job_enter(handles[i], 0) ?: job_leave(handles[i], 0));
	}
	for (size_t i = 0; i < SYNCOBJ_WATCHED_SLOTS / 2; i++) {
		ASSERT_EQ(0, job_enter(handles[i], 0));
		ASSERT_EQ(0, syncobj_holder_close(holders[i]));
		ASSERT_EQ(1, peer_result(waiter));
		ASSERT_EQ(0, peer_do(waiter, job_enter, g.lock, 0));
		peer_block(waiter, wait_and_look, g.lock, 0);
	}
}

ROUTED_TEST(closing_a_holder_rolls_back)
{
	for (unsigned int flags = 0; flags <= SYNCOBJ_INHERITABLE; flags++) {
		struct syncobj_holder *holder = open_holder(flags);
		struct syncobj *handle;

		make(SYNCOBJ_KIND_MONITOR, 0);
		handle = handle_for(holder, g.lock);
		ASSERT_EQ(0, syncobj_monitor_enter(handle, 0));
		EXPECT_EQ(-EPERM, SYNCOBJ_SET(g.lock, g.words[0], 2));
		ASSERT_EQ(0, SYNCOBJ_SET(handle, g.words[0], 2));
		ASSERT_EQ(0, syncobj_holder_close(holder));
		EXPECT_EQ(-EPERM, SYNCOBJ_SET(handle, g.words[0], 3));
		EXPECT_EQ(1, job_look(&g, 0));
	}
}

static long job_update_for(void *handle, int64_t value)
{
	return syncobj_monitor_enter(handle, 0) ?: SYNCOBJ_SET(handle, g.words[0], value);
}

TEST(inheritable_holder_keeps_its_update_past_a_process)
{
	struct syncobj *handle;
	struct peer *child;

	make(SYNCOBJ_KIND_MONITOR, 0);
	handle = handle_for(open_holder(SYNCOBJ_INHERITABLE), g.lock);
	child = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, peer_do(child, job_update_for, handle, 2));
	peer_kill(child);
	EXPECT_EQ(-EAGAIN, job_look(&g, 0));
	EXPECT_EQ(2, g.words[0]);
	EXPECT_EQ(0, syncobj_rollback(handle));
	EXPECT_EQ(1, g.words[0]);
}

TEST_HARNESS_MAIN
