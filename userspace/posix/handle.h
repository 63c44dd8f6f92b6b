/* SPDX-License-Identifier: MIT */
#ifndef POSIX_HANDLE_H
#define POSIX_HANDLE_H

#include <stddef.h>
#include <syncobj.h>

#include "../lib/atomics.h"
#include "internal/count.h"

/**
 * struct handle - an open counting semaphore; all zeros is a closed one
 * @count: its word in @map, or NULL if it is isolated or a checker is watching
 * @map: its mapping, or NULL
 * @id: the object's
 * @fd: unless @by_msync, a descriptor that the program may since have closed or replaced
 * @by_msync: @map is at SYNCOBJ_MSYNC_OFFSET, and is all that holds the object open
 */
struct handle {
	__u64 *count;
	void *map;
	uint64_t id;
	int fd;
	bool by_msync;
};

void handle_init(struct handle *handle, int fd, const struct syncobj_info *info);
void handle_mend(struct handle *handle, struct handle *spare);
void handle_close(struct handle *handle);

/* These return a negative errno, and leave errno alone. */
int handle_post_slowly(const struct handle *handle);
int handle_try_slowly(const struct handle *handle);
int handle_wait(const struct handle *handle, struct syncobj_timeout timeout);
int handle_value(const struct handle *handle);

/* Async-signal-safe. */
static inline int handle_post(const struct handle *handle)
{
	if (likely(handle->count && so_count_give(handle->count, 1)))
		return 0;
	return handle_post_slowly(handle);
}

static inline int handle_try(const struct handle *handle)
{
	if (likely(handle->count && so_count_take(handle->count, 1)))
		return 0;
	return handle_try_slowly(handle);
}

#endif /* POSIX_HANDLE_H */
