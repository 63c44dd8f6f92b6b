// SPDX-License-Identifier: GPL-2.0
/*
 * Watches: how an object that has sleepers learns of an owner's death.
 *
 * An object has one watch for each word that can keep a sleeper waiting, and links
 * it to the thread that the word names. After that thread's death, the object is
 * visited.
 */
#include <linux/cred.h>
#include <linux/slab.h>

#include "owner.h"
#include "watch.h"

/* An id that may be forged must not delay those who really wait for the thread. */
static void watch_add(struct so_watch *watch, struct so_thread *thread)
{
	lockdep_assert_held(&thread->lock);
	watch->rt = watch->obj->rt_wait;
	if (so_object_trusted_by(watch->obj, task_cred_xxx(thread->task, euid)))
		list_add(&watch->node, watch->rt ? &thread->rt_watches : &thread->watches);
	else
		list_add_tail(&watch->node, &thread->watches);
	RCU_INIT_POINTER(watch->thread, thread);
}

static void watch_remove(struct so_watch *watch, struct so_thread *thread)
{
	lockdep_assert_held(&thread->lock);
	list_del(&watch->node);
	thread->nr_robust -= watch->robust;
	/* The last touch: once so_watch_unlink() sees this, the watch may be freed. */
	smp_store_release((struct so_thread __force **)&watch->thread, NULL);
}

static void unlink_from(struct so_watch *watch, struct so_thread *thread)
{
	raw_spin_lock(&thread->lock);
	if (rcu_access_pointer(watch->thread) == thread)
		watch_remove(watch, thread);
	raw_spin_unlock(&thread->lock);
}

/* The caller holds the object's lock, or its last reference. */
void so_watch_unlink(struct so_watch *watch)
{
	struct so_thread *thread;

	rcu_read_lock();
	/* Pairs with watch_remove(). */
	thread = smp_load_acquire((struct so_thread __force **)&watch->thread);
	if (thread)
		unlink_from(watch, thread);
	rcu_read_unlock();
}

/**
 * so_watch_link() - have a watch follow a thread
 * @watch: its object is locked
 * @id: the thread
 *
 * A watch stays linked after the sleepers have gone, which saves relinking it
 * and costs one needless look at the object when the thread dies.
 *
 *	so_watch_link()			death
 *	  lock(thread)			  dead = true
 *	  if (!dead) add the watch	  lock(thread)
 *	  unlock(thread)		  pop the watches
 *
 * Either the watch is popped, or the caller learns that it came too late.
 *
 * Return: false if the thread is dead.
 */
bool so_watch_link(struct so_watch *watch, u64 id)
{
	struct so_thread *thread;
	bool linked;

	rcu_read_lock();
	thread = so_thread_find(id);
	linked = thread;
	if (thread &&
	    (rcu_access_pointer(watch->thread) != thread || (watch->obj->rt_wait && !watch->rt))) {
		so_watch_unlink(watch);
		raw_spin_lock(&thread->lock);
		linked = !READ_ONCE(thread->dead);
		if (linked)
			watch_add(watch, thread);
		raw_spin_unlock(&thread->lock);
	}
	rcu_read_unlock();
	return linked;
}

/* Call @alert for the objects that have real-time sleepers, ahead of the visits. */
void so_watch_alert_rt(struct so_thread *thread, void (*alert)(struct so_object *obj))
{
	struct so_watch *watch;

	do {
		raw_spin_lock(&thread->lock);
		watch = list_first_entry_or_null(&thread->rt_watches, struct so_watch, node);
		if (watch) {
			alert(watch->obj);
			list_move(&watch->node, &thread->watches);
		}
		raw_spin_unlock(&thread->lock);
	} while (watch);
}

/**
 * so_watch_pop() - unlink the next watch of a dead thread
 * @thread: the thread
 * @list: one of its lists
 *
 * Return: the watch, with a reference to its object; or NULL.
 */
struct so_watch *so_watch_pop(struct so_thread *thread, struct list_head *list)
{
	for (;;) {
		struct so_object *obj = NULL;
		struct so_watch *watch;

		raw_spin_lock(&thread->lock);
		watch = list_first_entry_or_null(list, struct so_watch, node);
		if (watch) {
			obj = so_object_tryget(watch->obj);
			watch_remove(watch, thread);
		}
		raw_spin_unlock(&thread->lock);
		if (!watch || obj)
			return watch;
		cond_resched();
	}
}

/* One visit takes back every permit, so the object's other watches can go too. */
void so_watch_unlink_all(struct so_object *obj, struct so_thread *thread)
{
	if (!so_object_can_watch(obj))
		return;
	for (u32 i = 0; i < obj->nr_watches; i++) {
		if (rcu_access_pointer(obj->watches[i].thread) == thread)
			unlink_from(&obj->watches[i], thread);
	}
}

static void unwatch(struct so_object *obj)
{
	for (u32 i = 0; i < obj->nr_watches; i++)
		so_watch_unlink(&obj->watches[i]);
	kvfree(obj->watches);
}

/* Allocate what a sleeper needs, so that nothing can fail under the lock. */
int so_object_expect_sleepers(struct so_object *obj)
{
	struct so_watch *watches;

	if (so_object_can_watch(obj))
		return 0;
	watches = kvcalloc(obj->nr_watches, sizeof(*watches), GFP_KERNEL_ACCOUNT);
	if (!watches)
		return -ENOMEM;
	for (u32 i = 0; i < obj->nr_watches; i++)
		watches[i].obj = obj;
	if (cmpxchg(&obj->watches, NULL, watches))
		kvfree(watches);
	else
		obj->unwatch = unwatch;
	return 0;
}
