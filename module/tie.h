/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_TIE_H
#define SO_TIE_H

struct so_object;
struct so_thread;

int so_tie(struct so_thread *thread, struct so_object *obj);
void so_ties_alert(struct so_thread *thread);
struct so_object *so_tie_pop(struct so_thread *thread);
void so_ties_cut(struct so_object *obj);

#endif /* SO_TIE_H */
