// SPDX-License-Identifier: GPL-2.0
/*
 * Watches: how an object learns of an owner's death. It has one at most for each owner.
 *
 * A visit watches the owners who keep its sleepers waiting. It cannot allocate, so those
 * watches come from a pool that is large enough for any one visit, and the oldest is used
 * again. Until then it stays linked, which costs one needless visit if its owner dies.
 *
 * A dead owner's word stops the next caller, who then asks the kernel. A dead owner's loan
 * stops nobody, so before its first one an owner asks for a lasting watch. It has a limited
 * number of those, and nobody else can add to them.
 *
 * A watch may be listed in the object's page, so that the library knows not to ask for it.
 *
 *	link()				death
 *	  lock(owner)			  dead = true
 *	  if (!dead) add the watch	  lock(owner)
 *	  unlock(owner)			  go through the watches
 *
 * Either the watch is found, or the visit learns that it came too late.
 */
#include <linux/slab.h>

#include "watch.h"

static struct so_watch *find(struct so_object *obj, u64 id)
{
	lockdep_assert_held(&obj->lock);
	return so_id_entry(so_id_find(&to_watched(obj)->by_id, id), struct so_watch);
}

/* The id may be forged, or may just be that of a thread which has changed its user. */
static bool is_trusted(struct so_watch *watch, struct so_owner *owner)
{
	return watch->lasting || so_object_trusted_by(watch->obj, so_owner_uid(owner));
}

/* One that may be forged must not delay those who really wait for the owner. */
static void move_to(struct so_watch *watch, struct so_owner *owner, struct list_head *list)
{
	lockdep_assert_held(&owner->lock);
	if (is_trusted(watch, owner))
		list_move(&watch->node, list);
	else
		list_move_tail(&watch->node, list);
}

/* Also moves a watch that is linked. Return: 0, -ECANCELED if the owner is dead, or -ENOLCK. */
static int link(struct so_watch *watch, struct so_owner *owner)
{
	struct so_watched *watched = to_watched(watch->obj);
	bool urgent = watch->lasting || watched->urgent;
	int err = 0;

	raw_spin_lock_irq(&owner->lock);
	if (READ_ONCE(owner->dead)) {
		err = -ECANCELED;
	} else if (watch->lasting && owner->nr_lasting == SYNCOBJ_MAX_CLAIMS) {
		err = -ENOLCK;
	} else {
		move_to(watch, owner, urgent ? &owner->urgent_watches : &owner->watches);
		owner->nr_lasting += watch->lasting;
		RCU_INIT_POINTER(watch->owner, owner);
	}
	raw_spin_unlock_irq(&owner->lock);
	watched->calm |= !urgent;
	return err;
}

static void unlink_locked(struct so_watch *watch, struct so_owner *owner)
{
	lockdep_assert_held(&owner->lock);
	list_del_init(&watch->node);
	owner->nr_lasting -= watch->lasting;
	/* The last touch: once unlink() sees this, the watch may be freed. */
	smp_store_release((struct so_owner __force **)&watch->owner, NULL);
}

/* The caller holds the object's lock, or its last reference. */
static void unlink(struct so_watch *watch)
{
	struct so_owner *owner;

	rcu_read_lock();
	/* Pairs with unlink_locked(). */
	owner = smp_load_acquire((struct so_owner __force **)&watch->owner);
	if (owner) {
		raw_spin_lock_irq(&owner->lock);
		if (rcu_access_pointer(watch->owner))
			unlink_locked(watch, owner);
		raw_spin_unlock_irq(&owner->lock);
	}
	rcu_read_unlock();
}

static void list_in(struct so_watch *watch, u64 *slot)
{
	watch->listed = slot;
	WRITE_ONCE(*slot, watch->by_id.id);
}

static void unlist(struct so_watch *watch)
{
	if (watch->listed && READ_ONCE(*watch->listed) == watch->by_id.id)
		WRITE_ONCE(*watch->listed, 0);
	watch->listed = NULL;
}

static void disuse(struct so_watch *watch)
{
	unlink(watch);
	unlist(watch);
	watch->by_id.id = 0;
	rb_erase(&watch->by_id.rb, &to_watched(watch->obj)->by_id);
}

