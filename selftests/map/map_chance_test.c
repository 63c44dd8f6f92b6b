// SPDX-License-Identifier: GPL-2.0
/* A map under seeded chance: against a model, in a storm of kills, and with garbage in its data. */
#include <kselftest_harness.h>

#include "baseline.h"
#include "chance.h"
#include "maps.h"

#define KEYS	 96
#define LONGEST	 3000
#define HOUR	 (3600000 * MS)
#define ACCOUNTS 8
#define WORKERS	 3

#define CASE(name) TEST_F_TIMEOUT(chance, name, scaled(1, 2, 100) * TEST_LIMIT)

/* clang-format off */
FIXTURE(chance) {};
FIXTURE_VARIANT(chance) { unsigned int flags; };
FIXTURE_VARIANT_ADD(chance, refusing) { 0 };
FIXTURE_VARIANT_ADD(chance, evicting) { SYNCOBJ_EVICT };
FIXTURE_SETUP(chance) { chance_start(); }
FIXTURE_TEARDOWN(chance) {}
/* clang-format on */

/* A key is so many times one letter. The model has each key's value. */
static struct model {
	struct value {
		bool present, timed;
		size_t len;
		char bytes[LONGEST];
	} of[KEYS];
} model;

static size_t spell(int key, char *text)
{
	memset(text, 'a' + key % 4, key / 4 + 1);
	return key / 4 + 1;
}

static void choose_value(struct value *value)
{
	value->present = true;
	value->timed = one_in(2);
	value->len = below(one_in(8) ? LONGEST : one_in(2) ? 300 : 20);
	for (size_t i = 0, seed = chance_bits(); i < value->len; i++)
		value->bytes[i] = 'A' + (seed + i) % 23;
}

static int64_t ttl_for(const struct value *value)
{
	return value->timed ? (24 + below(9)) * HOUR : FOREVER;
}

static bool equals(const struct value *value, const void *bytes, size_t len)
{
	return value->present && value->len == len && !memcmp(value->bytes, bytes, len);
}

/* Keys may be missing only as far as the map has counted evictions. The model then forgets them. */
static void compare(struct syncobj_map *map, uint64_t evicted)
{
	struct syncobj_map_item *items;
	int count = MUST(syncobj_map_list(map, &items, 0, 0));
	bool listed[KEYS] = {};

	for (struct syncobj_map_item *item = items; item < items + count; item++) {
		int key = (item->key_len - 1) * 4 + *(const char *)item->key - 'a';

		CHECK(key < KEYS && !listed[key]);
		CHECK(equals(&model.of[key], item->value, item->value_len));
		CHECK(model.of[key].timed == (item->ttl_ns != FOREVER));
		listed[key] = true;
	}
	free(items);
	for (int key = 0; key < KEYS; key++) {
		evicted -= model.of[key].present && !listed[key];
		model.of[key].present = listed[key];
	}
	CHECK(!evicted && count == syncobj_map_count(map, 0));
}

static void try_get(struct syncobj_map *map, const char *key, size_t len, struct value *old)
{
	char buf[LONGEST];
	ssize_t ret = syncobj_map_get(map, key, len, buf, sizeof(buf), 0);

	CHECK(old->present ? equals(old, buf, ret) : ret == -ENOENT);
}

static bool had_no_room(struct syncobj_map *map, int ret)
{
	CHECK(ret != -ENOSPC || !stats_of(map).flags);
	return ret == -ENOSPC;
}

static void try_set(struct syncobj_map *map, const char *key, size_t len, struct value *old)
{
	unsigned int flags = below(4) % 3;
	struct value new;
	int ret;

	choose_value(&new);
	ret = syncobj_map_set(map, key, len, new.bytes, new.len, ttl_for(&new), flags, 0);
	if (flags == (old->present ? SYNCOBJ_IF_ABSENT : SYNCOBJ_IF_PRESENT)) {
		CHECK(ret == (old->present ? -EEXIST : -ENOENT));
	} else if (had_no_room(map, ret)) {
		CHECK(!old->present || new.len > old->len);
	} else {
		CHECK(!ret);
		*old = new;
	}
}

static void try_if_unchanged(struct syncobj_map *map, const char *key, size_t len,
			     struct value *old)
{
	size_t guess = old->len - (old->len && one_in(3));
	int wanted = !old->present ? -ENOENT : guess != old->len ? -ESTALE : 0, ret;
	struct value new;

	choose_value(&new);
	new.present = one_in(2);
	ret = new.present ? syncobj_map_replace(map, key, len, old->bytes, guess, new.bytes,
						new.len, ttl_for(&new), 0) :
			    syncobj_map_delete_if(map, key, len, old->bytes, guess, 0);
	CHECK(ret == wanted || (!wanted && had_no_room(map, ret)));
	if (!ret)
		*old = new;
}

