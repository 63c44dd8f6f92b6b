// SPDX-License-Identifier: GPL-2.0
/*
 * Watches: how an object that has sleepers learns of an owner's death.
 *
 * An object has one watch for each word that can keep a sleeper waiting, and links
 * it to the owner that the word names. After that owner's death, the object is
 * visited.
 */
#include <linux/slab.h>

#include "owner.h"
#include "watch.h"

/* Of each list, since interrupts may be off. */
#define MAX_TRIED_ALERTS 8

/*
 * An id that may be forged must not delay those who really wait for the owner, so it goes
 * last. But it may just be that of a thread which has changed its user.
 */
static void watch_add(struct so_watch *watch, struct so_owner *owner)
{
	struct list_head *list = watch->obj->lookout_rt ? &owner->rt_watches : &owner->watches;

	lockdep_assert_held(&owner->lock);
	watch->rt = watch->obj->lookout_rt;
	if (so_object_trusted_by(watch->obj, so_owner_uid(owner)))
		list_add(&watch->node, list);
	else
		list_add_tail(&watch->node, list);
	RCU_INIT_POINTER(watch->owner, owner);
}

static void watch_remove(struct so_watch *watch, struct so_owner *owner)
{
	lockdep_assert_held(&owner->lock);
	list_del(&watch->node);
	owner->nr_robust -= watch->robust;
	/* The last touch: once so_watch_unlink() sees this, the watch may be freed. */
	smp_store_release((struct so_owner __force **)&watch->owner, NULL);
}

static void unlink_from(struct so_watch *watch, struct so_owner *owner)
{
	raw_spin_lock(&owner->lock);
	if (rcu_access_pointer(watch->owner) == owner)
		watch_remove(watch, owner);
	raw_spin_unlock(&owner->lock);
}

/* The caller holds the object's lock, or its last reference. */
void so_watch_unlink(struct so_watch *watch)
{
	struct so_owner *owner;

	rcu_read_lock();
	/* Pairs with watch_remove(). */
	owner = smp_load_acquire((struct so_owner __force **)&watch->owner);
	if (owner)
		unlink_from(watch, owner);
	rcu_read_unlock();
}

/**
 * so_watch_link() - have a watch follow an owner
 * @watch: its object is locked
 * @id: the owner
 *
 * A watch stays linked after the sleepers have gone, which saves relinking it
 * and costs one needless look at the object when the owner dies.
 *
 *	so_watch_link()			death
 *	  lock(owner)			  dead = true
 *	  if (!dead) add the watch	  lock(owner)
 *	  unlock(owner)		  pop the watches
 *
 * Either the watch is popped, or the caller learns that it came too late.
 *
 * Return: false if the owner is dead.
 */
bool so_watch_link(struct so_watch *watch, u64 id)
{
	struct so_owner *owner;
	bool linked;

	rcu_read_lock();
	owner = so_owner_find(id);
	linked = owner;
	if (owner &&
	    (rcu_access_pointer(watch->owner) != owner || (watch->obj->lookout_rt && !watch->rt))) {
		so_watch_unlink(watch);
		raw_spin_lock(&owner->lock);
		linked = !READ_ONCE(owner->dead);
		if (linked)
			watch_add(watch, owner);
		raw_spin_unlock(&owner->lock);
	}
	rcu_read_unlock();
	return linked;
}

/* Call @alert for the objects that have real-time sleepers, ahead of the visits. */
void so_watch_alert_rt(struct so_owner *owner, void (*alert)(struct so_object *obj))
{
	struct so_watch *watch;

	do {
		raw_spin_lock(&owner->lock);
		watch = list_first_entry_or_null(&owner->rt_watches, struct so_watch, node);
		if (watch) {
			alert(watch->obj);
			if (so_object_trusted_by(watch->obj, so_owner_uid(owner)))
				list_move(&watch->node, &owner->watches);
			else
				list_move_tail(&watch->node, &owner->watches);
		}
		raw_spin_unlock(&owner->lock);
	} while (watch);
}

/* Those that may be forged come last, and only real-time ones get the dying thread's time. */
static void try_alert_newest(struct so_owner *owner, struct list_head *list,
			     void (*try_alert)(struct so_object *obj))
{
	unsigned int left = MAX_TRIED_ALERTS;
	struct so_watch *watch;

	list_for_each_entry(watch, list, node) {
		if (!left-- || !(watch->rt || so_object_trusted_by(watch->obj, so_owner_uid(owner))))
			break;
		try_alert(watch->obj);
	}
}

/**
 * so_watch_try_alert() - alert the objects that last began to watch a thread, if that is easy
 * @thread: dead
 * @try_alert: called for each
 *
 * A visit would end a boost, which the thread needs to get as far as its exit probe.
 *
 * Context: the siglock may be held. An interrupt can want that on a CPU that holds the
 * owner's lock, so to spin for the owner's lock here could deadlock.
 */
void so_watch_try_alert(struct so_thread *thread, void (*try_alert)(struct so_object *obj))
{
	struct so_owner *owner = &thread->owner;

	if (!raw_spin_trylock(&owner->lock))
		return;
	if (list_empty(&thread->boosts)) {
		try_alert_newest(owner, &owner->rt_watches, try_alert);
		try_alert_newest(owner, &owner->watches, try_alert);
	}
	raw_spin_unlock(&owner->lock);
}

/**
 * so_watch_pop() - unlink the next watch of a dead owner
 * @owner: the owner
 * @list: one of its lists
 *
 * Return: the watch, with a reference to its object; or NULL.
 */
struct so_watch *so_watch_pop(struct so_owner *owner, struct list_head *list)
{
	for (;;) {
		struct so_object *obj = NULL;
		struct so_watch *watch;

		raw_spin_lock(&owner->lock);
		watch = list_first_entry_or_null(list, struct so_watch, node);
		if (watch) {
			obj = so_object_tryget(watch->obj);
			watch_remove(watch, owner);
		}
		raw_spin_unlock(&owner->lock);
		if (!watch || obj)
			return watch;
		cond_resched();
	}
}

/* One visit takes back every permit, so the object's other watches can go too. */
void so_watch_unlink_all(struct so_object *obj, struct so_owner *owner)
{
	if (!so_object_can_watch(obj))
		return;
	for (u32 i = 0; i < obj->nr_watches; i++) {
		if (rcu_access_pointer(obj->watches[i].owner) == owner)
			unlink_from(&obj->watches[i], owner);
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
