// SPDX-License-Identifier: GPL-2.0
/* What a map's calls promise. map_chance_test.c has the tests that choose at random. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/syscall.h>

#include "baseline.h"
#include "chance.h"
#include "maps.h"
#include "peer.h"

#define SMALL (64 << 10)
#define HOUR  (3600000 * MS)

static char large[1 << 20];

#define CASE(name) TEST_F_TIMEOUT(maps, name, TEST_LIMIT)

/* clang-format off */
FIXTURE(maps) { char name[32]; };
FIXTURE_SETUP(maps) { snprintf(self->name, sizeof(self->name), "map_test.%d", getpid()); }
FIXTURE_TEARDOWN(maps) {}
/* clang-format on */

static int set_number(struct syncobj_map *map, int key, size_t len, int64_t ttl_ns)
{
	return syncobj_map_set(map, &key, sizeof(key), large, len, ttl_ns, 0, FOREVER);
}

static bool uses_number(struct syncobj_map *map, int key)
{
	return syncobj_map_get(map, &key, sizeof(key), large, sizeof(large), FOREVER) >= 0;
}

static bool has_number(struct syncobj_map *map, int key)
{
	return syncobj_map_get(map, &key, sizeof(key), NULL, 0, FOREVER) >= 0;
}

/* Up to the last that fits without an eviction. Return: how many. */
static int fill_up(struct syncobj_map *map, size_t len, int64_t ttl_ns)
{
	int count = stats_of(map).capacity / ((MAP_ENTRY_HEAD + sizeof(count) + len + 7) / 8 * 8);

	for (int key = 0; key < count; key++)
		MUST(set_number(map, key, len, ttl_ns));
	return count;
}

/* Moving all the times alike keeps their order. */
static void pass_time(struct syncobj_map *map, int64_t ns)
{
	struct map_header *header;
	struct map_bounds bounds = map_bounds_of(data_of(map, &header));

	for (__u32 at = bounds.start; at < bounds.end;) {
		struct map_block *block = (void *)((char *)header + at);

		if (!(block->size & MAP_FREE) && block->expires)
			block->expires -= ns;
		at += block->size & ~MAP_FREE;
	}
}

CASE(bad_arguments_and_short_buffers)
{
	struct syncobj_map *map = new_map(0, 1);
	struct syncobj_map_item item, *items;
	char buf[4] = "xyz";

	EXPECT_EQ(0, syncobj_map_set(map, NULL, 0, NULL, 0, FOREVER, 0, 0));
	EXPECT_TRUE(has_text(map, "", ""));
	EXPECT_EQ(-EINVAL, syncobj_map_set(NULL, "a", 1, "b", 1, FOREVER, 0, 0));
	EXPECT_EQ(-EINVAL, syncobj_map_set(map, NULL, 1, "b", 1, FOREVER, 0, 0));
	EXPECT_EQ(-EINVAL, syncobj_map_set(map, "a", 1, NULL, 1, FOREVER, 0, 0));
	EXPECT_EQ(-EINVAL, syncobj_map_set(map, "a", 1, "b", 1, 0, 0, 0));
	EXPECT_EQ(-EINVAL, syncobj_map_set(map, "a", 1, "b", 1, FOREVER, 3, 0));
	EXPECT_EQ(-EINVAL, syncobj_map_set(map, "a", 1, "b", 1, FOREVER, 0, -2));
	EXPECT_EQ(-EMSGSIZE, syncobj_map_set(map, "a", 1, "b", SIZE_MAX, FOREVER, 0, 0));
	EXPECT_EQ(-EINVAL, syncobj_map_list(map, &items, 1, 0));
	ASSERT_EQ(0, syncobj_map_set(map, "a", 1, "hello", 5, INT64_MAX, 0, 0));
	EXPECT_EQ(5, syncobj_map_get(map, "a", 1, NULL, 0, 0));
	EXPECT_EQ(-EMSGSIZE, syncobj_map_get_item(map, "a", 1, buf, sizeof(buf), &item, 0));
	EXPECT_EQ(5, item.value_len);
	EXPECT_LT(HOUR, item.ttl_ns);
	EXPECT_STREQ("xyz", buf);
	EXPECT_TRUE(has_text(map, "b", NULL));
	EXPECT_EQ(1, stats_of(map).hits);
	EXPECT_EQ(1, stats_of(map).misses);
}

