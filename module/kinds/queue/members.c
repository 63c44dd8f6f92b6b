// SPDX-License-Identifier: GPL-2.0
/*
 * Who is attached to a queue, as a sender or a receiver.
 *
 * A member is an open file, as the end of a pipe is, so fork, exec and death do to it
 * what they do to a pipe. Attaching makes a new file, because the old one may be shared
 * with processes that are to be the other side, or neither. The new file keeps the
 * one that was opened, its base, which is also what a mapping of either refers to. So
 * only descriptors, and calls in progress, keep a member.
 *
 * A side is deserted from when its last member goes until another comes. The other side
 * is cut off while that is so and the queue has nothing more to give it.
 */
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "members.h"
#include "queue.h"
#include "wait/report.h"

/* Constant but for @node, which the object's lock guards. It has references to the last two. */
struct so_member {
	struct rb_node node;
	const struct file *file;
	u32 side;
	struct file *base;
	struct pid *tgid;
};

static struct so_member *to_member(const struct rb_node *node)
{
	return rb_entry(node, struct so_member, node);
}

static int compare_file(const void *file, const struct rb_node *node)
{
	const void *other = to_member(node)->file;

	return file < other ? -1 : file > other;
}

static bool file_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_file(to_member(a)->file, b) < 0;
}

static struct so_member *find_locked(struct so_queue *queue, const struct file *file)
{
	struct rb_node *node;

	lockdep_assert_held(&queue->obj.lock);
	node = rb_find(file, &queue->members, compare_file);
	return node ? to_member(node) : NULL;
}

/* The caller keeps the file open, and so the member too. */
static struct so_member *find(struct so_object *obj, const struct file *file)
{
	struct so_member *member;

	if (obj->shape.kind != SYNCOBJ_KIND_QUEUE)
		return NULL;
	spin_lock(&obj->lock);
	member = find_locked(to_queue(obj), file);
	spin_unlock(&obj->lock);
	return member;
}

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

/* Return: the file that was opened, which is @file unless that is a member. */
struct file *so_member_base(struct so_object *obj, struct file *file)
{
	struct so_member *member = find(obj, file);

	return member ? member->base : file;
}

/**
 * so_member_add() - make a file a member of one side
 * @obj: a queue
 * @file: new, and not yet visible
 * @parent: the file that asked
 * @side: SYNCOBJ_READ or SYNCOBJ_WRITE
 *
 * Return: 0 or -ENOMEM.
 */
int so_member_add(struct so_object *obj, struct file *file, struct file *parent, u32 side)
{
	struct so_member *member = kmalloc(sizeof(*member), GFP_KERNEL_ACCOUNT);
	struct so_queue *queue = to_queue(obj);

	if (!member)
		return -ENOMEM;
	*member = (struct so_member){
		.file = file,
		.side = side,
		.base = get_file(so_member_base(obj, parent)),
		.tgid = get_pid(task_tgid(current)),
	};
	so_lock(obj);
	rb_add(&member->node, &queue->members, file_less);
	++*count_of(queue, side);
	set_deserted(queue, queue->deserted & ~side);
	so_unlock(obj);
	return 0;
}

/* The file is being released. Return: if it was a member, its reference to its base. */
struct file *so_member_del(struct so_object *obj, struct file *file)
{
	struct so_member *member = find(obj, file);
	struct so_queue *queue;
	struct file *base;

	if (!member)
		return NULL;
	queue = to_queue(obj);
	so_lock(obj);
	rb_erase(&member->node, &queue->members);
	if (!--*count_of(queue, member->side))
		set_deserted(queue, queue->deserted | member->side);
	so_queue_settle(queue);
	so_unlock(obj);

	base = member->base;
	put_pid(member->tgid);
	kfree(member);
	return base;
}

static u32 other_side(u32 side)
{
	return side ^ (SYNCOBJ_READ | SYNCOBJ_WRITE);
}

/* Whether @file is a member of @side, and the other side is deserted. The queue is locked. */
bool so_member_alone(struct so_queue *queue, const struct file *file, u32 side)
{
	struct so_member *member;

	if (likely(!(queue->deserted & other_side(side))))
		return false;
	member = find_locked(queue, file);
	return member && member->side == side;
}

/* The same without the lock, as it was when @deserted came from deserted_sides(). */
bool so_member_was_alone(struct so_queue *queue, const struct file *file, u32 side, u32 deserted)
{
	struct so_member *member = deserted & other_side(side) ? find(&queue->obj, file) : NULL;

	return member && member->side == side;
}

/* Return: whether anyone could be told that the other side is deserted. */
bool so_members_alone(struct so_queue *queue)
{
	return queue->deserted && (queue->nr_members[0] || queue->nr_members[1]);
}

static u32 sides_cut_off(struct so_queue *queue)
{
	struct ring_view view;
	u32 sides = 0;

	if (likely(!queue->deserted))
		return 0;
	view = ring_view(&queue->ring);
	if ((queue->deserted & SYNCOBJ_WRITE) && !view.queued && !view.claimed)
		sides |= SYNCOBJ_READ;
	if ((queue->deserted & SYNCOBJ_READ) && !view.room)
		sides |= SYNCOBJ_WRITE;
	return sides;
}

/* Return: what is ready for this file, beyond what is for any. The object is locked. */
__poll_t so_member_poll(struct so_object *obj, const struct file *file)
{
	u32 sides = obj->shape.kind == SYNCOBJ_KIND_QUEUE ? sides_cut_off(to_queue(obj)) : 0;
	struct so_member *member = sides ? find_locked(to_queue(obj), file) : NULL;

	if (!member || !(member->side & sides))
		return 0;
	return EPOLLHUP | (member->side == SYNCOBJ_READ ? SO_POLL_IN : SO_POLL_OUT);
}

/* Return: whether a side has been cut off since the last call. The queue is locked. */
bool so_members_newly_cut_off(struct so_queue *queue)
{
	u32 before = queue->cut_off;

	queue->cut_off = sides_cut_off(queue);
	return queue->cut_off & ~before;
}

void so_members_report(struct so_queue *queue, struct so_report *report)
{
	if (queue->deserted & SYNCOBJ_WRITE)
		report->state->flags |= SYNCOBJ_STATE_NO_SENDERS;
	if (queue->deserted & SYNCOBJ_READ)
		report->state->flags |= SYNCOBJ_STATE_NO_RECEIVERS;
	for (struct rb_node *node = rb_first(&queue->members); node; node = rb_next(node)) {
		struct so_member *member = to_member(node);

		so_report_process(report, member->tgid,
				  member->side == SYNCOBJ_WRITE ? SYNCOBJ_ROLE_SENDER :
								  SYNCOBJ_ROLE_RECEIVER);
	}
}
