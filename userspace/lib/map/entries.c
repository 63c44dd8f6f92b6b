// SPDX-License-Identifier: MIT
/* Finding, storing and removing a map's entries. The caller holds the lock. */
#include "map.h"

/* A value up to this length is saved and overwritten where it is, if its block suits it. */
#define SHORT_VALUE 256
/* Expired entries that one update drops before it commits. The smallest log has room for them. */
#define DROPS_PER_UPDATE 128
/* Each entry that gets a timer drops more than one, so expired entries do not fill the map. */
#define DROPS_PER_TIMER 2

static __u32 *bucket_of(const struct syncobj_map *map, __u32 hash)
{
	return &map->buckets[map_bucket_of(&map->bounds, hash)];
}

/* Describe an entry, with pointers into the data. Return: false if it has expired, or is damaged. */
bool map_view(struct map_call *call, __u32 at, struct syncobj_map_item *item)
{
	const struct map_block *entry = map_block(call, at);
	__u32 key_len = READ_ONCE(entry->key_len), value_len = READ_ONCE(entry->value_len);
	__u64 expires = READ_ONCE(entry->expires);

	if (unlikely((__u64)MAP_ENTRY_HEAD + key_len + value_len > map_size(call, at) ||
		     expires > INT64_MAX || call->err)) {
		map_damaged(call);
		return false;
	}
	*item = (struct syncobj_map_item){ entry->bytes, key_len, entry->bytes + key_len, value_len,
					   SYNCOBJ_FOREVER };
	if (expires)
		item->ttl_ns = (int64_t)(expires - map_now(call));
	return !expires || item->ttl_ns > 0;
}

/* Most of a look-up is waiting for memory, so ask for a short entry's cache lines all at once. */
static __always_inline void prefetch_rest(const struct map_block *entry)
{
	__builtin_prefetch((const char *)entry + 64);
	__builtin_prefetch((const char *)entry + 128);
	__builtin_prefetch((const char *)entry + 192);
}

/* Return: the key's entry, expired or not; or 0. */
__u32 map_find(struct map_call *call, const struct map_key *key)
{
	__u32 at = READ_ONCE(*bucket_of(call->map, key->hash));

	while (at) {
		const struct map_block *entry = map_block(call, at);

		prefetch_rest(entry);
		if (READ_ONCE(entry->hash) == key->hash && READ_ONCE(entry->key_len) == key->len) {
			if (key->len > map_size(call, at) - MAP_ENTRY_HEAD || call->err)
				break;
			if (!memcmp(entry->bytes, key->bytes, key->len))
				return at;
		}
		at = READ_ONCE(entry->next);
	}
	if (at)
		map_damaged(call);
	return 0;
}

static void count(struct map_call *call, __u32 at, int change)
{
	__u32 size = map_size(call, at);
	struct map_header *header = map_counts(call);

	if (header) {
		header->entries += change;
		header->used += change * size;
	}
}

/* Take an entry out of its bucket and the tree. Its block is left to the caller. */
void map_unlink(struct map_call *call, __u32 at)
{
	const struct map_block *entry = map_block(call, at);
	__u32 *link = bucket_of(call->map, READ_ONCE(entry->hash)), other;

	while ((other = READ_ONCE(*link)) != at && !call->err)
		link = &map_block(call, other)->next;
	map_put(call, link, READ_ONCE(entry->next));
	if (READ_ONCE(entry->expires))
		map_remove_timer(call, at);
	count(call, at, -1);
}

/* Return: the size of the free block that this makes. */
__u32 map_remove(struct map_call *call, __u32 at)
{
	map_unlink(call, at);
	return map_free(call, at);
}

/**
 * map_drop_expired() - remove expired entries, which nobody can tell from absent ones
 * @call: that has changed nothing else yet
 * @until_room: stop at a free block of this size
 *
 * Return: 1 if there is such a block, 0 if none is left to drop, or -ERESTART if the caller should
 * commit and begin again. So any number can be dropped, and nobody is kept waiting for long.
 * A transaction cannot do that, and its log is the caller's, so it stops much sooner.
 */