CASE(a_counter_is_decimal_and_keeps_its_first_ttl)
{
	static const char *const others[] = { "", "-", "1 ", "+1", "0x1", "9223372036854775808" };
	struct syncobj_map *map = new_map(0, SMALL);
	int64_t sum;

	ASSERT_EQ(0, syncobj_map_add(map, "n", 1, INT64_MIN, &sum, 2 * HOUR, 0));
	EXPECT_TRUE(has_text(map, "n", "-9223372036854775808"));
	EXPECT_EQ(-EOVERFLOW, syncobj_map_add(map, "n", 1, -1, &sum, FOREVER, 0));
	pass_time(map, HOUR);
	EXPECT_EQ(0, syncobj_map_add(map, "n", 1, INT64_MAX, &sum, 2 * HOUR, 0));
	EXPECT_EQ(-1, sum);
	pass_time(map, HOUR);
	EXPECT_EQ(0, syncobj_map_add(map, "n", 1, 7, &sum, FOREVER, 0));
	EXPECT_EQ(7, sum);
	for (size_t i = 0; i < COUNT_OF(others); i++) {
		ASSERT_EQ(0, set_text(map, "n", others[i]));
		EXPECT_EQ(-EDOM, syncobj_map_add(map, "n", 1, 1, NULL, FOREVER, 0));
		EXPECT_TRUE(has_text(map, "n", others[i]));
	}
}

CASE(a_full_map_refuses_but_still_replaces)
{
	struct syncobj_map *map = new_map(0, SMALL);
	int count = fill_up(map, 1000, FOREVER);

	EXPECT_EQ(-ENOSPC, set_number(map, -1, 1000, FOREVER));
	EXPECT_EQ(-ENOSPC, set_number(map, 5, 3000, FOREVER));
	EXPECT_EQ(0, set_number(map, 5, 1000, FOREVER));
	EXPECT_EQ(count, syncobj_map_count(map, 0));
	for (int first = 0; first < 2; first++) {
		for (int key = first; key < count; key += 2)
			ASSERT_EQ(0, syncobj_map_delete(map, &key, sizeof(key), 0));
	}
	EXPECT_EQ(0, stats_of(map).bytes);
	EXPECT_EQ(0, set_number(map, 0, stats_of(map).capacity - MAP_ENTRY_HEAD - 4, FOREVER));
}

CASE(one_value_can_take_the_place_of_all)
{
	static const struct {
		unsigned int flags;
		int64_t ttl_ns, passed_ns;
	} rows[] = {
		{ SYNCOBJ_EVICT, FOREVER, 0 },
		{ SYNCOBJ_EVICT, HOUR, 0 },
		{ 0, HOUR, HOUR },
	};

	for (size_t i = 0; i < COUNT_OF(rows); i++) {
		struct syncobj_map *map = new_map(rows[i].flags, sizeof(large));
		size_t most = stats_of(map).capacity - MAP_ENTRY_HEAD - 4;
		int count = fill_up(map, 0, rows[i].ttl_ns);

		EXPECT_EQ(-EMSGSIZE, set_number(map, -1, most + 1, FOREVER));
		EXPECT_EQ(count, stats_of(map).entries);
		pass_time(map, rows[i].passed_ns);
		EXPECT_EQ(0, set_number(map, -1, most, FOREVER));
		EXPECT_EQ(rows[i].flags ? count : 0, stats_of(map).evictions);
		check_structure(map);
	}
}

CASE(the_expired_go_first_and_the_used_last)
{
	struct syncobj_map *map = new_map(SYNCOBJ_EVICT, SMALL);
	int count = fill_up(map, 100, FOREVER), next = count;

	for (int key = 3; key < count; key += 4)
		ASSERT_EQ(0, set_number(map, key, 100, HOUR));
	for (int key = 0; key < count; key += 4)
		ASSERT_TRUE(uses_number(map, key));
	pass_time(map, HOUR);
	while (next < count + count / 4)
		ASSERT_EQ(0, set_number(map, next++, 100, FOREVER));
	EXPECT_EQ(0, stats_of(map).evictions);
	while (next < count + count / 2)
		ASSERT_EQ(0, set_number(map, next++, 100, FOREVER));
	EXPECT_EQ(count / 2 - count / 4, stats_of(map).evictions);
	for (int key = 0; key < count; key += 4)
		ASSERT_TRUE(has_number(map, key));
}

