// SPDX-License-Identifier: MIT
/* The calls on a whole map. */
#include <stdlib.h>

#include "map.h"

/* Of buckets, which are saved and cleared together. Their number is a multiple of this. */
#define STRETCH (MAP_GRAIN / MAP_BYTES_PER_BUCKET)

/**
 * struct listing - a copy of the entries, which is first measured and then made
 * @items: NULL while measuring; the keys and values follow them
 * @next: where the next key goes
 * @count: of entries: those seen while measuring, and then those left to copy
 * @bytes: of keys and values, likewise
 * @flags: the caller's
 */
struct listing {
	struct syncobj_map_item *items;
	char *next;
	size_t count, bytes;
	unsigned int flags;
};

static const void *copy_text(struct listing *list, const void *bytes, size_t len)
{
	char *copy = memcpy(list->next, bytes, len);

	copy[len] = '\0';
	list->next += len + 1;
	return copy;
}

/* Return: the entries that it found. */
static size_t walk(struct map_call *call, struct listing *list)
{
	const struct map_bounds *bounds = &call->map->bounds;
	bool values = !(list->flags & SYNCOBJ_KEYS_ONLY);
	struct syncobj_map_item item;
	size_t found = 0, bytes;

	for (__u32 at = bounds->start; at != bounds->end && !call->err; at += map_size(call, at)) {
		if (map_is_free(call, at) || !map_view(call, at, &item))
			continue;
		bytes = item.key_len + 1 + (values ? item.value_len + 1 : 0);
		if (!list->items) {
			list->bytes += bytes;
		} else if (found < list->count && bytes <= list->bytes) {
			list->bytes -= bytes;
			item.key = copy_text(list, item.key, item.key_len);
			item.value = values ? copy_text(list, item.value, item.value_len) : NULL;
			list->items[found] = item;
		} else {
			map_damaged(call);
		}
		found++;
	}
	return found;
}

static int make_listing(struct map_call *call, struct listing *list)
{
	int saved = errno;

	list->count = walk(call, list);
	if (call->err)
		return 0;
	list->items = malloc(list->count * sizeof(*list->items) + list->bytes + 1);
	errno = saved;
	if (!list->items)
		return -ENOMEM;
	list->next = (char *)(list->items + list->count);
	return (int)walk(call, list);
}

int syncobj_map_list(struct syncobj_map *map, struct syncobj_map_item **items, unsigned int flags,
		     int64_t timeout_ns)
{
	struct listing list = { .flags = flags };
	struct map_call call;
	int ret;

	if (items)
		*items = NULL;
	if (!map || !items || (flags & ~SYNCOBJ_KEYS_ONLY))
		return -EINVAL;
	ret = map_begin(&call, map, SYNCOBJ_READ, timeout_ns);
	if (!ret)
		ret = map_end(&call, SYNCOBJ_READ, make_listing(&call, &list));
	if (ret < 0)
		free(list.items);
	else
		*items = list.items;
	return ret;
}

static int count_living(struct map_call *call, void *unused __attribute__((unused)))
{
	int err = map_drop_expired(call, UINT32_MAX);
	__u32 entries = READ_ONCE(call->map->header->entries);

	if (err && call->joined)
		return (int)walk(call, &(struct listing){});
	if (entries > call->map->bounds.end / MAP_MIN_BLOCK)
		map_damaged(call);
	return err ?: (int)entries;
}

int syncobj_map_count(struct syncobj_map *map, int64_t timeout_ns)
{
	return map ? map_update(map, count_living, NULL, timeout_ns) : -EINVAL;
}

/* It follows no link, so it also mends a map that is damaged. */
static void empty(struct map_call *call)
{
	static const __u32 none[STRETCH];
	const struct syncobj_map *map = call->map;

	for (__u32 *from = map->buckets; from < map->buckets + map->bounds.buckets;
	     from += STRETCH) {
		if (memcmp(from, none, sizeof(none)) != 0 && map_save(call, from, sizeof(none)))
			memset(from, 0, sizeof(none));
	}
	map_put(call, &map->header->entries, 0);
	map_put(call, &map->header->used, 0);
	map_put(call, &map->header->timers, 0);
	map_put(call, &map->header->doomed, 0);
	map_reset_space(call);
}

int syncobj_map_clear(struct syncobj_map *map, int64_t timeout_ns)
{
	struct map_call call;
	int err = map ? map_begin(&call, map, SYNCOBJ_WRITE, timeout_ns) : -EINVAL;
	bool marked;

	if (err)
		return err;
	marked = call.err;
	call.err = 0;
	empty(&call);
	return map_end(&call, SYNCOBJ_WRITE, marked && !call.err ? syncobj_repaired(map->lock) : 0);
}

int syncobj_map_stats(const struct syncobj_map *map, struct syncobj_map_stats *stats)
{
	const struct map_header *header;

	if (!map || !stats)
		return -EINVAL;
	header = map->header;
	*stats = (struct syncobj_map_stats){
		.size = (uint64_t)map->bounds.buckets * MAP_BYTES_PER_BUCKET,
		.capacity = map->bounds.end - map->bounds.start,
		.bytes = READ_ONCE(header->used),
		.entries = READ_ONCE(header->entries),
		.evictions = READ_ONCE(header->evictions),
		.flags = map->evicts ? SYNCOBJ_EVICT : 0,
	};
	for (int i = 0; i < MAP_TALLIES; i++) {
		stats->hits += READ_ONCE(header->tallies[i].hits);
		stats->misses += READ_ONCE(header->tallies[i].misses);
	}
	return 0;
}
