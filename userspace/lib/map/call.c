// SPDX-License-Identifier: MIT
/* The start and the end of every call on a map: the lock, and what becomes of a failure. */
#include <time.h>

#include "map.h"

/* The costliest call drops every entry, with two walks down the tree of timers for each. */
#define VISITS_PER_BLOCK 256

/* Return: a block that has no links. A call that has failed stores nothing, so it stays so. */
so_noinline struct map_block *map_damaged(struct map_call *call)
{
	static struct map_block empty;

	call->err = call->err ?: -EUCLEAN;
	return &empty;
}

/* A coarse clock never takes a system call, whatever the clock source. */
static int64_t read_coarse(clockid_t clock)
{
	struct timespec now = {};

	clock_gettime(clock, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* One call sees one time. This clock is the same in every time namespace, and after a reboot. */
__u64 map_now(struct map_call *call)
{
	if (!call->now)
		call->now = read_coarse(CLOCK_REALTIME_COARSE);
	return call->now;
}

/* Return: 0 with the lock held, even if the map is known to be damaged; see @call->err. */
int map_begin(struct map_call *call, const struct syncobj_map *map, __u32 mode, int64_t timeout_ns)
{
	int ret;

	if (unlikely(timeout_ns < SYNCOBJ_FOREVER))
		return -EINVAL;
	*call = (struct map_call){
		.map = map,
		.budget = (__u64)(map->bounds.end / MAP_MIN_BLOCK) * VISITS_PER_BLOCK,
	};
	if (so_is_updating(map->lock)) {
		call->joined = true;
		call->freed = true;
		return so_doom_of(map->lock);
	}
	ret = mode == SYNCOBJ_READ ? syncobj_rwlock_read(map->lock, timeout_ns) :
				     syncobj_rwlock_write(map->lock, timeout_ns);
	if (unlikely(ret == -EOWNERDEAD))
		call->err = -EUCLEAN;
	else if (unlikely(ret))
		return ret;
	/* Someone has ended a doomed transaction by simply unlocking. */
	if (mode == SYNCOBJ_WRITE)
		map_put(call, &map->header->doomed, 0);
	return 0;
}

/* The log cannot undo one call alone, so the rest of a transaction has to fail with it. */
static so_noinline void undo(const struct map_call *call)
{
	const struct syncobj_map *map = call->map;

	syncobj_rollback(map->lock);
	if (call->joined)
		SYNCOBJ_SET(map->lock, map->header->doomed, -call->err);
}

/* Return: @ret, unless the call has failed. */
int map_end(struct map_call *call, __u32 mode, int ret)
{
	int err;

	if (unlikely(call->err) && (call->joined || mode == SYNCOBJ_WRITE))
		undo(call);
	err = call->joined ? 0 : syncobj_rwlock_unlock(call->map->lock);
	return call->err ?: err ?: ret;
}

/* Run @update under the write lock, and again after a commit for as long as it gives -ERESTART. */
int map_update(const struct syncobj_map *map, int (*update)(struct map_call *call, void *arg),
	       void *arg, int64_t timeout_ns)
{
	int64_t start = timeout_ns > 0 ? read_coarse(CLOCK_MONOTONIC_COARSE) : 0, left = timeout_ns;
	struct map_call call;
	int ret;

	for (;;) {
		ret = map_begin(&call, map, SYNCOBJ_WRITE, left);
		if (!ret)
			ret = map_end(&call, SYNCOBJ_WRITE, update(&call, arg));
		if (likely(ret != -ERESTART))
			return ret;
		if (timeout_ns > 0) {
			left = timeout_ns - (read_coarse(CLOCK_MONOTONIC_COARSE) - start);
			left = left > 0 ? left : 1;
		}
	}
}
