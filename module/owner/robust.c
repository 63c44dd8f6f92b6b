// SPDX-License-Identifier: GPL-2.0
/*
 * An owner's robust list: the objects that must learn of its death at once, whether
 * or not they have sleepers.
 *
 * A dead owner's word stops the next caller, who then asks the kernel. A dead
 * owner's claim or reservation stops nobody, so the owner puts the queue on its
 * list before its first one. Only the owner adds to its list, whose length is
 * bounded, so nobody else can lengthen its exit.
 */
#include <linux/slab.h>

#include "owner.h"
#include "robust.h"
#include "watch.h"

/* It belongs to the object, in whose tree it stays until it is freed. */
struct so_robust {
	struct so_watch watch;
	struct rb_node node;
	u64 id;
};

static struct so_robust *to_robust(const struct rb_node *node)
{
	return rb_entry(node, struct so_robust, node);
}

static int compare_id(const void *key, const struct rb_node *node)
{
	u64 id = *(const u64 *)key;

	return id < to_robust(node)->id ? -1 : id > to_robust(node)->id;
}

static bool id_less(struct rb_node *a, const struct rb_node *b)
{
	return to_robust(a)->id < to_robust(b)->id;
}

static int link_entry(struct so_robust *entry, struct so_owner *owner)
{
	int err = 0;

	raw_spin_lock(&owner->lock);
	if (READ_ONCE(owner->dead)) {
		err = -ECANCELED;
	} else if (owner->nr_robust >= SYNCOBJ_MAX_CLAIMS) {
		err = -ENOLCK;
	} else {
		list_add(&entry->watch.node, &owner->robust);
		RCU_INIT_POINTER(entry->watch.owner, owner);
		owner->nr_robust++;
	}
	raw_spin_unlock(&owner->lock);
	return err;
}

/**
 * so_robust_add() - put an object on an owner's list until either is gone
 * @owner: whoever the caller acts for, or its process
 * @obj: the object, whose kind calls so_robust_del_all() when it is destroyed
 *
 * Return: 0; -ENOMEM; -ENOLCK if the list is full; -ECANCELED if the holder is closed.
 */
int so_robust_add(struct so_owner *owner, struct so_object *obj)
{
	struct so_robust *entry = kmalloc(sizeof(*entry), GFP_KERNEL_ACCOUNT);
	int err = 0;

	if (!entry)
		return -ENOMEM;
	*entry = (struct so_robust){ .watch = { .obj = obj, .robust = true }, .id = owner->id };

	spin_lock(&obj->lock);
	if (!rb_find(&owner->id, &obj->robust, compare_id)) {
		err = link_entry(entry, owner);
		if (!err) {
			rb_add(&entry->node, &obj->robust, id_less);
			entry = NULL;
		}
	}
	spin_unlock(&obj->lock);
	kfree(entry);
	return err;
}

/*
 * Mark the objects of a dead owner, and call @alert for each. The list can only
 * shrink now, so as many rotations as it had entries reach all that are left.
 */
void so_robust_mark_all(struct so_owner *owner, void (*alert)(struct so_object *obj))
{
	unsigned int left;

	raw_spin_lock(&owner->lock);
	left = owner->nr_robust;
	raw_spin_unlock(&owner->lock);
	/* Its death comes before the marks. Pairs with so_robust_test_and_clear(). */
	smp_mb();
	while (left--) {
		struct so_watch *watch;

		raw_spin_lock(&owner->lock);
		watch = list_first_entry_or_null(&owner->robust, struct so_watch, node);
		if (watch) {
			WRITE_ONCE(so_header(watch->obj)->recheck, 1);
			/* Second, so that whoever clears this one clears the other too. */
			smp_store_release(&watch->obj->robust_died, true);
			alert(watch->obj);
			list_rotate_left(&owner->robust);
		}
		raw_spin_unlock(&owner->lock);
	}
}

/* Return: a reference to the next object on a dead owner's list, or NULL. */
struct so_object *so_robust_pop(struct so_owner *owner)
{
	struct so_watch *watch = so_watch_pop(owner, &owner->robust);
	struct so_robust *entry;
	struct so_object *obj;

	if (!watch)
		return NULL;
	entry = container_of(watch, struct so_robust, watch);
	obj = watch->obj;
	spin_lock(&obj->lock);
	rb_erase(&entry->node, &obj->robust);
	spin_unlock(&obj->lock);
	kfree(entry);
	return obj;
}

/* The object's last reference is gone. */
void so_robust_del_all(struct so_object *obj)
{
	struct so_robust *entry, *next;

	rbtree_postorder_for_each_entry_safe(entry, next, &obj->robust, node) {
		so_watch_unlink(&entry->watch);
		kfree(entry);
		cond_resched();
	}
}

/**
 * so_robust_test_and_clear() - read and clear the mark that an owner with @obj on its list has died
 * @obj: locked
 *
 *	so_robust_mark_all()		here, and in the caller
 *	  become dead			  clear the marks
 *	  smp_mb()			  smp_mb()
 *	  set the marks			  look for dead owners
 *
 * Either the caller finds the owner dead, or the marks stay set.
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
