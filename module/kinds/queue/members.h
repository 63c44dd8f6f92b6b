/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_MEMBERS_H
#define SO_MEMBERS_H

#include "queue.h"
#include "wait/report.h"

/* The private part of an attached handle. Constant but for @node. */
struct so_member {
	struct list_head node;
	u32 side;
	struct pid *tgid;
};

/* These need the queue locked. */
void so_member_add(struct so_queue *queue, struct so_member *member);
void so_member_del(struct so_queue *queue, struct so_member *member);
u32 so_sides_cut_off(struct so_queue *queue);
void so_members_report(struct so_queue *queue, struct so_report *report);

/* Return: SYNCOBJ_READ or SYNCOBJ_WRITE if the handle, which may be NULL, is attached; else 0. */
static inline u32 side_of(const struct so_handle *handle)
{
	const struct so_member *member = handle ? handle->private : NULL;

	return member ? member->side : 0;
}

static inline u32 deserted_sides(struct so_queue *queue)
{
	/* Pairs with set_deserted(). */
	return smp_load_acquire(&queue->deserted);
}

/* Whether @handle is a member of @side, and the other side is among the @deserted. */
static inline bool is_alone(const struct so_handle *handle, u32 side, u32 deserted)
{
	return unlikely(deserted & ~side) && side_of(handle) == side;
}

#endif /* SO_MEMBERS_H */
