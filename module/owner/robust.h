/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_ROBUST_H
#define SO_ROBUST_H

#include "object/object.h"

int so_robust_add(struct so_owner *owner, struct so_object *obj);
void so_robust_mark_all(struct so_owner *owner, void (*alert)(struct so_object *obj));
struct so_object *so_robust_pop(struct so_owner *owner);
void so_robust_del_all(struct so_object *obj);
bool so_robust_test_and_clear(struct so_object *obj);

/* pthread_join() reports a death a moment before the mark is set. */
static inline void so_robust_suspect(struct so_object *obj)
{
	WRITE_ONCE(obj->robust_died, true);
}

#endif /* SO_ROBUST_H */
