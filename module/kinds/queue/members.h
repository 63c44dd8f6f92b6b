/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_MEMBERS_H
#define SO_MEMBERS_H

#include "object/object.h"

/* For the descriptors. All but the first take any object, and any file of it. */
int so_member_add(struct so_object *obj, struct file *file, struct file *parent, u32 side);
struct file *so_member_del(struct so_object *obj, struct file *file);
struct file *so_member_base(struct so_object *obj, struct file *file);
__poll_t so_member_poll(struct so_object *obj, const struct file *file);

#endif /* SO_MEMBERS_H */
