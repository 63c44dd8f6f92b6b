/* SPDX-License-Identifier: MIT */
#ifndef SO_MONITOR_H
#define SO_MONITOR_H

#include "self.h"
#include "wait.h"

static __always_inline bool so_monitor_is_own(const struct syncobj *mon)
{
	__u64 id = mon && mon->monitor ? so_known_owner(mon) : 0;

	return id && (READ_ONCE(mon->monitor->owner) & SYNCOBJ_WORD_OWNER) == id;
}

#endif /* SO_MONITOR_H */
