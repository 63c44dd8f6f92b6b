// SPDX-License-Identifier: GPL-2.0
/*
 * A thread's robust list: the objects that must learn of its death at once, whether
 * or not they have sleepers.
 *
 * A dead owner's word stops the next caller, who then asks the kernel. A dead
 * thread's claim on a message stops nobody, so the thread puts the queue on its
 * list before its first claim. Only the thread adds to its list, whose length is
 * bounded, so nobody else can lengthen its exit.
 */
#include <linux/slab.h>

#include "object/object.h"
#include "owner.h"
#include "robust.h"

struct so_robust {
	struct hlist_node in_thread;
	struct hlist_node in_object;
	struct so_thread *thread;
	struct so_object *obj;
};

/* Guards every entry. Raw, because so_robust_mark_all() runs in a tracepoint. */
static DEFINE_RAW_SPINLOCK(robust_lock);

static bool is_listed(struct so_thread *thread, struct so_object *obj)
{
	struct so_robust *entry;

	raw_spin_lock(&robust_lock);
	hlist_for_each_entry(entry, &thread->robust, in_thread) {
		if (entry->obj == obj)
			break;
	}
	raw_spin_unlock(&robust_lock);
	return entry;
}

/**
 * so_robust_add() - put an object on the caller's list until either is gone
 * @thread: the caller
 * @obj: the object; so_object_expect_sleepers() has succeeded
 *
 * Return: 0, -ENOMEM, or -ENOLCK if the list is full.
 */
int so_robust_add(struct so_thread *thread, struct so_object *obj)
{
	struct so_robust *entry;

	if (is_listed(thread, obj))
		return 0;
	if (READ_ONCE(thread->nr_robust) >= SYNCOBJ_MAX_CLAIMS)
		return -ENOLCK;
	entry = kmalloc(sizeof(*entry), GFP_KERNEL_ACCOUNT);
	if (!entry)
		return -ENOMEM;
	entry->thread = thread;
	entry->obj = obj;

	raw_spin_lock(&robust_lock);
	hlist_add_head(&entry->in_thread, &thread->robust);
	hlist_add_head(&entry->in_object, &obj->robust);
	WRITE_ONCE(thread->nr_robust, thread->nr_robust + 1);
	raw_spin_unlock(&robust_lock);
	return 0;
}

/* Mark the objects of a thread that so_thread_die() has just returned. */
void so_robust_mark_all(struct so_thread *thread)
{
	struct so_robust *entry;

	if (!READ_ONCE(thread->nr_robust))
		return;
	/* Its death comes before the marks. Pairs with so_robust_test_and_clear(). */
	smp_mb();
	raw_spin_lock(&robust_lock);
	hlist_for_each_entry(entry, &thread->robust, in_thread) {
		WRITE_ONCE(so_header(entry->obj)->recheck, 1);
		/* Second, so that whoever clears this one clears the other too. */
		smp_store_release(&entry->obj->robust_died, true);
	}
	raw_spin_unlock(&robust_lock);
}

static void entry_del(struct so_robust *entry)
{
	lockdep_assert_held(&robust_lock);
	hlist_del(&entry->in_thread);
	hlist_del(&entry->in_object);
	WRITE_ONCE(entry->thread->nr_robust, entry->thread->nr_robust - 1);
}

/* Return: a reference to the next object on a dead thread's list, or NULL. */
struct so_object *so_robust_pop(struct so_thread *thread)
{
	struct so_object *obj = NULL;
	struct so_robust *entry;

	do {
		raw_spin_lock(&robust_lock);
		entry = hlist_entry_safe(thread->robust.first, struct so_robust, in_thread);
		if (entry) {
			obj = so_object_tryget(entry->obj);
			entry_del(entry);
		}
		raw_spin_unlock(&robust_lock);
		kfree(entry);
	} while (entry && !obj);
	return obj;
}

/* The object's last reference is gone. */
void so_robust_del_all(struct so_object *obj)
{
	struct so_robust *entry;

	do {
		raw_spin_lock(&robust_lock);
		entry = hlist_entry_safe(obj->robust.first, struct so_robust, in_object);
		if (entry)
			entry_del(entry);
		raw_spin_unlock(&robust_lock);
		kfree(entry);
	} while (entry);
}

/**
 * so_robust_test_and_clear() - read and clear the mark that a thread with @obj on its list has died
 * @obj: locked
 *
 *	so_robust_mark_all()		here, and in the caller
 *	  leave the table	  clear the marks
 *	  smp_mb()		  smp_mb()
 *	  set the marks		  look for dead threads
 *
 * Either the caller finds the thread dead, or the marks stay set.
 *
 * Return: whether the mark was set.
 */
bool so_robust_test_and_clear(struct so_object *obj)
{
	lockdep_assert_held(&obj->lock);
	/* Fully ordered; pairs with the store-release in so_robust_mark_all(). */
	if (!READ_ONCE(obj->robust_died) || !xchg(&obj->robust_died, false))
		return false;
	WRITE_ONCE(so_header(obj)->recheck, 0);
	smp_mb(); /* see above */
	return true;
}
