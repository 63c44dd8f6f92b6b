// SPDX-License-Identifier: GPL-2.0
/* The calls of a map. The victim's map is always laid out alike, so its path is always the same. */
#include "../../map/maps.h"
#include "path.h"

#define SIZE	8192
#define ENTRIES 5

/* One change, and how to tell that it has been made. */
struct change {
	void (*make)(void);
	bool (*is_made)(void);
};

static struct syncobj_map *map;
static struct map_header *header;
static char before[SIZE], filler[1001];

typeof(clock_gettime) __real_clock_gettime, __wrap_clock_gettime;

/* A map's clock stands still. Reading the real one goes round again if a tick falls in between. */
int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
	if (clock != CLOCK_REALTIME_COARSE)
		return __real_clock_gettime(clock, time);
	*time = (struct timespec){ .tv_sec = 1 };
	return 0;
}

static struct syncobj *open_map(void)
{
	struct syncobj *lock;

	MUST(syncobj_map_close(map));
	MUST(syncobj_rwlock_open(&lock, NULL, SYNCOBJ_ROLLBACK, 0600));
	MUST(syncobj_map_from_lock(&map, lock, SYNCOBJ_CREATE | SYNCOBJ_EVICT, SIZE));
	data_of(map, &header);
	memset(header->secret, 0, sizeof(header->secret));
	MUST(syncobj_map_close(map));
	MUST(syncobj_map_from_lock(&map, lock, 0, 0));
	memset(filler, 'x', sizeof(filler) - 1);
	for (char key = 'a'; key < 'a' + ENTRIES; key++)
		MUST(syncobj_map_set(map, &key, 1, filler, strlen(filler), MS, 0, 0));
	MUST(set_text(map, "n", "1"));
	return lock;
}

static bool has_stored(void)
{
	bool changed = memcmp(before, header, SIZE - MAP_SHORTFALL);

	memcpy(before, header, SIZE - MAP_SHORTFALL);
	return changed;
}

static void make(void)
{
	((const struct change *)trial.path->data)->make();
}

/* Return: whether the change has been made. If not, nothing has changed. */
static int rival_looks(int64_t timeout_ns)
{
	bool made;

	CHECK(!syncobj_rwlock_read(trial.obj, timeout_ns));
	check_structure(map);
	made = ((const struct change *)trial.path->data)->is_made();
	for (char key[2] = "a"; !made && key[0] < 'a' + ENTRIES; key[0]++)
		CHECK(has_text(map, key, filler));
	CHECK(made || (has_text(map, "n", "1") && stats_of(map).entries == ENTRIES + 1));
	MUST(syncobj_rwlock_unlock(trial.obj));
	return made;
}

static void verify(int seen)
{
	int made = rival_looks(0);

	CHECK(made >= seen && (!trial.killed || made == seen));
	CHECK(made || (trial.killed && trial.phase != AFTER));
	CHECK(!made || trial.phase != BEFORE || !trial.killed);
}

#define MAP_PATH(name, make_it, is_made)                                 \
	static const struct change change_##name = { make_it, is_made }; \
	const struct path path_map_##name = {                            \
		.open = open_map,                                        \
		.take = make,                                            \
		.has_stored = has_stored,                                \
		.rival = rival_looks,                                    \
		.verify = verify,                                        \
		.data = &change_##name,                                  \
		.is_long = true,                                         \
	}

static void set(void)
{
	MUST(syncobj_map_set(map, "b", 1, "new", 3, MS, 0, FOREVER));
}

static bool is_set(void)
{
	return has_text(map, "b", "new") && stats_of(map).entries == ENTRIES + 1;
}

MAP_PATH(set, set, is_set);

static void evict(void)
{
	MUST(set_text(map, "z", filler + 200));
}

static bool has_evicted(void)
{
	return has_text(map, "z", filler + 200) && stats_of(map).evictions == 1;
}

MAP_PATH(evict, evict, has_evicted);

/* The new entry takes the space of the one that the same transaction has deleted. */
static void move(void)
{
	SYNCOBJ_TRANSACTION(tx, trial.obj, FOREVER);

	MUST(syncobj_map_delete(map, "c", 1, 0));
	MUST(set_text(map, "y", filler + 200));
	MUST(syncobj_map_add(map, "n", 1, 9, NULL, FOREVER, 0));
	MUST(syncobj_transaction_commit(&tx));
}

static bool has_moved(void)
{
	return has_text(map, "c", NULL) && has_text(map, "y", filler + 200) &&
	       has_text(map, "n", "10");
}

MAP_PATH(transaction, move, has_moved);
