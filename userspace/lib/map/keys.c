// SPDX-License-Identifier: MIT
/* The calls on one key of a map. */
#include "../self.h"
#include "map.h"

/* "-9223372036854775808" */
#define MAX_DIGITS 20

/**
 * struct change - what a call is to do to a key
 * @key: which
 * @apply: does it, given the present entry or 0, and what that holds
 * @flags: conditions on the key's presence
 * @expected: unless it is NULL, the value must be this
 * @expected_len: of that
 * @value: to store
 * @len: of that
 * @ttl_ns: for what is stored
 * @amount: to add
 * @sum: the result of that
 */
struct change {
	struct map_key key;
	int (*apply)(struct map_call *call, struct change *change, __u32 at,
		     const struct syncobj_map_item *item);
	unsigned int flags;
	const void *expected;
	size_t expected_len;
	const void *value;
	size_t len;
	int64_t ttl_ns;
	int64_t amount, sum;
};

/* No bytes need no address, but memcpy() does. */
static const void *or_empty(const void *bytes, size_t len)
{
	return len ? bytes : "";
}

static __always_inline int hash_key(const struct syncobj_map *map, struct map_key *key)
{
	key->bytes = or_empty(key->bytes, key->len);
	if (!map || !key->bytes)
		return -EINVAL;
	key->hash = map_hash(map->secret, key->bytes, key->len);
	/* The miss in the cache overlaps with taking the lock. */
	__builtin_prefetch(&map->buckets[map_bucket_of(&map->bounds, key->hash)]);
	return 0;
}

static void tally(const struct syncobj_map *map, bool hit)
{
	struct map_tally *own = &map->header->tallies[so_self.slot % MAP_TALLIES];

	__atomic_fetch_add(hit ? &own->hits : &own->misses, 1, __ATOMIC_RELAXED);
}

static int copy_value(struct map_call *call, const struct map_key *key, void *buf, size_t size,
		      struct syncobj_map_item *item)
{
	__u32 at = map_find(call, key);

	if (!at || !map_view(call, at, item)) {
		if (buf)
			tally(call->map, false);
		return -ENOENT;
	}
	if (!buf)
		return 0;
	if (item->value_len > size)
		return -EMSGSIZE;
	so_copy(buf, item->value, item->value_len);
	map_set_chances(call, at, MAP_CHANCES);
	tally(call->map, true);
	return 0;
}

int syncobj_map_get_item(struct syncobj_map *map, const void *key, size_t key_len, void *buf,
			 size_t size, struct syncobj_map_item *item, int64_t timeout_ns)
{
	struct map_key hashed = { .bytes = key, .len = key_len };
	struct syncobj_map_item found = {};
	struct map_call call;
	int err = item && (buf || !size) ? hash_key(map, &hashed) : -EINVAL;

	if (err)
		return err;
	err = map_begin(&call, map, SYNCOBJ_READ, timeout_ns);
	if (err)
		return err;
	err = map_end(&call, SYNCOBJ_READ, copy_value(&call, &hashed, buf, size, &found));
	if (!err || err == -EMSGSIZE)
		*item = (struct syncobj_map_item){ key, key_len, err ? NULL : buf, found.value_len,
						   found.ttl_ns };
	return err;
}

ssize_t syncobj_map_get(struct syncobj_map *map, const void *key, size_t key_len, void *buf,
			size_t size, int64_t timeout_ns)
{
	struct syncobj_map_item item;
	int err = syncobj_map_get_item(map, key, key_len, buf, size, &item, timeout_ns);

	return err ?: (ssize_t)item.value_len;
}

static int check_and_apply(struct map_call *call, void *arg)
{
	struct change *change = arg;
	__u32 at = map_find(call, &change->key);
	struct syncobj_map_item item = {};

	if (at && !map_view(call, at, &item)) {
		map_remove(call, at);
		at = 0;
	}
	if (change->flags & (at ? SYNCOBJ_IF_ABSENT : SYNCOBJ_IF_PRESENT))
		return at ? -EEXIST : -ENOENT;
	if (at && change->expected &&
	    (item.value_len != change->expected_len ||
	     memcmp(item.value, change->expected, item.value_len) != 0))
		return -ESTALE;
	return change->apply(call, change, at, &item);
}

static int make_change(struct syncobj_map *map, struct change *change, int64_t timeout_ns)
{
	return hash_key(map, &change->key) ?: map_update(map, check_and_apply, change, timeout_ns);
}

static bool is_ttl(int64_t ttl_ns)
{
	return ttl_ns > 0 || ttl_ns == SYNCOBJ_FOREVER;
}

static __u64 expiry_of(struct map_call *call, int64_t ttl_ns)
{
	__u64 expires = ttl_ns == SYNCOBJ_FOREVER ? 0 : map_now(call) + ttl_ns;

	return expires > INT64_MAX ? INT64_MAX : expires;
}

static int store(struct map_call *call, const struct map_key *key, __u32 at, const void *value,
		 size_t len, int64_t ttl_ns)
{
	if (!map_can_ever_fit(call->map, key->len, len))
		return -EMSGSIZE;
	return map_store(call, key, at, value, len, expiry_of(call, ttl_ns));
}

static int apply_set(struct map_call *call, struct change *change, __u32 at,
		     const struct syncobj_map_item *item __attribute__((unused)))
{
	return store(call, &change->key, at, change->value, change->len, change->ttl_ns);
}

