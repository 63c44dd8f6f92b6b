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
#include "robust.h"
#include "watch.h"

/* An id that may be forged must not delay those who really wait for the thread. */
static void watch_add(struct so_watch *watch, struct so_thread *thread)
{
	lockdep_assert_held(&thread->lock);
	if (so_object_trusted_by(watch->obj, task_cred_xxx(thread->task, euid)))
		list_add(&watch->node, &thread->watches);
	else
		list_add_tail(&watch->node, &thread->watches);
	RCU_INIT_POINTER(watch->thread, thread);
}

static void watch_remove(struct so_watch *watch, struct so_thread *thread)
{
	lockdep_assert_held(&thread->lock);
	list_del(&watch->node);
	/* The last touch: once watch_unlink() sees this, the watch may be freed. */
	smp_store_release((struct so_thread __force **)&watch->thread, NULL);
}

/* The caller holds the object's lock, or its last reference. */
static void watch_unlink(struct so_watch *watch)
{
	struct so_thread *thread;

	rcu_read_lock();
	/* Pairs with watch_remove(). */
	thread = smp_load_acquire((struct so_thread __force **)&watch->thread);
	if (thread) {
		spin_lock(&thread->lock);
		if (rcu_access_pointer(watch->thread))
			watch_remove(watch, thread);
		spin_unlock(&thread->lock);
	}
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
	if (thread && rcu_access_pointer(watch->thread) != thread) {
		watch_unlink(watch);
		spin_lock(&thread->lock);
		linked = !READ_ONCE(thread->dead);
		if (linked)
			watch_add(watch, thread);
		spin_unlock(&thread->lock);
	}
	rcu_read_unlock();
	return linked;
}

/* Return: a reference to the next object that watches a dead thread, or NULL. */
struct so_object *so_watch_pop(struct so_thread *thread)
{
	struct so_object *obj = NULL;

	spin_lock(&thread->lock);
	while (!obj && !list_empty(&thread->watches)) {
		struct so_watch *watch = list_first_entry(&thread->watches, struct so_watch, node);

		obj = so_object_tryget(watch->obj);
		watch_remove(watch, thread);
	}
	/* One visit takes back every permit. */
	for (u32 i = 0; obj && i < obj->nr_watches; i++) {
		if (rcu_access_pointer(obj->watches[i].thread) == thread)
			watch_remove(&obj->watches[i], thread);
	}
	spin_unlock(&thread->lock);
	return obj;
}

static void unwatch(struct so_object *obj)
{
	so_robust_del_all(obj);
	for (u32 i = 0; obj->watches && i < obj->nr_watches; i++)
		watch_unlink(&obj->watches[i]);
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
	WRITE_ONCE(obj->unwatch, unwatch);
	if (cmpxchg(&obj->watches, NULL, watches))
		kvfree(watches);
	return 0;
}
