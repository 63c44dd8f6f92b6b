// SPDX-License-Identifier: MIT
/* Opening an object whose kind is known only at run time. */
#include "cli.h"

struct syncobj *open_existing(const char *name, struct syncobj_info *info)
{
	struct syncobj *obj;
	int err = syncobj_open(&obj, name, 0) ?: syncobj_get_info(obj, info);

	if (err)
		die_explaining(name, err);
	return obj;
}

int open_shape(struct syncobj **obj, const char *name, const struct syncobj_info *shape)
{
	switch (shape->kind) {
	case SYNCOBJ_KIND_SEM:
		return syncobj_sem_open(obj, name, shape->flags, shape->mode, shape->count);
	case SYNCOBJ_KIND_MONITOR:
		return syncobj_monitor_open(obj, name, shape->flags, shape->mode, shape->count);
	case SYNCOBJ_KIND_RWLOCK:
		return syncobj_rwlock_open(obj, name, shape->flags, shape->mode);
	case SYNCOBJ_KIND_QUEUE:
		return syncobj_queue_open(obj, name, shape->flags, shape->mode, shape->count,
					  shape->msg_size);
	default:
		return syncobj_event_open(obj, name, shape->flags, shape->mode);
	}
}
