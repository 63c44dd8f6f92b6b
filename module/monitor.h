/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_MONITOR_H
#define SO_MONITOR_H

#include "line.h"
#include "word.h"

enum {
	MONITOR_URGENT,
	MONITOR_ENTRY
};

/* @conditions is allocated by the first to wait on one, with cmpxchg(). */
struct so_monitor {
	struct so_object obj;
	struct so_line *conditions;
};

static inline struct so_monitor *to_monitor(struct so_object *obj)
{
	return container_of(obj, struct so_monitor, obj);
}

static inline struct syncobj_monitor_page *monitor_page(struct so_object *obj)
{
	return obj->pages;
}

/* Only the caller can change the answer, so no lock is needed. */
static inline bool monitor_is_own(struct so_object *obj)
{
	return so_owner_is_current(so_word_owner(&monitor_page(obj)->owner));
}

u32 so_monitor_vacate(struct so_object *obj);
void so_monitor_leave_once(struct so_object *obj);

long so_condition_wait(struct so_object *obj, struct syncobj_condition_args __user *uargs);
long so_condition_signal(struct so_object *obj, unsigned int cmd, unsigned long condition);

#endif /* SO_MONITOR_H */