static void forget(struct so_watch *watch)
{
	if (!watch)
		return;
	disuse(watch);
	if (watch->lasting)
		kfree(watch);
	else
		list_move(&watch->in_pool, &to_watched(watch->obj)->by_age);
}

/* Return: a watch from the pool, or NULL if the owner is dead. Under RCU. */
static struct so_watch *watch_afresh(struct so_object *obj, u64 id)
{
	struct so_watch *watch = list_first_entry(&to_watched(obj)->by_age, struct so_watch,
						  in_pool);
	struct so_owner *owner = so_owner_find(id);

	if (!owner)
		return NULL;
	if (watch->by_id.id)
		disuse(watch);
	if (link(watch, owner))
		return NULL;
	so_id_add(&to_watched(obj)->by_id, &watch->by_id, id);
	return watch;
}

/**
 * so_watch() - have an object visited after an owner's death, if that comes before the next visit
 * @obj: so_watch_prepare() has succeeded
 * @id: the owner
 * @slot: where to list the watch, or NULL. A listed watch also holds until it is unlisted.
 *
 * Return: false if the owner is dead.
 */
bool so_watch(struct so_object *obj, u64 id, u64 *slot)
{
	struct so_watch *watch = find(obj, id);
	struct so_owner *owner;

	rcu_read_lock();
	/* Only a death unlinks a watch that is in the tree. */
	owner = watch ? rcu_dereference(watch->owner) : NULL;
	if (!watch)
		watch = watch_afresh(obj, id);
	else if (!owner || so_owner_has_died(owner))
		watch = NULL;
	rcu_read_unlock();
	if (watch && !watch->lasting && !list_is_last(&watch->in_pool, &to_watched(obj)->by_age))
		list_move_tail(&watch->in_pool, &to_watched(obj)->by_age);
	if (watch && slot)
		list_in(watch, slot);
	return watch;
}

/* An owner that has just died keeps its watch where it is. The visit will find it dead. */
void so_watch_hurry(struct so_object *obj)
{
	struct so_watch *watch;

	rcu_read_lock();
	list_for_each_entry(watch, &to_watched(obj)->by_age, in_pool) {
		struct so_owner *owner = rcu_dereference(watch->owner);

		if (owner)
			link(watch, owner);
	}
	rcu_read_unlock();
	to_watched(obj)->calm = false;
}

/**
 * so_watch_for_good() - have an owner's death noted at once, whether or not anyone sleeps
 * @obj: not locked
 * @owner: whoever the caller acts for, or its process
 * @slot: where to list the watch if that is still free, or NULL
 *
 * Return: 0; -ENOMEM; -ENOLCK if the owner has too many; -ECANCELED if it is a closed holder.
 */
int so_watch_for_good(struct so_object *obj, struct so_owner *owner, u64 *slot)
{
	struct so_watch *watch, *fresh = kmalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT);
	int err = 0;

	if (!fresh)
		return -ENOMEM;
	*fresh = (struct so_watch){ obj, .lasting = true, .node = LIST_HEAD_INIT(fresh->node) };
	spin_lock(&obj->lock);
	watch = find(obj, owner->id);
	if (!watch || !watch->lasting) {
		err = link(fresh, owner);
		if (!err) {
			forget(watch);
			so_id_add(&to_watched(obj)->by_id, &fresh->by_id, owner->id);
			watch = fresh;
			fresh = NULL;
		}
	}
	if (!err && slot && !READ_ONCE(*slot)) {
		/* Another thread may just have listed it for the same holder. */
		unlist(watch);
		list_in(watch, slot);
	}
	spin_unlock(&obj->lock);
	kfree(fresh);
	return err;
}

/**
 * so_take_death_note() - read and clear the note that the owner of a lasting watch has died
 * @obj: locked
 *
 *	note_death()			here, and in the caller
 *	  (the owner is dead)		  clear the notes
 *	  smp_mb()			  smp_mb()
 *	  set the notes			  look for dead owners
 *
 * Either the caller finds the owner dead, or the notes stay set.
 *
 * Return: whether there was one.
 */
bool so_take_death_note(struct so_object *obj)
{
	lockdep_assert_held(&obj->lock);
	/* Fully ordered; pairs with the store-release in note_death(). */
	if (!so_death_is_noted(obj) || !xchg(&to_watched(obj)->death_noted, false))
		return false;
	WRITE_ONCE(so_header(obj)->recheck, 0);
	smp_mb(); /* see above */
	return true;
}

