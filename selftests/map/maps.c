// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "maps.h"

/* What a walk from block to block has found at each multiple of 8, and what has reached it since. */
enum {
	FREE = 1,
	ENTRY = 2,
	TIMED = 4,
};

static struct map_header *checked;
static struct map_bounds bounds;
static unsigned char *found;

struct syncobj_map *new_map(unsigned int flags, size_t size)
{
	struct syncobj_map *map;

	MUST(syncobj_map_open(&map, NULL, flags, 0600, size));
	return map;
}

size_t data_of(struct syncobj_map *map, struct map_header **header)
{
	return MUST(syncobj_data(syncobj_map_lock(map), (void **)header, 0));
}

struct syncobj_map_stats stats_of(struct syncobj_map *map)
{
	struct syncobj_map_stats stats;

	MUST(syncobj_map_stats(map, &stats));
	return stats;
}

int set_text(struct syncobj_map *map, const char *key, const char *value)
{
	return syncobj_map_set(map, key, strlen(key), value, strlen(value), FOREVER, 0, FOREVER);
}

bool has_text(struct syncobj_map *map, const char *key, const char *value)
{
	char buf[4096];
	ssize_t len = syncobj_map_get(map, key, strlen(key), buf, sizeof(buf), FOREVER);

	return value ? len == strlen(value) && !memcmp(buf, value, len) : len == -ENOENT;
}

static struct map_block *block_at(__u32 at)
{
	return (void *)((char *)checked + at);
}

static struct map_block *reach(__u32 at, int as)
{
	CHECK(at < bounds.end && at % 8 == 0 && (found[at / 8] & as));
	found[at / 8] &= ~as;
	return block_at(at);
}

static void walk_blocks(void)
{
	__u32 entries = 0, used = 0, before = 0, at, size;

	for (at = bounds.start; at < bounds.end; at += size, before = size) {
		const struct map_block *block = block_at(at);

		size = block->size & ~MAP_FREE;
		CHECK(size >= MAP_MIN_BLOCK && size % 8 == 0 && block->before == before);
		if (block->size & MAP_FREE) {
			CHECK(!before || found[(at - before) / 8] != FREE);
			found[at / 8] = FREE;
			continue;
		}
		CHECK(size - (MAP_ENTRY_HEAD + block->key_len + block->value_len) <
		      MAP_MIN_BLOCK + 8);
		found[at / 8] = block->expires ? ENTRY | TIMED : ENTRY;
		entries++;
		used += size;
	}
	CHECK(at == bounds.end && entries == checked->entries && used == checked->used);
	CHECK(checked->hand < bounds.end && found[checked->hand / 8]);
}

static void walk_lists(void)
{
	const __u32 *buckets = (const __u32 *)(checked + 1);

	for (__u32 bin = 0; bin < MAP_CLASSES; bin++) {
		CHECK(!checked->free[bin] == !(checked->stocked[bin / 32] >> bin % 32 & 1));
		for (__u32 at = checked->free[bin], prev = 0; at;
		     prev = at, at = block_at(at)->next)
			CHECK(reach(at, FREE)->prev == prev &&
			      map_class_of(block_at(at)->size & ~MAP_FREE) == bin);
	}
	for (__u32 i = 0; i < bounds.buckets; i++) {
		for (__u32 at = buckets[i]; at; at = block_at(at)->next)
			CHECK(map_bucket_of(&bounds, reach(at, ENTRY)->hash) == i);
	}
}

/* Return: the last node of the tree, given the one before its first. */
static __u32 walk_timers(__u32 at, __u32 highest, __u32 last)
{
	const struct map_block *node = at ? reach(at, TIMED) : NULL;

	if (!node)
		return last;
	CHECK(node->hash <= highest);
	last = walk_timers(node->sooner, node->hash, last);
	CHECK(!last || block_at(last)->expires < node->expires ||
	      (block_at(last)->expires == node->expires && last < at));
	return walk_timers(node->later, node->hash, at);
}

void check_structure(struct syncobj_map *map)
{
	bounds = map_bounds_of(data_of(map, &checked));
	found = calloc(bounds.end / 8, 1);
	CHECK(found && checked->magic == MAP_MAGIC && !checked->doomed);
	walk_blocks();
	walk_lists();
	walk_timers(checked->timers, UINT32_MAX, 0);
	CHECK(!found[0] && !memcmp(found, found + 1, bounds.end / 8 - 1));
	free(found);
}
