// SPDX-License-Identifier: MIT
/* Real objects. */
#include "objects.h"
#include "util.h"

bool objects_use_module(void)
{
	return true;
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

/* The library registers a thread when it first holds something. */
void objects_join(void)
{
}
