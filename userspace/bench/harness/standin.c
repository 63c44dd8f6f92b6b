// SPDX-License-Identifier: MIT
/*
 * Objects in ordinary shared memory, for timing the library's fast paths on a
 * machine without the module. This is linked into a shared object with the
 * library's own code. The handles have no descriptor, so leaving the fast path
 * gives -EBADF and fails the run.
 */
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../../lib/handle.h"
#include "../../lib/self.h"
#include "objects.h"

bool objects_use_module(void)
{
	return false;
}

/* Zeroed memory is a free lock, free permits, an empty queue or a count of 0. */
int object_open(struct syncobj **obj, struct shape shape)
{
	struct syncobj_info info = {
		.map_size = sizeof(struct syncobj_sem_page),
		.kind = shape.kind,
		.flags = shape.flags,
		.count = shape.count,
		.msg_size = shape.msg_size,
	};
	void *map;

	if (shape.kind == SYNCOBJ_KIND_QUEUE)
		info.map_size = ring_layout(shape.count, shape.msg_size, shape.flags).bytes;
	if (!so_self_init())
		return -ENOMEM;
	map = mmap(NULL, info.map_size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (map == MAP_FAILED)
		return -errno;
	*obj = malloc(sizeof(**obj));
	if (!*obj) {
		munmap(map, info.map_size);
		return -ENOMEM;
	}
	so_handle_init(*obj, -1, &info, map);
	return 0;
}

void object_close(struct syncobj *obj)
{
	syncobj_close(obj);
}

/* The library unmaps these, and a page after the data. */
int object_data(struct syncobj *lock, void **data, uint32_t size)
{
	const int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE;
	const uint32_t capacity = 512;
	void *log = mmap(NULL, capacity * sizeof(struct syncobj_saved), PROT_READ | PROT_WRITE,
			 flags, -1, 0);

	*data = mmap(NULL, size + sysconf(_SC_PAGESIZE), PROT_READ | PROT_WRITE, flags, -1, 0);
	if (log == MAP_FAILED || *data == MAP_FAILED)
		return -ENOMEM;
	*lock->data = (struct so_data){ size, *data, capacity, log, size - sizeof(__u64) + 1 };
	lock->features = SYNCOBJ_FEATURE_DATA | SYNCOBJ_FEATURE_ROLLBACK;
	return 0;
}

/* Its id is above those that objects_join() gives to threads. */
int object_holder(struct syncobj_holder **holder)
{
	*holder = so_self_init() ? malloc(sizeof(**holder)) : NULL;
	if (!*holder)
		return -ENOMEM;
	**holder = (struct syncobj_holder){
		.id = ((1ULL << 32) + getpid()) << SYNCOBJ_WORD_SHIFT,
		.generation = so_generation(),
		.fd = -1,
		.users = 1,
	};
	return 0;
}

void objects_join(void)
{
	if (so_self_init())
		so_self_assume((__u64)getpid() << SYNCOBJ_WORD_SHIFT);
}
