// SPDX-License-Identifier: GPL-2.0
/*
 * Who is attached to a queue, as a sender or a receiver.
 *
 * A member is a handle, and so an open file, as the end of a pipe is: fork, exec and death
 * do to it what they do to a pipe. A side is deserted from when its last member goes until
 * another comes. The other side is cut off while that is so and the queue has nothing more
 * to give it.
 */
#include "members.h"

static u32 *count_of(struct so_queue *queue, u32 side)
{
	return &queue->nr_members[side == SYNCOBJ_WRITE];
}

static void set_deserted(struct so_queue *queue, u32 sides)
{
	/* After all that the last member did. Pairs with deserted_sides(). */
	smp_store_release(&queue->deserted, sides);
	WRITE_ONCE(queue->ring.page->deserted, sides);
}

void so_member_add(struct so_queue *queue, struct so_member *member)
{
	list_add_tail(&member->node, &queue->members);
	++*count_of(queue, member->side);
	set_deserted(queue, queue->deserted & ~member->side);
}

void so_member_del(struct so_queue *queue, struct so_member *member)
{
	list_del(&member->node);
	if (!--*count_of(queue, member->side))
		set_deserted(queue, queue->deserted | member->side);
}

u32 so_sides_cut_off(struct so_queue *queue)
{
	struct ring_view view = ring_view(&queue->ring);
	u32 sides = 0;

	if ((queue->deserted & SYNCOBJ_WRITE) && !view.queued && !view.claimed)
		sides |= SYNCOBJ_READ;
	if ((queue->deserted & SYNCOBJ_READ) && !is_writable(queue, view))
		sides |= SYNCOBJ_WRITE;
	return sides;
}

void so_members_report(struct so_queue *queue, struct so_report *report)
{
	struct so_member *member;

	if (queue->deserted & SYNCOBJ_WRITE)
		report->state->flags |= SYNCOBJ_STATE_NO_SENDERS;
	if (queue->deserted & SYNCOBJ_READ)
		report->state->flags |= SYNCOBJ_STATE_NO_RECEIVERS;
	list_for_each_entry(member, &queue->members, node) {
		so_report_process(report, member->tgid,
				  member->side == SYNCOBJ_WRITE ? SYNCOBJ_ROLE_SENDER :
								  SYNCOBJ_ROLE_RECEIVER);
	}
}
