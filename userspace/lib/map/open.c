// SPDX-License-Identifier: MIT
/*
 * Opening a map. Creating one takes three steps: the lock, the size of its data, and the header.
 * Whoever else may create it finishes the steps of a creator that has died, or is merely slower.
 * The lock becomes persistent only afterwards, so a failure leaves nothing behind.
 */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "map.h"

#define MAX_SIZE (SYNCOBJ_MAX_DATA + 1ULL)

static size_t data_size_for(size_t size)
{
	size = size < MAP_MIN_SIZE ? MAP_MIN_SIZE : (size + MAP_GRAIN - 1) / MAP_GRAIN * MAP_GRAIN;
	return size - MAP_SHORTFALL;
}

/* Return: the size of the data. */
static ssize_t map_data(struct syncobj *lock, void **data, bool may_create, size_t size)
{
	ssize_t found = syncobj_data(lock, data, 0);

	if (found == -ENODATA) {
		if ((lock->flags & (SYNCOBJ_PERSIST | SYNCOBJ_CREATED)) == SYNCOBJ_PERSIST)
			return -EPROTOTYPE;
		if (!may_create)
			return -ENOENT;
		found = syncobj_data(lock, data, data_size_for(size));
		if (found == -EPROTO)
			found = syncobj_data(lock, data, 0);
	}
	return found < 0 || map_is_its_size(found) ? found : -EPROTOTYPE;
}

/* getrandom() would be a cancellation point. */
static int choose_secret(__u64 secret[2])
{
	while (syscall(SYS_getrandom, secret, 2 * sizeof(*secret), 0) < 0) {
		if (errno != EINTR)
			return -errno;
	}
	return 0;
}

/* Before the rest of the header. Pairs with write_header(). */
static __u64 magic_of(const struct syncobj_map *map)
{
	return so_load_acquire(&map->header->magic);
}

/* A creator that has died leaves only the fields before these, which need no save. */
static bool is_blank(const struct syncobj_map *map)
{
	const char *from = (const char *)&map->header->entries;
	const char *end = (const char *)map->header + map->bounds.start + MAP_MIN_BLOCK;

	return !*from && !memcmp(from, from + 1, end - from - 1);
}

static int lay_out(struct map_call *call, unsigned int flags)
{
	struct map_header *header = call->map->header;
	int err = is_blank(call->map) ? choose_secret(header->secret) : -EPROTOTYPE;

	if (err)
		return err;
	header->evicts = !!(flags & SYNCOBJ_EVICT);
	header->version = MAP_VERSION;
	map_reset_space(call);
	return 0;
}

/*
 * Opening an existing map must not wait for its lock, so the magic is read without that, and may
 * never be rolled back. It is stored in a second update, once the first has committed the rest.
 */
static int write_header(struct syncobj_map *map, unsigned int flags)
{
	struct map_header *header = map->header;
	struct map_call call;
	int err = 0;

	while (!err && !magic_of(map)) {
		err = map_begin(&call, map, SYNCOBJ_WRITE, SYNCOBJ_FOREVER);
		if (err) {
			err = err == -EINTR ? 0 : err;
			continue;
		}
		if (call.joined)
			err = -EDEADLK;
		else if (!magic_of(map) && READ_ONCE(header->hand) != map->bounds.start)
			err = lay_out(&call, flags);
		else if (!magic_of(map))
			__atomic_store_n(&header->magic, MAP_MAGIC, __ATOMIC_RELEASE);
		err = map_end(&call, SYNCOBJ_WRITE, err);
	}
	return err;
}

static int read_header(struct syncobj_map *map)
{
	const struct map_header *header = map->header;

	if (magic_of(map) != MAP_MAGIC)
		return magic_of(map) ? -EPROTOTYPE : -ENOENT;
	if (READ_ONCE(header->version) != MAP_VERSION)
		return -EPROTONOSUPPORT;
	map->evicts = READ_ONCE(header->evicts);
	memcpy(map->secret, header->secret, sizeof(map->secret));
	return 0;
}

