// SPDX-License-Identifier: MIT
/* A lock's data, and the owner's side of its log. The kernel's wait/undo.c has the protocol. */
#include <sys/mman.h>
#include <unistd.h>

#include "audit.h"
#include "self.h"

#include "internal/log.h"

static int check_lock(const struct syncobj *lock, __u64 feature)
{
	if (!lock)
		return -EINVAL;
	if (lock->kind != SYNCOBJ_KIND_MONITOR && lock->kind != SYNCOBJ_KIND_RWLOCK)
		return -EPROTOTYPE;
	if (!(lock->features & feature))
		return -EOPNOTSUPP;
	return lock->flags & SYNCOBJ_INSPECT ? -EACCES : 0;
}

/* The page past the end faults, so that an overrun does not reach the mapping next to it. */
static size_t with_guard(__u32 size)
{
	return (size_t)size + sysconf(_SC_PAGESIZE);
}

/* Return: NULL, with errno set, on failure. */
static void *map_area(const struct syncobj *lock, __u64 offset, size_t length)
{
	return so_map(lock->backend, lock->fd, offset, length, PROT_READ | PROT_WRITE);
}

/* If a 32-bit process has no room for the log, it saves by ioctl. */
static void map_log(struct syncobj *lock, __u64 size)
{
	struct so_data *data = lock->data;
	struct syncobj_saved *log = NULL;

	if (lock->logged && size && size == (size_t)size)
		log = map_area(lock, SYNCOBJ_LOG_OFFSET, size);
	if (!log)
		return;
	data->capacity = size / SO_LOG_UNIT;
	/* Helgrind and DRD would take a plain store for a race. */
	(void)__atomic_exchange_n(&data->log, log, __ATOMIC_SEQ_CST);
	if (data->size >= sizeof(__u64))
		(void)__atomic_exchange_n(&data->word_limit, data->size - sizeof(__u64) + 1,
					  __ATOMIC_SEQ_CST);
}

/* Several threads may map at once. The first to store its mapping wins, and maps the log. */
static int map_areas(struct syncobj *lock, const struct syncobj_data_args *args)
{
	char *bytes = map_area(lock, SYNCOBJ_DATA_OFFSET, with_guard(args->size));
	struct so_data *data = lock->data;

	if (!bytes)
		return -errno;
	(void)__sync_bool_compare_and_swap(&data->size, 0, args->size);
	if (__sync_bool_compare_and_swap(&data->bytes, NULL, bytes))
		map_log(lock, args->log_size);
	else
		munmap(bytes, with_guard(args->size));
	return 0;
}

static char *bytes_of(const struct so_data *data)
{
	/* Before the size. Pairs with map_areas(). */
	return __atomic_load_n(&data->bytes, __ATOMIC_ACQUIRE);
}

static int map_data(struct syncobj *lock, size_t size)
{
	struct syncobj_data_args args = { .size = size };
	int saved = errno;
	int err = (int)so_ioctl(lock->fd, SYNCOBJ_IOC_DATA, (uintptr_t)&args);

	if (!err && lock->audit)
		err = so_audit_data(lock, args.size);
	if (!err)
		err = map_areas(lock, &args);
	errno = saved;
	return err;
}

ssize_t syncobj_data(struct syncobj *lock, void **data, size_t size)
{
	int err = data ? check_lock(lock, SYNCOBJ_FEATURE_DATA) : -EINVAL;

	if (data)
		*data = NULL;
	if (!err && !bytes_of(lock->data))
		err = map_data(lock, size);
	if (err)
		return err;
	if (size && size != READ_ONCE(lock->data->size))
		return -EPROTO;
	*data = bytes_of(lock->data);
	return (ssize_t)READ_ONCE(lock->data->size);
}

void so_data_unmap(const struct so_data *data)
{
	if (data->log)
		munmap(data->log, data->capacity * SO_LOG_UNIT);
	if (data->bytes)
		munmap(data->bytes, with_guard(data->size));
}

static __always_inline bool is_writer(const struct syncobj *lock, __u64 id)
{
	return likely(id) && likely((READ_ONCE(*lock->writer) & SYNCOBJ_WORD_OWNER) == id);
}