static void try_delete(struct syncobj_map *map, const char *key, size_t len, struct value *old)
{
	CHECK(syncobj_map_delete(map, key, len, 0) == (old->present ? 0 : -ENOENT));
	old->present = false;
}

static void try_expire(struct syncobj_map *map, const char *key, size_t len, struct value *old)
{
	old->timed = one_in(2);
	CHECK(syncobj_map_expire(map, key, len, ttl_for(old), 0) == (old->present ? 0 : -ENOENT));
}

static void try_add(struct syncobj_map *map, const char *key, size_t len, struct value *old)
{
	int64_t amount = (int32_t)chance_bits() >> below(32), sum;
	int ret = syncobj_map_add(map, key, len, amount, &sum, 24 * HOUR, 0);

	if (old->present && (!old->len || old->bytes[0] >= 'A')) {
		CHECK(ret == -EDOM);
	} else if (!had_no_room(map, ret)) {
		CHECK(!ret && sum == amount + (old->present ? atoll(old->bytes) : 0));
		old->timed |= !old->present;
		old->present = true;
		old->len = sprintf(old->bytes, "%lld", (long long)sum);
	}
}

static void try_one(struct syncobj_map *map)
{
	static void (*const tries[])(struct syncobj_map *, const char *, size_t, struct value *) = {
		try_get,	  try_set,    try_set,	  try_set,
		try_if_unchanged, try_delete, try_expire, try_add,
	};
	uint64_t evictions = stats_of(map).evictions;
	int key = below(KEYS);
	char text[KEYS];

	if (one_in(500)) {
		MUST(syncobj_map_clear(map, 0));
		memset(&model, 0, sizeof(model));
	} else {
		ANY_OF(tries)(map, text, spell(key, text), &model.of[key]);
	}
	compare(map, stats_of(map).evictions - evictions);
	check_structure(map);
}

static void try_transaction(struct syncobj_map *map)
{
	SYNCOBJ_TRANSACTION(tx, syncobj_map_lock(map), 0);
	static struct model before;

	MUST(tx.err);
	before = model;
	for (int i = below(12); i; i--)
		try_one(map);
	if (one_in(2))
		MUST(syncobj_transaction_commit(&tx));
	else
		model = before;
}

CASE(agrees_with_a_model)
{
	for (unsigned int isolated = 0; isolated <= SYNCOBJ_ISOLATED;
	     isolated += SYNCOBJ_ISOLATED) {
		struct syncobj_map *map = new_map(variant->flags | isolated, 16384);

		memset(&model, 0, sizeof(model));
		for (long i = scaled(1500, 30000, 1000000) / (isolated ? 15 : 1); i; i--) {
			if (one_in(8))
				try_transaction(map);
			try_one(map);
		}
		ASSERT_TRUE(isolated || !variant->flags || stats_of(map).evictions);
	}
}

/* A value that is whole says how long it is. Times to live are so short that many run out. */
static int churn(struct syncobj_map *map, bool values_are_whole)
{
	size_t len = 2 + below(one_in(8) ? LONGEST - 2 : 300);
	int64_t ttl_ns = one_in(2) ? FOREVER : 1 + below(20 * MS);
	int key = below(200);
	char buf[LONGEST];
	ssize_t ret;

	switch (below(4)) {
	case 0:
		return syncobj_map_delete(map, &key, sizeof(key), FOREVER);
	case 1:
		ret = syncobj_map_get(map, &key, sizeof(key), buf, sizeof(buf), FOREVER);
		CHECK(ret < 0 || !values_are_whole ||
		      (buf[0] == (char)ret && !memcmp(buf, buf + 1, ret - 1)));
		return ret < 0 ? ret : 0;
	default:
		memset(buf, (char)len, len);
		return syncobj_map_set(map, &key, sizeof(key), buf, len, ttl_ns, 0, FOREVER);
	}
}

static void churn_well(struct syncobj_map *map)
{
	int ret = churn(map, true);

	CHECK(!ret || ret == -ENOENT || ret == -ENOSPC);
}

/* Return: the sum of the accounts, or 0 if some have been evicted. */
static int64_t sum_accounts(struct syncobj_map *map)
{
	int64_t total = 0;

	for (char account = 0; account < ACCOUNTS; account++) {
		char text[24] = "";

		if (syncobj_map_get(map, &account, 1, text, sizeof(text) - 1, 0) < 0)
			return 0;
		total += atoll(text);
	}
	return total;
}

static void transfer(struct syncobj_map *map)
{
	SYNCOBJ_TRANSACTION(tx, syncobj_map_lock(map), FOREVER);
	char from = below(ACCOUNTS), to = below(ACCOUNTS);
	uint64_t evictions = stats_of(map).evictions;
	int amount = below(100000);

	MUST(tx.err);
	if (syncobj_map_get(map, &from, 1, NULL, 0, 0) < 0 ||
	    syncobj_map_get(map, &to, 1, NULL, 0, 0) < 0 ||
	    syncobj_map_add(map, &from, 1, -amount, NULL, FOREVER, 0))
		return;
	churn_well(map);
	if (!syncobj_map_add(map, &to, 1, amount, NULL, FOREVER, 0) &&
	    stats_of(map).evictions == evictions)
		MUST(syncobj_transaction_commit(&tx));
}

