/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_REAP_H
#define SO_REAP_H

#include "object/object.h"

struct so_thread;

void so_reap_init(void (*visit_fn)(struct so_object *obj), void (*alert_fn)(struct so_object *obj),
		  void (*try_alert_fn)(struct so_object *obj));
void so_visit_later(struct so_object *obj);
void so_announce_death(struct so_owner *owner);
void so_reap(struct so_owner *owner);
void so_reap_later(struct so_owner *owner);
void so_reap_soon(struct so_thread *thread);

#endif /* SO_REAP_H */