static int set_value(struct syncobj_map *map, struct change *change, const void *value, size_t len,
		     int64_t ttl_ns, int64_t timeout_ns)
{
	change->apply = apply_set;
	change->value = or_empty(value, len);
	change->len = len;
	change->ttl_ns = ttl_ns;
	return change->value && is_ttl(ttl_ns) ? make_change(map, change, timeout_ns) : -EINVAL;
}

int syncobj_map_set(struct syncobj_map *map, const void *key, size_t key_len, const void *value,
		    size_t len, int64_t ttl_ns, unsigned int flags, int64_t timeout_ns)
{
	struct change change = { .key = { .bytes = key, .len = key_len }, .flags = flags };

	if (flags && flags != SYNCOBJ_IF_ABSENT && flags != SYNCOBJ_IF_PRESENT)
		return -EINVAL;
	return set_value(map, &change, value, len, ttl_ns, timeout_ns);
}

static struct change if_unchanged(const void *key, size_t key_len, const void *old, size_t old_len)
{
	return (struct change){
		.key = { .bytes = key, .len = key_len },
		.flags = SYNCOBJ_IF_PRESENT,
		.expected = or_empty(old, old_len),
		.expected_len = old_len,
	};
}

int syncobj_map_replace(struct syncobj_map *map, const void *key, size_t key_len, const void *old,
			size_t old_len, const void *value, size_t len, int64_t ttl_ns,
			int64_t timeout_ns)
{
	struct change change = if_unchanged(key, key_len, old, old_len);

	return change.expected ? set_value(map, &change, value, len, ttl_ns, timeout_ns) : -EINVAL;
}

static int apply_delete(struct map_call *call, struct change *change __attribute__((unused)),
			__u32 at, const struct syncobj_map_item *item __attribute__((unused)))
{
	map_remove(call, at);
	return 0;
}

int syncobj_map_delete(struct syncobj_map *map, const void *key, size_t key_len, int64_t timeout_ns)
{
	struct change change = {
		.key = { .bytes = key, .len = key_len },
		.apply = apply_delete,
		.flags = SYNCOBJ_IF_PRESENT,
	};

	return make_change(map, &change, timeout_ns);
}

int syncobj_map_delete_if(struct syncobj_map *map, const void *key, size_t key_len, const void *old,
			  size_t old_len, int64_t timeout_ns)
{
	struct change change = if_unchanged(key, key_len, old, old_len);

	change.apply = apply_delete;
	return change.expected ? make_change(map, &change, timeout_ns) : -EINVAL;
}

static int apply_expire(struct map_call *call, struct change *change, __u32 at,
			const struct syncobj_map_item *item __attribute__((unused)))
{
	map_set_expiry(call, at, expiry_of(call, change->ttl_ns));
	map_set_chances(call, at, MAP_CHANCES);
	return 0;
}

int syncobj_map_expire(struct syncobj_map *map, const void *key, size_t key_len, int64_t ttl_ns,
		       int64_t timeout_ns)
{
	struct change change = {
		.key = { .bytes = key, .len = key_len },
		.apply = apply_expire,
		.flags = SYNCOBJ_IF_PRESENT,
		.ttl_ns = ttl_ns,
	};

	return is_ttl(ttl_ns) ? make_change(map, &change, timeout_ns) : -EINVAL;
}

static int parse_counter(const char *text, size_t len, int64_t *number)
{
	bool negative = len && text[0] == '-';

	*number = 0;
	if (len == negative)
		return -EDOM;
	for (size_t i = negative; i < len; i++) {
		int digit = text[i] - '0';

		if (digit < 0 || digit > 9 || __builtin_mul_overflow(*number, 10, number) ||
		    __builtin_add_overflow(*number, negative ? -digit : digit, number))
			return -EDOM;
	}
	return 0;
}

/* Return: the start of the text, which stops just before @end. */
static char *format_counter(int64_t number, char *end)
{
	__u64 left = number < 0 ? -(__u64)number : (__u64)number;

	do {
		*--end = (char)('0' + left % 10);
		left /= 10;
	} while (left);
	if (number < 0)
		*--end = '-';
	return end;
}

static int apply_add(struct map_call *call, struct change *change, __u32 at,
		     const struct syncobj_map_item *item)
{
	char digits[MAX_DIGITS], *end = digits + MAX_DIGITS, *text;
	int64_t number = 0;

	if (at && parse_counter(item->value, item->value_len, &number))
		return -EDOM;
	if (__builtin_add_overflow(number, change->amount, &change->sum))
		return -EOVERFLOW;
	text = format_counter(change->sum, end);
	return store(call, &change->key, at, text, end - text, at ? item->ttl_ns : change->ttl_ns);
}

int syncobj_map_add(struct syncobj_map *map, const void *key, size_t key_len, int64_t amount,
		    int64_t *sum, int64_t ttl_ns, int64_t timeout_ns)
{
	struct change change = {
		.key = { .bytes = key, .len = key_len },
		.apply = apply_add,
		.ttl_ns = ttl_ns,
		.amount = amount,
	};
	int err = is_ttl(ttl_ns) ? make_change(map, &change, timeout_ns) : -EINVAL;

	if (!err && sum)
		*sum = change.sum;
	return err;
}
