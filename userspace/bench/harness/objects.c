// SPDX-License-Identifier: MIT
#include <dlfcn.h>

#include "objects.h"
#include "util.h"

/* The meter also runs on libraries that know of no server. */
bool objects_use_module(void)
{
	typeof(syncobj_get_backend) *get_backend = dlsym(RTLD_DEFAULT, "syncobj_get_backend");
	struct syncobj_backend backend = {};

	if (get_backend)
		get_backend(&backend);
	return backend.kind != SYNCOBJ_BACKEND_SERVER;
}

int object_open(struct syncobj **obj, struct shape shape)
{
	unsigned int flags = shape.flags | SYNCOBJ_CREATE;

	switch (shape.kind) {
	case SYNCOBJ_KIND_SEM:
		return syncobj_sem_open(obj, NULL, flags, 0600, shape.count);
	case SYNCOBJ_KIND_MONITOR:
		return syncobj_monitor_open(obj, NULL, flags, 0600, shape.count);
	case SYNCOBJ_KIND_RWLOCK:
		return syncobj_rwlock_open(obj, NULL, flags, 0600);
	case SYNCOBJ_KIND_QUEUE:
		return syncobj_queue_open(obj, NULL, flags, 0600, shape.count, shape.msg_size);
	default:
		return syncobj_event_open(obj, NULL, flags, 0600);
	}
}

void object_close(struct syncobj *obj)
{
	MUST(syncobj_close(obj));
}

int object_data(struct syncobj *lock, void **data, uint32_t size)
{
	ssize_t ret = syncobj_data(lock, data, size);

	return ret < 0 ? (int)ret : 0;
}

int object_holder(struct syncobj_holder **holder)
{
	return syncobj_holder_open(holder, 0);
}
