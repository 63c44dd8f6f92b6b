// SPDX-License-Identifier: GPL-2.0
/*
 * Ties: objects that must learn of a thread's death at once, sleepers or none.
 *
 * A dead owner's word stops the next caller, who then asks the kernel. A dead
 * thread's claim on a message stops nobody, so the thread ties itself to the
 * queue before its first claim. Only a thread makes its own ties, and their
 * number is bounded, so nobody else can lengthen its exit.
 */
#include <linux/slab.h>

#include "object.h"
#include "owner.h"
#include "tie.h"

struct so_tie {
	struct hlist_node in_thread;
	struct hlist_node in_object;
	struct so_thread *thread;
	struct so_object *obj;
};

/* Guards every tie. Raw, because so_ties_alert() runs in a tracepoint. */
static DEFINE_RAW_SPINLOCK(tie_lock);

static bool is_tied(struct so_thread *thread, struct so_object *obj)
{
	struct so_tie *tie;

	raw_spin_lock(&tie_lock);
	hlist_for_each_entry(tie, &thread->ties, in_thread) {
		if (tie->obj == obj)
			break;
	}
	raw_spin_unlock(&tie_lock);
	return tie;
}

/**
 * so_tie() - tie the caller to an object until either is gone
 * @thread: the caller
 * @obj: the object
 *
 * Return: 0, -ENOMEM, or -ENOLCK if the thread has too many ties.
 */
int so_tie(struct so_thread *thread, struct so_object *obj)
{
	struct so_tie *tie;

	if (is_tied(thread, obj))
		return 0;
	if (READ_ONCE(thread->nr_ties) >= SYNCOBJ_MAX_CLAIMS)
		return -ENOLCK;
	tie = kmalloc(sizeof(*tie), GFP_KERNEL_ACCOUNT);
	if (!tie)
		return -ENOMEM;
	tie->thread = thread;
	tie->obj = obj;

	raw_spin_lock(&tie_lock);
	hlist_add_head(&tie->in_thread, &thread->ties);
	hlist_add_head(&tie->in_object, &obj->ties);
	WRITE_ONCE(thread->nr_ties, thread->nr_ties + 1);
	raw_spin_unlock(&tie_lock);
	return 0;
}

/* Mark the objects of a thread that so_thread_die() has just returned. */
void so_ties_alert(struct so_thread *thread)
{
	struct so_tie *tie;

	if (!READ_ONCE(thread->nr_ties))
		return;
	/* Its death comes before the marks. Pairs with so_take_bereavement(). */
	smp_mb();
	raw_spin_lock(&tie_lock);
	hlist_for_each_entry(tie, &thread->ties, in_thread) {
		WRITE_ONCE(so_header(tie->obj)->recheck, 1);
		/* Second, so that whoever clears this one clears the other too. */
		smp_store_release(&tie->obj->bereaved, true);
	}
	raw_spin_unlock(&tie_lock);
}

static void untie(struct so_tie *tie)
{
	lockdep_assert_held(&tie_lock);
	hlist_del(&tie->in_thread);
	hlist_del(&tie->in_object);
	WRITE_ONCE(tie->thread->nr_ties, tie->thread->nr_ties - 1);
}

/* Return: a reference to the next object tied to a dead thread, or NULL. */
struct so_object *so_tie_pop(struct so_thread *thread)
{
	struct so_object *obj = NULL;
	struct so_tie *tie;

	do {
		raw_spin_lock(&tie_lock);
		tie = hlist_entry_safe(thread->ties.first, struct so_tie, in_thread);
		if (tie) {
			obj = so_object_tryget(tie->obj);
			untie(tie);
		}
		raw_spin_unlock(&tie_lock);
		kfree(tie);
	} while (tie && !obj);
	return obj;
}

/* The object's last reference is gone. */
void so_ties_cut(struct so_object *obj)
{
	struct so_tie *tie;

	do {
		raw_spin_lock(&tie_lock);
		tie = hlist_entry_safe(obj->ties.first, struct so_tie, in_object);
		if (tie)
			untie(tie);
		raw_spin_unlock(&tie_lock);
		kfree(tie);
	} while (tie);
}