/* Return: whether the caller owns @lock, which rolls back. To save nothing is to ask the kernel. */
bool so_is_updating(struct syncobj *lock)
{
	__u64 id = lock->writer ? so_owner(lock) : 0;
	struct syncobj_save_args nothing = {};

	if (likely(id))
		return is_writer(lock, id);
	return !so_call(lock, SYNCOBJ_IOC_SAVE, (uintptr_t)&nothing);
}

/* Return: the log, if it is mapped and the caller may write to it. */
static struct syncobj_saved *own_log(const struct syncobj *lock)
{
	/* Before the other fields. Pairs with map_log(). */
	struct syncobj_saved *log = __atomic_load_n(&lock->data->log, __ATOMIC_ACQUIRE);

	return log && is_writer(lock, so_known_owner(lock)) ? log : NULL;
}

static __always_inline uintptr_t offset_of(const struct so_data *data, const void *addr)
{
	return (uintptr_t)addr - (uintptr_t)READ_ONCE(data->bytes);
}

/* The leave has to wait for each store, so one is cheaper than two. */
static __always_inline void store_whole(struct syncobj_saved *to, struct syncobj_saved value)
{
	__u64 element;

	memcpy(&element, &value, sizeof(element));
	*(volatile __u64 *)to = element;
}

/* @len is not 0, and the bytes are in the data. Return: false if the log is full. */
static __always_inline bool append(const struct so_data *data, __u32 *count, const void *addr,
				   __u32 offset, __u32 len)
{
	__u32 logged = READ_ONCE(*count);
	struct syncobj_saved *entry;

	if (unlikely(!so_log_has_room(logged, len, data->capacity)))
		return false;
	entry = &data->log[logged];
	memcpy(entry, addr, len);
	store_whole(&entry[so_log_cost(len) - 1], (struct syncobj_saved){ offset, len });
	/* The entry, the count, the caller's store: in that order, as seen after a death. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	WRITE_ONCE(*count, logged + so_log_cost(len));
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	return true;
}

/* Where the mapping cannot do it, the ioctl does, or says what is wrong. */
static so_noinline int save_any(struct syncobj *lock, const void *addr, size_t len)
{
	struct syncobj_save_args args = { .length = len };
	int err = check_lock(lock, SYNCOBJ_FEATURE_ROLLBACK);

	if (err)
		return err;
	if (!bytes_of(lock->data))
		return -EINVAL;
	args.offset = offset_of(lock->data, addr);
	if (own_log(lock) && so_within(args.offset, len, lock->data->size) &&
	    (!len || append(lock->data, lock->logged, addr, args.offset, len)))
		return 0;
	return (int)so_call(lock, SYNCOBJ_IOC_SAVE, (uintptr_t)&args);
}

/* A thread's save of a word is the common one. A handle for a holder has an empty @own_data. */
int syncobj_save(struct syncobj *lock, const void *addr, size_t len)
{
	const struct so_data *data;
	uintptr_t offset;
	__u32 limit;

	if (unlikely(!lock || len != sizeof(__u64)))
		return save_any(lock, addr, len);
	data = &lock->own_data;
	/* Before the other fields. Pairs with map_log(). */
	limit = __atomic_load_n(&data->word_limit, __ATOMIC_ACQUIRE);
	offset = offset_of(data, addr);
	if (likely(offset < limit && is_writer(lock, so_known_id()) &&
		   append(data, lock->logged, addr, offset, sizeof(__u64))))
		return 0;
	return save_any(lock, addr, len);
}

/* The count stays until the end, so a death in between has it all done again. */
static int put_back(const struct so_data *data, const struct syncobj_saved *log, __u32 logged)
{
	struct syncobj_saved entry;

	while (logged) {
		if (logged > data->capacity ||
		    !so_log_pop(&logged, &log[logged - 1], data->size, &entry))
			return -EIO;
		memcpy(data->bytes + entry.offset, &log[logged], entry.length);
	}
	return 0;
}

int syncobj_rollback(struct syncobj *lock)
{
	struct syncobj_saved *log = lock ? own_log(lock) : NULL;
	int err;

	if (!log)
		return check_lock(lock, SYNCOBJ_FEATURE_ROLLBACK) ?:
			       (int)so_call(lock, SYNCOBJ_IOC_ROLLBACK, 0);
	err = put_back(lock->data, log, READ_ONCE(*lock->logged));
	so_commit(lock->logged);
	return err;
}
