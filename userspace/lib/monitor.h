/* SPDX-License-Identifier: MIT */
#ifndef SO_MONITOR_H
#define SO_MONITOR_H

#include "self.h"
#include "wait.h"

#include "internal/watched.h"

static __always_inline struct syncobj_conditions_page *page_of(const struct syncobj *mon)
{
	return (struct syncobj_conditions_page *)mon->monitor;
}

/* Whether the kernel has to be told that @id owns the monitor; see its kinds/monitor/signal.c. */
static __always_inline bool so_monitor_needs_watch(const struct syncobj *mon, __u64 id)
{
	return (mon->flags & SYNCOBJ_ROLLBACK) &&
	       so_watched_find(page_of(mon), id, id) == SYNCOBJ_WATCHED_SLOTS;
}

static __always_inline bool so_monitor_is_own(const struct syncobj *mon)
{
	__u64 id = mon && mon->monitor ? so_known_owner(mon) : 0;

	return id && (READ_ONCE(mon->monitor->owner) & SYNCOBJ_WORD_OWNER) == id;
}

#endif /* SO_MONITOR_H */
