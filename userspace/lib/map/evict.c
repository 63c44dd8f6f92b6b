// SPDX-License-Identifier: MIT
/*
 * Eviction by CLOCK, with a hand that goes through the blocks in order of address. It looks for a
 * run of neighbours that is long enough and has no recently used entry, and evicts only that run.
 * Evicting entries from all over the map could empty most of it before any hole was large enough.
 */
#include "map.h"

/* A long run may not exist. Once the hand has passed this much in short ones, any will do. */
#define PATIENCE(need) (32ULL * (need) + (256 << 10))

static bool is_dispensable(struct map_call *call, __u32 at)
{
	__u64 expires = READ_ONCE(map_block(call, at)->expires);

	return at == call->replaced || (expires && expires <= map_now(call));
}

/* Return: whether the entry is spared this time. */
static bool use_chance(struct map_call *call, __u32 at)
{
	__u8 chances = READ_ONCE(map_block(call, at)->chances);

	if (chances)
		map_set_chances(call, at, chances < MAP_CHANCES ? 0 : MAP_CHANCES - 1);
	return chances;
}

/* Return: where the run starts; or 0 if it may have no live entry, and there is no such run. */
static __u32 find_run(struct map_call *call, __u32 need, bool may_evict)
{
	const struct map_bounds *bounds = &call->map->bounds;
	__u32 start = READ_ONCE(call->map->header->hand), end = start, turns = 0;
	__u64 passed = 0;

	while (end - start < need && !call->err) {
		__u32 at = end;

		if (at == bounds->end) {
			if (!may_evict && turns++)
				return 0;
			start = bounds->start;
			end = start;
			continue;
		}
		end += map_size(call, at);
		if (map_is_free(call, at) || is_dispensable(call, at))
			continue;
		if (may_evict && passed < PATIENCE(need) && use_chance(call, at)) {
			start = end;
			continue;
		}
		passed += end - at;
		if (may_evict)
			continue;
		if (call->map->evicts && passed >= PATIENCE(need))
			return 0;
		start = end;
	}
	return start;
}

static void evict_entry(struct map_call *call, __u32 at)
{
	struct map_header *header = map_counts(call);

	map_unlink(call, at);
	if (header && !is_dispensable(call, at))
		header->evictions++;
	if (at == call->replaced)
		call->replaced = 0;
}

/* Return: a block of at least @need bytes, just behind the hand. Without @may_evict, perhaps 0. */
__u32 map_take_run(struct map_call *call, __u32 need, bool may_evict)
{
	const struct map_bounds *bounds = &call->map->bounds;
	__u32 start = find_run(call, need, may_evict), end = start;

	if (!start && !call->err)
		return 0;
	call->freed = true;
	/* What is left over must not end up next to another free block. */
	while (!call->err &&
	       (end - start < need || (end != bounds->end && map_is_free(call, end)))) {
		if (map_is_free(call, end))
			map_unlist(call, end);
		else
			evict_entry(call, end);
		end += map_size(call, end);
	}
	end = start + map_carve(call, start, end - start, need);
	map_put(call, &call->map->header->hand, end == bounds->end ? bounds->start : end);
	return start;
}