CASE(a_transaction_that_outgrows_the_log_fails_whole)
{
	struct syncobj_map *map = new_map(0, SMALL);
	struct syncobj_transaction tx;
	int err;

	ASSERT_EQ(0, set_text(map, "a", "old"));
	ASSERT_EQ(0, syncobj_transaction_begin(&tx, syncobj_map_lock(map), 0));
	ASSERT_EQ(0, set_text(map, "a", "new"));
	while (!(err = set_number(map, 1, 1000, FOREVER)))
		;
	EXPECT_EQ(-ENOBUFS, err);
	EXPECT_EQ(-ENOBUFS, set_text(map, "b", "late"));
	EXPECT_EQ(-ENOBUFS, syncobj_map_clear(map, 0));
	EXPECT_EQ(-ENOBUFS, syncobj_transaction_commit(&tx));
	EXPECT_TRUE(has_text(map, "a", "old"));
	EXPECT_EQ(1, syncobj_map_count(map, 0));
	check_structure(map);
}

CASE(a_doom_ends_with_its_hold)
{
	struct syncobj_map *map = new_map(0, SMALL);
	struct syncobj_transaction tx;

	ASSERT_EQ(0, syncobj_rwlock_write(syncobj_map_lock(map), 0));
	while (!set_number(map, 1, 1000, FOREVER))
		;
	ASSERT_EQ(0, syncobj_rwlock_unlock(syncobj_map_lock(map)));
	ASSERT_EQ(0, syncobj_transaction_begin(&tx, syncobj_map_lock(map), 0));
	EXPECT_EQ(0, set_text(map, "a", "new"));
	EXPECT_EQ(0, syncobj_transaction_commit(&tx));
	EXPECT_EQ(1, syncobj_map_count(map, 0));
}

CASE(expired_entries_do_not_use_up_a_transactions_log)
{
	for (int evict = 0; evict <= 1; evict++) {
		struct syncobj_map *map = new_map(evict * SYNCOBJ_EVICT, sizeof(large));
		struct syncobj_transaction tx;

		for (int key = stats_of(map).capacity / MAP_MIN_BLOCK; key; key--)
			ASSERT_EQ(0, set_number(map, key, 0, HOUR + key * 7919 % 1000 * 100 * MS));
		pass_time(map, 2 * HOUR);
		ASSERT_EQ(0, syncobj_transaction_begin(&tx, syncobj_map_lock(map), 0));
		for (int key = -1; key >= -10; key--)
			ASSERT_EQ(0, set_number(map, key, 30000, FOREVER));
		EXPECT_EQ(10, syncobj_map_count(map, 0));
		EXPECT_EQ(0, syncobj_transaction_commit(&tx));
		EXPECT_EQ(0, stats_of(map).evictions);
		check_structure(map);
	}
}

CASE(a_value_grows_over_expired_neighbours_in_a_transaction)
{
	struct syncobj_map *map = new_map(0, SMALL);
	struct syncobj_transaction tx;

	ASSERT_EQ(0, set_number(map, 0, 30000, FOREVER));
	for (int key = -1; !set_number(map, key, 0, HOUR - key * 7919 % 1000 * 100 * MS); key--)
		;
	pass_time(map, 2 * HOUR);
	ASSERT_EQ(0, syncobj_transaction_begin(&tx, syncobj_map_lock(map), 0));
	EXPECT_EQ(0, set_number(map, 0, 40000, FOREVER));
	EXPECT_EQ(0, syncobj_transaction_commit(&tx));
	EXPECT_EQ(1, syncobj_map_count(map, 0));
	check_structure(map);
}

CASE(a_new_entry_outlasts_those_used_before_it)
{
	struct syncobj_map *map = new_map(SYNCOBJ_EVICT, SMALL);

	for (int key = fill_up(map, 100, FOREVER) - 1; key; key--)
		ASSERT_TRUE(uses_number(map, key));
	for (int key = -1; key >= -3; key--)
		ASSERT_EQ(0, set_number(map, key, 100, FOREVER));
	EXPECT_TRUE(has_number(map, -1) && has_number(map, -2) && has_number(map, -3));
}

static long job_get_for(void *map, int64_t timeout_ns)
{
	return syncobj_map_get(map, "a", 1, NULL, 0, timeout_ns);
}

