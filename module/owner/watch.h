/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_WATCH_H
#define SO_WATCH_H

#include "object/object.h"

struct so_thread;

int so_object_expect_sleepers(struct so_object *obj);
bool so_watch_link(struct so_watch *watch, u64 id);
void so_watch_unlink(struct so_watch *watch);
void so_watch_alert_rt(struct so_owner *owner, void (*alert)(struct so_object *obj));
void so_watch_try_alert(struct so_thread *thread, void (*try_alert)(struct so_object *obj));
struct so_watch *so_watch_pop(struct so_owner *owner, struct list_head *list);
void so_watch_unlink_all(struct so_object *obj, struct so_owner *owner);

static inline bool so_object_can_watch(struct so_object *obj)
{
	/* Pairs with the cmpxchg() in so_object_expect_sleepers(). */
	return !obj->nr_watches || smp_load_acquire(&obj->watches);
}

#endif /* SO_WATCH_H */
