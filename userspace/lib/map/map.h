/* SPDX-License-Identifier: MIT */
/*
 * What the files of the map share. Three rules hold in all of them.
 *
 * Every store is saved first, so the lock's rollback is the only recovery. The exceptions are
 * hints, and the inside of a block that was already free when the update began.
 *
 * Every word of the data is hostile. It is loaded once, a link is followed only through
 * map_block(), and each of those visits comes out of the call's budget.
 *
 * The first failure sticks to the call. From then on stores do nothing and links lead to an
 * empty block, so the code runs on to its end unchecked, and is rolled back there.
 */
#ifndef SO_MAP_H
#define SO_MAP_H

#include "../handle.h"
#include "layout.h"

/* For an entry that has just been used. A new one has one fewer. */
#define MAP_CHANCES 2

/* All of it is constant. It has its own copy of what the header fixes. */
struct syncobj_map {
	struct syncobj *lock;
	struct map_header *header;
	__u32 *buckets;
	struct map_bounds bounds;
	__u64 secret[2];
	bool evicts;
	bool owns_lock;
};

/**
 * struct map_call - one call, while it holds the lock
 * @map: on which
 * @budget: the blocks that it may still visit
 * @now: the time, once it has been needed
 * @replaced: an entry that a run may take as if it had expired; 0 once one has
 * @err: -EUCLEAN or -ENOBUFS, once it has failed
 * @joined: the caller held the write lock already, so this is part of a transaction
 * @freed: free space may hold bytes that a rollback would bring back into use
 * @counted: the header's counts have been saved
 */
struct map_call {
	const struct syncobj_map *map;
	__u64 budget;
	__u64 now;
	__u32 replaced;
	int err;
	bool joined, freed, counted;
};

struct map_key {
	const void *bytes;
	size_t len;
	__u32 hash;
};

/* call.c */
int map_begin(struct map_call *call, const struct syncobj_map *map, __u32 mode, int64_t timeout_ns);
int map_update(const struct syncobj_map *map, int (*update)(struct map_call *call, void *arg),
	       void *arg, int64_t timeout_ns);
int map_end(struct map_call *call, __u32 mode, int ret);
struct map_block *map_damaged(struct map_call *call);
__u64 map_now(struct map_call *call);

/* hash.c */
__u32 map_hash(const __u64 secret[2], const void *bytes, size_t len);

/* space.c */
void map_reset_space(struct map_call *call);
__u32 map_allocate(struct map_call *call, __u32 need);
__u32 map_free(struct map_call *call, __u32 at);
__u32 map_room_if_freed(struct map_call *call, __u32 at);
void map_unlist(struct map_call *call, __u32 at);
__u32 map_carve(struct map_call *call, __u32 at, __u32 room, __u32 need);

/* timers.c */
void map_add_timer(struct map_call *call, __u32 at);
void map_remove_timer(struct map_call *call, __u32 at);
__u32 map_first_expired(struct map_call *call);

/* entries.c */
__u32 map_find(struct map_call *call, const struct map_key *key);
bool map_view(struct map_call *call, __u32 at, struct syncobj_map_item *item);
void map_unlink(struct map_call *call, __u32 at);
__u32 map_remove(struct map_call *call, __u32 at);
int map_drop_expired(struct map_call *call, __u32 until_room);
void map_set_expiry(struct map_call *call, __u32 at, __u64 expires);
int map_store(struct map_call *call, const struct map_key *key, __u32 old, const void *value,
	      __u32 len, __u64 expires);

/* evict.c */
__u32 map_take_run(struct map_call *call, __u32 need, bool may_evict);

static __always_inline struct map_block *map_block(struct map_call *call, __u32 at)
{
	const struct map_bounds *bounds = &call->map->bounds;

	if (unlikely(call->err || !call->budget-- || at % 8 || at < bounds->start ||
		     at > bounds->end - MAP_MIN_BLOCK))
		return map_damaged(call);
	return (struct map_block *)((char *)call->map->header + at);
}

static __always_inline bool map_is_free(struct map_call *call, __u32 at)
{
	return READ_ONCE(map_block(call, at)->size) & MAP_FREE;
}

/* Return: a size that ends within the data, unless the call has failed. */
static __always_inline __u32 map_size(struct map_call *call, __u32 at)
{
	__u32 size = READ_ONCE(map_block(call, at)->size) & ~MAP_FREE;

	if (likely(size >= MAP_MIN_BLOCK && size % 8 == 0 && size <= call->map->bounds.end - at))
		return size;
	map_damaged(call);
	return MAP_MIN_BLOCK;
}

/* Return: whether those bytes may now be changed. */
static __always_inline bool map_save(struct map_call *call, const void *addr, size_t len)
{
	if (likely(!call->err))
		call->err = syncobj_save(call->map->lock, addr, len);
	return likely(!call->err);
}

/* It saves the whole 8 bytes around the field, which is the length that syncobj_save() is quick at. */
static __always_inline void map_put(struct map_call *call, __u32 *field, __u32 value)
{
	if (READ_ONCE(*field) != value && map_save(call, (char *)field - (uintptr_t)field % 8, 8))
		WRITE_ONCE(*field, value);
}

/* A hint is stored only if it changes, so that readers of a popular entry share its cache line. */
static __always_inline void map_set_chances(struct map_call *call, __u32 at, __u8 chances)
{
	struct map_block *entry = map_block(call, at);

	if (likely(!call->err) && READ_ONCE(entry->chances) != chances)
		WRITE_ONCE(entry->chances, chances);
}

/* Return: the header, whose @entries, @used and @evictions may be changed; NULL after a failure. */
static inline struct map_header *map_counts(struct map_call *call)
{
	struct map_header *header = call->map->header;

	if (!call->counted)
		call->counted = map_save(call,
					 (char *)header + offsetof(struct map_header, entries),
					 2 * sizeof(__u64));
	return call->err ? NULL : header;
}

static inline bool map_can_ever_fit(const struct syncobj_map *map, size_t key_len, size_t len)
{
	size_t room = map->bounds.end - map->bounds.start - MAP_ENTRY_HEAD;

	return key_len <= room && len <= room - key_len;
}

#endif /* SO_MAP_H */