CASE(others_wait_for_a_holders_transaction)
{
	struct syncobj_map *map = new_map(0, SMALL), *held;
	struct peer *other = peer_start(PEER_THREAD);
	struct syncobj_holder *holder;
	struct syncobj_transaction tx;
	struct syncobj *lock;

	ASSERT_EQ(0, set_text(map, "a", "old"));
	ASSERT_EQ(0, syncobj_holder_open(&holder, 0));
	ASSERT_EQ(0, syncobj_for_holder(&lock, syncobj_map_lock(map), holder));
	ASSERT_EQ(0, syncobj_transaction_begin(&tx, lock, 0));
	ASSERT_EQ(0, syncobj_map_from_lock(&held, lock, 0, 0));
	ASSERT_EQ(0, set_text(held, "a", "longer"));
	EXPECT_EQ(-EAGAIN, job_get_for(map, 0));
	EXPECT_EQ(-ETIMEDOUT, job_get_for(map, MS));
	peer_begin(other, job_get_for, map, FOREVER);
	AWAIT_WAITERS(lock, 1);
	ASSERT_EQ(0, syncobj_holder_close(holder));
	EXPECT_EQ(3, peer_result(other));
}

CASE(only_a_map_opens_as_one)
{
	const unsigned int make = SYNCOBJ_CREATE | SYNCOBJ_PERSIST;
	struct syncobj_map *map;
	struct syncobj *lock;
	char *data;

	EXPECT_EQ(-ENOENT, syncobj_map_open(&map, self->name, make, 0600, 0));
	EXPECT_EQ(-EFBIG, syncobj_map_open(&map, self->name, make, 0600, SYNCOBJ_MAX_DATA + 2U));
	ASSERT_EQ(-ENOENT, syncobj_open(&lock, self->name, 0));
	for (int rollback = 0; rollback <= SYNCOBJ_ROLLBACK; rollback += SYNCOBJ_ROLLBACK) {
		ASSERT_EQ(0,
			  syncobj_rwlock_open(&lock, self->name, SYNCOBJ_CREATE | rollback, 0600));
		ASSERT_EQ(SMALL, syncobj_data(lock, (void **)&data, SMALL));
		EXPECT_EQ(-EPROTOTYPE, syncobj_map_open(&map, self->name, make, 0600, SMALL));
		EXPECT_EQ(0, memcmp(data, large, SMALL));
		EXPECT_EQ(0, info_of(lock).flags & SYNCOBJ_PERSIST);
		ASSERT_EQ(0, syncobj_unlink(self->name));
	}
	ASSERT_EQ(0, syncobj_rwlock_open(&lock, NULL, SYNCOBJ_ROLLBACK, 0600));
	ASSERT_LT(0, syncobj_data(lock, (void **)&data, SMALL - MAP_SHORTFALL));
	data[100] = 1;
	EXPECT_EQ(-EPROTOTYPE, syncobj_map_from_lock(&map, lock, SYNCOBJ_CREATE, SMALL));
	EXPECT_EQ(0, memcmp(data, large, 100));
}

CASE(a_map_keeps_its_size_and_layout)
{
	struct syncobj_map *map, *again;
	struct map_header *header;

	ASSERT_EQ(0, syncobj_map_open(&map, self->name,
				      SYNCOBJ_CREATE | SYNCOBJ_PERSIST | SYNCOBJ_FIFO, 0600,
				      SMALL - 1));
	ASSERT_EQ(0, set_text(map, "a", "kept"));
	ASSERT_EQ(0, syncobj_map_close(map));
	EXPECT_EQ(-EPROTO, syncobj_map_open(&map, self->name, SYNCOBJ_CREATE, 0600, SMALL + 1));
	EXPECT_EQ(-EPROTO, syncobj_map_open(&map, self->name, SYNCOBJ_EVICT, 0600, 0));
	ASSERT_EQ(0, syncobj_map_open(&map, self->name, 0, 0, 0));
	EXPECT_EQ(SMALL, stats_of(map).size);
	data_of(map, &header);
	header->version++;
	EXPECT_EQ(-EPROTONOSUPPORT,
		  syncobj_map_open(&again, self->name, SYNCOBJ_CREATE, 0600, SMALL));
	EXPECT_TRUE(has_text(map, "a", "kept"));
	EXPECT_EQ(0, syncobj_unlink(self->name));
}