static int attach(struct syncobj_map *map, unsigned int flags, size_t size)
{
	bool may_create = size && (flags & SYNCOBJ_CREATE);
	struct syncobj *lock = map->lock;
	ssize_t data_size;
	void *data;
	int err;

	if (lock->kind != SYNCOBJ_KIND_RWLOCK || !(lock->flags & SYNCOBJ_ROLLBACK))
		return -EPROTOTYPE;
	data_size = map_data(lock, &data, may_create, size);
	if (data_size < 0)
		return (int)data_size;
	map->header = data;
	map->buckets = (__u32 *)(map->header + 1);
	map->bounds = map_bounds_of(data_size);
	if (size && data_size_for(size) != (size_t)data_size)
		return read_header(map) == -EPROTOTYPE ? -EPROTOTYPE : -EPROTO;
	err = (may_create ? write_header(map, flags) : 0) ?: read_header(map);
	if (err)
		return err;
	if ((flags & SYNCOBJ_EVICT) && !map->evicts)
		return -EPROTO;
	WRITE_ONCE(lock->data->doomed, &map->header->doomed);
	return 0;
}

int syncobj_map_from_lock(struct syncobj_map **map, struct syncobj *lock, unsigned int flags,
			  size_t size)
{
	int saved = errno, err = -ENOMEM;

	if (map)
		*map = NULL;
	if (!map || !lock || (flags & ~(SYNCOBJ_CREATE | SYNCOBJ_EVICT)))
		return -EINVAL;
	if (size > MAX_SIZE)
		return -EFBIG;
	*map = malloc(sizeof(**map));
	if (*map) {
		**map = (struct syncobj_map){ .lock = lock };
		err = attach(*map, flags, size);
	}
	if (err) {
		free(*map);
		*map = NULL;
	}
	errno = saved;
	return err;
}

/* A map that has further options will do, and a lock that lacks rollback is no map at all. */
static int open_lock(struct syncobj **lock, const char *name, unsigned int flags, mode_t mode)
{
	const unsigned int options = SYNCOBJ_ISOLATED | SYNCOBJ_FIFO | SYNCOBJ_PREFER_READERS;
	int err = syncobj_rwlock_open(lock, name, flags | SYNCOBJ_ROLLBACK, mode);
	unsigned int found;

	if (err != -EPROTO || syncobj_open(lock, name, SYNCOBJ_INSPECT))
		return err;
	found = (*lock)->flags;
	syncobj_close(*lock);
	if (!(found & SYNCOBJ_ROLLBACK))
		return -EPROTOTYPE;
	return syncobj_rwlock_open(lock, name, flags | SYNCOBJ_ROLLBACK | (found & options), mode);
}

/* If the name has just been unlinked, that may as well have come after this. */
static int make_persistent(const char *name, unsigned int flags, mode_t mode)
{
	struct syncobj *again;
	int err = open_lock(&again, name, flags & ~(SYNCOBJ_CREATE | SYNCOBJ_EXCL), mode);

	if (err)
		return err == -ENOENT ? 0 : err;
	return syncobj_close(again);
}

int syncobj_map_open(struct syncobj_map **map, const char *name, unsigned int flags, mode_t mode,
		     size_t size)
{
	unsigned int own = (flags & (SYNCOBJ_CREATE | SYNCOBJ_EVICT)) | (name ? 0 : SYNCOBJ_CREATE);
	struct syncobj *lock;
	int err;

	if (map)
		*map = NULL;
	if (!map || (flags & SYNCOBJ_INSPECT) || (!name && (flags & SYNCOBJ_PERSIST)) ||
	    (!size && (!name || (flags & SYNCOBJ_EXCL))))
		return -EINVAL;
	flags &= ~(SYNCOBJ_EVICT | (size ? 0 : SYNCOBJ_CREATE));
	err = open_lock(&lock, name, flags & ~SYNCOBJ_PERSIST, mode);
	if (err)
		return err;
	err = syncobj_map_from_lock(map, lock, own, size);
	if (!err && (flags & SYNCOBJ_PERSIST))
		err = make_persistent(name, flags, mode);
	if (err) {
		syncobj_map_close(*map);
		syncobj_close(lock);
		*map = NULL;
		return err;
	}
	(*map)->owns_lock = true;
	return 0;
}

int syncobj_map_close(struct syncobj_map *map)
{
	int err = map && map->owns_lock ? syncobj_close(map->lock) : 0;

	free(map);
	return err;
}

struct syncobj *syncobj_map_lock(const struct syncobj_map *map)
{
	return map ? map->lock : NULL;
}