static void note_death(struct so_object *obj)
{
	smp_mb(); /* see so_take_death_note() */
	WRITE_ONCE(so_header(obj)->recheck, 1);
	/* Second, so that whoever clears this one clears the library's too. */
	smp_store_release(&to_watched(obj)->death_noted, true);
}

/**
 * so_watch_alert() - pass on the news of a death without sleeping
 * @owner: dead
 * @nr_calm: how many of the newest other watches to alert, if they are trusted
 * @nr_urgent: how many of the urgent ones; each of those is alerted once
 * @alert: called for each
 *
 * Context: any.
 */
void so_watch_alert(struct so_owner *owner, unsigned int nr_calm, unsigned int nr_urgent,
		    void (*alert)(struct so_object *obj))
{
	struct so_watch *watch;
	unsigned long flags;

	raw_spin_lock_irqsave(&owner->lock, flags);
	list_for_each_entry(watch, &owner->watches, node) {
		if (!nr_calm-- || !is_trusted(watch, owner))
			break;
		alert(watch->obj);
	}
	while (nr_urgent-- && !list_empty(&owner->urgent_watches)) {
		watch = list_first_entry(&owner->urgent_watches, struct so_watch, node);
		if (watch->lasting)
			note_death(watch->obj);
		alert(watch->obj);
		move_to(watch, owner, &owner->watches);
		/* Other users take this lock. */
		raw_spin_unlock_irqrestore(&owner->lock, flags);
		raw_spin_lock_irqsave(&owner->lock, flags);
	}
	raw_spin_unlock_irqrestore(&owner->lock, flags);
}

/**
 * so_watch_pop() - end the next watch of a dead owner, whose urgent ones have all been alerted
 * @owner: the owner
 * @trusted: set to false if the watch may be forged. Then the object's lock is not taken.
 *
 * Return: a reference to the watch's object, or NULL if there are no more.
 */
struct so_object *so_watch_pop(struct so_owner *owner, bool *trusted)
{
	struct so_object *obj = NULL;
	struct so_watch *watch;

	do {
		cond_resched();
		raw_spin_lock_irq(&owner->lock);
		watch = list_first_entry_or_null(&owner->watches, struct so_watch, node);
		if (watch) {
			obj = so_object_tryget(watch->obj);
			*trusted = is_trusted(watch, owner);
			unlink_locked(watch, owner);
		}
		raw_spin_unlock_irq(&owner->lock);
	} while (watch && !obj);
	if (obj && *trusted) {
		spin_lock(&obj->lock);
		forget(find(obj, owner->id));
		spin_unlock(&obj->lock);
	}
	return obj;
}

/* Allocate what a sleeper needs, so that nothing can fail under the lock. */
int so_watch_prepare(struct so_object *obj)
{
	struct so_watched *watched = to_watched(obj);
	struct so_watch *pool;

	if (so_can_watch(obj))
		return 0;
	pool = kvcalloc(watched->pool_size, sizeof(*pool), GFP_KERNEL_ACCOUNT);
	if (!pool)
		return -ENOMEM;
	spin_lock(&obj->lock);
	if (!watched->pool) {
		for (u32 i = 0; i < watched->pool_size; i++) {
			pool[i].obj = obj;
			INIT_LIST_HEAD(&pool[i].node);
			list_add(&pool[i].in_pool, &watched->by_age);
		}
		WRITE_ONCE(watched->pool, pool);
		pool = NULL;
	}
	spin_unlock(&obj->lock);
	kvfree(pool);
	return 0;
}

void so_watched_init(struct so_object *obj, u32 pool_size)
{
	to_watched(obj)->pool_size = pool_size;
	INIT_LIST_HEAD(&to_watched(obj)->by_age);
}

void so_watched_destroy(struct so_object *obj)
{
	struct so_watch *watch, *next;

	rbtree_postorder_for_each_entry_safe(watch, next, &to_watched(obj)->by_id, by_id.rb) {
		unlink(watch);
		if (watch->lasting)
			kfree(watch);
		cond_resched();
	}
	kvfree(to_watched(obj)->pool);
}