static long job_create_and_count(void *name, int64_t unused)
{
	struct syncobj_map *map;

	return syncobj_map_open(&map, name, SYNCOBJ_CREATE, 0600, SMALL) ?:
		       syncobj_map_add(map, "n", 1, 1, NULL, FOREVER, FOREVER);
}

/* The lock is as a creator leaves it that dies before, or after, it has set the size. */
CASE(rivals_finish_what_a_creator_began)
{
	for (int sized = 0; sized < 2; sized++) {
		struct syncobj_map *map;
		struct syncobj *lock;
		void *data;

		MUST(syncobj_rwlock_open(&lock, self->name, SYNCOBJ_CREATE | SYNCOBJ_ROLLBACK,
					 0600));
		if (sized)
			MUST(syncobj_data(lock, &data, SMALL - MAP_SHORTFALL));
		EXPECT_EQ(-ENOENT, syncobj_map_open(&map, self->name, 0, 0, 0));
		EXPECT_EQ(0, run_peers(PEER_PROCESS, 4, job_create_and_count, self->name));
		ASSERT_EQ(0, syncobj_map_open(&map, self->name, 0, 0, 0));
		EXPECT_TRUE(has_text(map, "n", "4"));
		ASSERT_EQ(0, syncobj_unlink(self->name));
	}
}

/* The sample is the data of a map that version 1 of the layout was first used to write. */
CASE(the_stored_sample_opens_whole)
{
	int fd = MUST(open("map-v1.sample", O_RDONLY));
	struct syncobj_map_item item;
	struct syncobj_map *map;
	struct syncobj *lock;
	char key[24], *data;
	ssize_t size;

	MUST(syncobj_rwlock_open(&lock, NULL, SYNCOBJ_ROLLBACK, 0600));
	size = MUST(syncobj_data(lock, (void **)&data, lseek(fd, 0, SEEK_END)));
	ASSERT_EQ(size, pread(fd, data, size, 0));
	ASSERT_EQ(0, syncobj_map_from_lock(&map, lock, SYNCOBJ_EVICT, 8192));
	check_structure(map);
	EXPECT_EQ(1, stats_of(map).hits);
	EXPECT_TRUE(has_text(map, "a key of over sixteen bytes", "its value"));
	EXPECT_TRUE(has_text(map, "counter", "-42"));
	EXPECT_TRUE(has_text(map, "expired", NULL));
	for (int i = 0; i < 20; i += 2) {
		snprintf(key, sizeof(key), "timed %d", i);
		ASSERT_EQ(0, syncobj_map_get_item(map, key, strlen(key), NULL, 0, &item, 0));
		EXPECT_EQ(10 * i, item.value_len);
		EXPECT_LT(HOUR, item.ttl_ns);
	}
	EXPECT_EQ(12, syncobj_map_count(map, 0));
	fill_up(map, 50, HOUR);
	check_structure(map);
}

static void call_everything(struct syncobj_map *map)
{
	struct syncobj_transaction tx;

	fill_up(map, 100, HOUR);
	MUST(syncobj_transaction_begin(&tx, syncobj_map_lock(map), 0));
	MUST(syncobj_map_add(map, "n", 1, 1, NULL, HOUR, 0));
	MUST(syncobj_map_replace(map, "n", 1, "1", 1, large, 1000, FOREVER, 0));
	MUST(syncobj_transaction_commit(&tx));
	CHECK(!has_text(map, "n", NULL) && MUST(syncobj_map_count(map, 0)));
	MUST(syncobj_map_delete(map, "n", 1, 0));
	MUST(syncobj_map_clear(map, 0));
}

CASE(no_call_enters_the_kernel)
{
	struct syncobj_map *map = new_map(SYNCOBJ_EVICT, SMALL);
	pid_t child = fork_tied();

	if (!child) {
		call_everything(map);
		forbid_system_calls();
		call_everything(map);
		syscall(SYS_exit_group, 0);
	}
	EXPECT_TRUE(child_succeeded(child));
}

CASE(the_check_of_saves_leaves_a_map_alone)
{
	ASSERT_EQ(0, setenv("SYNCOBJ_CHECK_SAVES", "abort", 1));
	call_everything(new_map(SYNCOBJ_EVICT, 1));
}

TEST_HARNESS_MAIN
