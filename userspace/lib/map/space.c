// SPDX-License-Identifier: MIT
/* A map's free space: a list for each class of sizes, and neighbours merged as they are freed. */
#include "map.h"

/* How far a map that can evict searches a list whose blocks may be too small. */
#define PROBES 8

static void set_size(struct map_call *call, __u32 at, __u32 size, __u32 is_free)
{
	map_put(call, &map_block(call, at)->size, size | is_free);
	if (at + size != call->map->bounds.end)
		map_put(call, &map_block(call, at + size)->before, size);
}

static void set_first(struct map_call *call, __u32 bin, __u32 at)
{
	struct map_header *header = call->map->header;
	__u32 *word = &header->stocked[bin / 32], bit = 1U << bin % 32;

	map_put(call, &header->free[bin], at);
	map_put(call, word, at ? READ_ONCE(*word) | bit : READ_ONCE(*word) & ~bit);
}

/* @size is within the data, unless the call has failed. */
static void add_free(struct map_call *call, __u32 at, __u32 size)
{
	struct map_block *block = map_block(call, at);
	__u32 bin, first;

	if (call->err)
		return;
	bin = map_class_of(size);
	first = READ_ONCE(call->map->header->free[bin]);
	set_size(call, at, size, MAP_FREE);
	map_put(call, &block->next, first);
	map_put(call, &block->prev, 0);
	if (first)
		map_put(call, &map_block(call, first)->prev, at);
	set_first(call, bin, at);
}

/* Take a free block out of its list. */
void map_unlist(struct map_call *call, __u32 at)
{
	const struct map_block *block = map_block(call, at);
	__u32 next = READ_ONCE(block->next), prev = READ_ONCE(block->prev);

	if (prev)
		map_put(call, &map_block(call, prev)->next, next);
	else
		set_first(call, map_class_of(map_size(call, at)), next);
	if (next)
		map_put(call, &map_block(call, next)->prev, prev);
}

/* Make all the space one free block, whatever was there. */
void map_reset_space(struct map_call *call)
{
	const struct map_bounds *bounds = &call->map->bounds;
	struct map_header *header = call->map->header;

	for (__u32 bin = 0; bin < MAP_CLASSES; bin++)
		set_first(call, bin, 0);
	map_put(call, &header->hand, bounds->start);
	map_put(call, &map_block(call, bounds->start)->before, 0);
	add_free(call, bounds->start, bounds->end - bounds->start);
}

/* Make a block of @need bytes from @room that is in no list. Return: its size, which may be more. */
__u32 map_carve(struct map_call *call, __u32 at, __u32 room, __u32 need)
{
	if (room < need)
		map_damaged(call);
	if (room - need < MAP_MIN_BLOCK)
		need = room;
	set_size(call, at, need, 0);
	if (need != room)
		add_free(call, at + need, room - need);
	return need;
}

static __u32 search_class(struct map_call *call, __u32 need, __u32 probes)
{
	__u32 at = READ_ONCE(call->map->header->free[map_class_of(need)]);

	for (; at && probes; probes--) {
		if (map_size(call, at) >= need)
			return at;
		at = READ_ONCE(map_block(call, at)->next);
	}
	return 0;
}

static __u32 first_above_class(struct map_call *call, __u32 need)
{
	const struct map_header *header = call->map->header;

	for (__u32 bin = map_class_of(need) + 1; bin < MAP_CLASSES; bin = (bin | 31) + 1) {
		__u32 stocked = READ_ONCE(header->stocked[bin / 32]) >> bin % 32;

		if (stocked)
			return READ_ONCE(header->free[bin + __builtin_ctz(stocked)]);
	}
	return 0;
}

/* Return: a block of at least @need bytes, or 0. */
__u32 map_allocate(struct map_call *call, __u32 need)
{
	__u32 at = search_class(call, need, 1) ?: first_above_class(call, need);

	if (!at)
		at = search_class(call, need, call->map->evicts ? PROBES : UINT32_MAX);
	if (!at)
		return 0;
	if (!map_is_free(call, at))
		map_damaged(call);
	map_unlist(call, at);
	map_carve(call, at, map_size(call, at), need);
	return at;
}

/* Widen the block at *@start over its free neighbours. Return: where that ends. */
static __u32 widen(struct map_call *call, __u32 *start)
{
	__u32 at = *start, end = at + map_size(call, at);
	__u32 before = READ_ONCE(map_block(call, at)->before);

	if (before && map_is_free(call, at - before)) {
		if (map_size(call, at - before) != before)
			map_damaged(call);
		*start = at - before;
	}
	if (end != call->map->bounds.end && map_is_free(call, end))
		end += map_size(call, end);
	return end;
}

__u32 map_room_if_freed(struct map_call *call, __u32 at)
{
	__u32 end = widen(call, &at);

	return end - at;
}

/* Return: the size of the free block that it has become part of. */
__u32 map_free(struct map_call *call, __u32 at)
{
	__u32 start = at, end = widen(call, &start), next = at + map_size(call, at);
	__u32 *hand = &call->map->header->hand;

	call->freed = true;
	if (start != at)
		map_unlist(call, start);
	if (end != next)
		map_unlist(call, next);
	if (READ_ONCE(*hand) > start && READ_ONCE(*hand) < end)
		map_put(call, hand, start);
	add_free(call, start, end - start);
	return end - start;
}