int map_drop_expired(struct map_call *call, __u32 until_room)
{
	for (__u32 at, dropped = 0; (at = map_first_expired(call)); dropped++) {
		if (dropped == (call->joined ? DROPS_PER_TIMER : DROPS_PER_UPDATE))
			return -ERESTART;
		if (map_remove(call, at) >= until_room)
			return 1;
	}
	return 0;
}

void map_set_expiry(struct map_call *call, __u32 at, __u64 expires)
{
	struct map_block *entry = map_block(call, at);
	__u64 old = READ_ONCE(entry->expires);

	if (old == expires)
		return;
	if (old)
		map_remove_timer(call, at);
	if (map_save(call, &entry->expires, sizeof(entry->expires)))
		WRITE_ONCE(entry->expires, expires);
	if (expires)
		map_add_timer(call, at);
}

static bool overwrite(struct map_call *call, __u32 at, __u32 key_len, const void *value, __u32 len)
{
	__u32 size = map_size(call, at), need = MAP_ENTRY_HEAD + key_len + len;
	struct map_block *entry = map_block(call, at);

	if (len > SHORT_VALUE || need > size || size - need >= MAP_MIN_BLOCK)
		return false;
	map_put(call, &entry->value_len, len);
	if (map_save(call, entry->bytes + key_len, len))
		memcpy(entry->bytes + key_len, value, len);
	return true;
}

/* Only the links of a free block need saving, unless this update may have freed it. */
static void fill(struct map_call *call, __u32 at, const struct map_key *key, const void *value,
		 __u32 len)
{
	const size_t links = offsetof(struct map_block, next);
	__u32 *bucket = bucket_of(call->map, key->hash);
	size_t length = MAP_ENTRY_HEAD + key->len + len;
	struct map_block *entry = map_block(call, at);

	if (length > map_size(call, at))
		map_damaged(call);
	if (!map_save(call, (char *)entry + links, call->freed ? length - links : sizeof(__u64)))
		return;
	entry->next = READ_ONCE(*bucket);
	entry->hash = key->hash;
	entry->key_len = key->len;
	entry->value_len = len;
	entry->expires = 0;
	memcpy(entry->bytes, key->bytes, key->len);
	memcpy(entry->bytes + key->len, value, len);
	map_put(call, bucket, at);
	count(call, at, 1);
}

/* Nothing that can be seen changes unless this succeeds. It clears *@old if it removes that. */
static int make_room(struct map_call *call, __u32 need, __u32 *old, __u32 *at)
{
	int ret = map_drop_expired(call, need);

	if (ret < 0 && !call->joined)
		return ret;
	if (ret < 0) {
		call->replaced = *old;
		*at = map_take_run(call, need, false);
		*old = call->replaced;
		call->replaced = 0;
		if (*at)
			return 0;
	}
	if (ret <= 0 && *old && (call->map->evicts || map_room_if_freed(call, *old) >= need)) {
		ret = map_remove(call, *old) >= need;
		*old = 0;
	}
	if (ret > 0)
		*at = map_allocate(call, need);
	else if (call->map->evicts)
		*at = map_take_run(call, need, true);
	else
		return -ENOSPC;
	return 0;
}

/* The entry must be one that can ever fit. @old is the key's present one, if it has not expired. */
int map_store(struct map_call *call, const struct map_key *key, __u32 old, const void *value,
	      __u32 len, __u64 expires)
{
	__u32 at = old, need = (MAP_ENTRY_HEAD + key->len + len + 7) & ~7U;
	__u8 chances = old ? MAP_CHANCES : MAP_CHANCES - 1;

	if (!old || !overwrite(call, old, key->len, value, len)) {
		int err = 0;

		at = map_allocate(call, need);
		if (!at)
			err = make_room(call, need, &old, &at);
		if (err)
			return err;
		fill(call, at, key, value, len);
		if (old)
			map_remove(call, old);
	}
	map_set_chances(call, at, chances);
	map_set_expiry(call, at, expires);
	for (int i = 0; expires && i < DROPS_PER_TIMER; i++)
		map_drop_expired(call, 0);
	return 0;
}
