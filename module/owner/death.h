/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_DEATH_H
#define SO_DEATH_H

struct so_object;

int so_death_init(void (*visit_fn)(struct so_object *obj), void (*alert_fn)(struct so_object *obj));
void so_death_exit(void);

#endif /* SO_DEATH_H */
