/* SPDX-License-Identifier: MIT */
/*
 * A map in a lock's data. This is a stored format, which docs/map.md describes.
 *
 *	| header | buckets | block | block | ... | block |
 *
 * A link is a block's offset from the start of the data, or 0 for none. Where each part begins
 * follows from the size of the data alone, so no garbage can move the bounds.
 */
#ifndef SO_MAP_LAYOUT_H
#define SO_MAP_LAYOUT_H

#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>

#define MAP_MAGIC   0x70616d6f636e7973ULL /* "syncomap", on a little-endian machine */
#define MAP_VERSION 1

/*
 * The data falls this far short of a multiple of MAP_GRAIN. The size is set in one step, so that
 * tells a map whose creator has not yet written the header from another program's zeroes.
 */
#define MAP_GRAIN     4096U
#define MAP_SHORTFALL 3U
#define MAP_MIN_SIZE  (2 * MAP_GRAIN)

#define MAP_BYTES_PER_BUCKET 128
#define MAP_CLASSES	     256
#define MAP_TALLIES	     16

/* Readers write these, with no save. Each has a cache line, so that readers seldom share one. */
struct map_tally {
	__u64 hits, misses;
} __attribute__((aligned(64)));

/**
 * struct map_header - the start of the data
 * @magic: written last; it and the next three never change afterwards
 * @version: of the layout
 * @evicts: 1 with SYNCOBJ_EVICT
 * @secret: the key of the hash
 * @entries: how many, expired or not
 * @used: the bytes of their blocks
 * @evictions: of entries that had not expired
 * @timers: the root of the tree of entries that expire
 * @hand: the block at which the next eviction starts to look
 * @doomed: an errno, while a transaction that has been rolled back is still open
 * @unused: 0
 * @stocked: a bit for each list in @free that is not empty
 * @free: the first free block of each class of sizes
 * @tallies: to be summed
 */
struct map_header {
	__u64 magic;
	__u32 version, evicts;
	__u64 secret[2];
	__u32 entries, used;
	__u64 evictions;
	__u32 timers, hand;
	__u32 doomed, unused;
	__u32 stocked[MAP_CLASSES / 32];
	__u32 free[MAP_CLASSES];
	struct map_tally tallies[MAP_TALLIES];
};

#define MAP_FREE 1U

/**
 * struct map_block - an entry, or free space; two free blocks are never neighbours
 * @size: a multiple of 8, plus MAP_FREE if it is free
 * @before: the size of the block before it, or 0 for the first
 * @next: in its bucket, or in its list of free blocks
 * @prev: in that list. A free block has no later field.
 * @hash: of the key
 * @key_len: the key is at @bytes
 * @value_len: the value follows the key
 * @sooner: its left child in the tree of timers
 * @later: its right child
 * @expires: in nanoseconds on CLOCK_REALTIME; 0 for never
 * @chances: how often the hand will pass it by. Readers write this, with no save.
 * @bytes: the key and the value
 */
struct map_block {
	__u32 size, before;
	__u32 next;
	union {
		__u32 prev;
		__u32 hash;
	};
	__u32 key_len, value_len;
	__u32 sooner, later;
	__u64 expires;
	__u8 chances;
	char bytes[];
} __attribute__((aligned(8)));

#define MAP_ENTRY_HEAD ((__u32)offsetof(struct map_block, bytes))
#define MAP_MIN_BLOCK  ((__u32)sizeof(struct map_block))

_Static_assert(sizeof(struct map_header) == 2176 && MAP_MIN_BLOCK == 48, "the layout is stored");

/* The blocks lie from @start to @end. */
struct map_bounds {
	__u32 buckets, start, end;
};

static inline bool map_is_its_size(size_t data_size)
{
	return (data_size + MAP_SHORTFALL) % MAP_GRAIN == 0 &&
	       data_size + MAP_SHORTFALL >= MAP_MIN_SIZE;
}

static inline struct map_bounds map_bounds_of(__u32 data_size)
{
	__u32 buckets = (data_size + MAP_SHORTFALL) / MAP_BYTES_PER_BUCKET;

	return (struct map_bounds){ buckets, sizeof(struct map_header) + buckets * sizeof(__u32),
				    data_size & ~7U };
}

static inline __u32 map_bucket_of(const struct map_bounds *bounds, __u32 hash)
{
	return (__u64)hash * bounds->buckets >> 32;
}

/* Each size below 512 has a class, and then each power of two has eight. */
static inline __u32 map_class_of(__u32 size)
{
	__u32 order = 31 - __builtin_clz(size);

	return order < 9 ? size / 8 : 64 + (order - 9) * 8 + (size >> (order - 3) & 7);
}

#endif /* SO_MAP_LAYOUT_H */