static pid_t start_worker(struct syncobj_map *map, uint64_t *calls)
{
	uint64_t seed = chance_bits();
	pid_t pid = fork_tied();

	if (pid)
		return pid;
	chance_seed(seed);
	for (;;) {
		if (one_in(4))
			transfer(map);
		else
			churn_well(map);
		__atomic_fetch_add(calls, 1, __ATOMIC_RELAXED);
	}
}

/* Return: whether all the accounts were there. If not, they start afresh. */
static bool inspect(struct syncobj_map *map)
{
	SYNCOBJ_TRANSACTION(tx, syncobj_map_lock(map), FOREVER);
	int64_t total = MUST(tx.err) + sum_accounts(map);

	check_structure(map);
	CHECK(!total || total == ACCOUNTS);
	if (!total)
		MUST(syncobj_map_clear(map, 0));
	for (char account = 0; !total && account < ACCOUNTS; account++)
		MUST(syncobj_map_set(map, &account, 1, "1", 1, FOREVER, 0, 0));
	MUST(syncobj_transaction_commit(&tx));
	return total;
}

CASE(outlasts_a_storm)
{
	struct syncobj_map *map = new_map(variant->flags, 32768);
	uint64_t *calls = shared_alloc(WORKERS * sizeof(*calls));
	long kills = 0, least = scaled(30, 1000, 30000);
	pid_t workers[WORKERS];

	inspect(map);
	for (int i = 0; i < WORKERS; i++)
		workers[i] = start_worker(map, &calls[i]);
	for (; kills < least || !state_of(syncobj_map_lock(map)).counters.rollbacks; kills++) {
		int victim = below(WORKERS);
		uint64_t goal = __atomic_load_n(&calls[victim], __ATOMIC_RELAXED) + 1 + below(50);

		AWAIT(__atomic_load_n(&calls[victim], __ATOMIC_RELAXED) >= goal);
		MUST(kill(workers[victim], SIGKILL));
		ASSERT_EQ(SIGKILL, status_of(workers[victim]));
		ASSERT_TRUE(inspect(map) || variant->flags);
		workers[victim] = start_worker(map, &calls[victim]);
	}
	for (int i = 0; i < WORKERS; i++) {
		MUST(kill(workers[i], SIGKILL));
		ASSERT_EQ(SIGKILL, status_of(workers[i]));
	}
	TH_LOG("%ld kills, %llu rollbacks", kills,
	       state_of(syncobj_map_lock(map)).counters.rollbacks);
}

/* Most words are links, since others are refused at the first look. */
static void scribble(struct syncobj_map *map)
{
	struct map_header *header;
	struct map_bounds bounds = map_bounds_of(data_of(map, &header));
	__u32 *words = (__u32 *)header, count = bounds.end / 4, first = 8;

	for (int i = 1 << below(10); i; i--) {
		__u32 link = words[first + below(count - first)], *word;
		__u32 values[] = { link,
				   link,
				   link,
				   link ^ 1U << below(32),
				   chance_bits(),
				   below(bounds.end) & ~7U,
				   bounds.end - 8 * below(8),
				   -below(64) };

		if (link >= bounds.start && link < bounds.end - MAP_MIN_BLOCK && one_in(2))
			word = &words[link / 4 + below(10)];
		else
			word = &words[first + below((one_in(4) ? 16 : count) - first)];
		*word = ANY_OF(values);
	}
}

/* The page after the data faults, and a loop ends at the case's time limit. */
CASE(survives_garbage)
{
	struct syncobj_map *map = new_map(variant->flags, 16384);
	long damaged = 0;

	for (long round = scaled(150, 5000, 300000); round; round--) {
		struct syncobj_transaction tx = {};
		struct syncobj_map_item *items;

		for (int i = below(200); i; i--)
			churn_well(map);
		scribble(map);
		if (one_in(4))
			MUST(syncobj_transaction_begin(&tx, syncobj_map_lock(map), 0));
		for (int i = 0; i < 40; i++)
			damaged += churn(map, false) == -EUCLEAN;
		syncobj_map_add(map, &(int){ below(200) }, sizeof(int), 1, NULL, MS, 0);
		syncobj_map_count(map, 0);
		syncobj_map_list(map, &items, 0, 0);
		free(items);
		syncobj_transaction_commit(&tx);
		ASSERT_EQ(0, syncobj_map_clear(map, 0));
		check_structure(map);
	}
	ASSERT_LT(0, damaged);
}

TEST_HARNESS_MAIN
