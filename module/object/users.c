// SPDX-License-Identifier: GPL-2.0
/*
 * Who has used an object. Anyone can write a thread's id into an object of their own, so
 * the kernel checks here before it lets a word affect the thread that it names.
 */
#include <linux/cred.h>
#include <linux/slab.h>

#include "object.h"

/* One mapping of an object that boosts its owner. */
struct so_mapper {
	struct list_head node;
	struct mm_struct *mm;
};

bool so_object_trusted_by(struct so_object *obj, kuid_t uid)
{
	/* Pairs with so_object_add_user(). */
	u32 count = smp_load_acquire(&obj->nr_users);

	while (count--) {
		if (uid_eq(obj->users[count], uid))
			return true;
	}
	return obj->shape.flags & SYNCOBJ_ISOLATED;
}

void so_object_add_user(struct so_object *obj)
{
	kuid_t uid = current_euid();

	if (so_object_trusted_by(obj, uid))
		return;
	spin_lock(&obj->lock);
	if (obj->nr_users < SO_MAX_USERS && !so_object_trusted_by(obj, uid)) {
		obj->users[obj->nr_users] = uid;
		/* Pairs with so_object_trusted_by(). */
		smp_store_release(&obj->nr_users, obj->nr_users + 1);
	}
	spin_unlock(&obj->lock);
}

/* Return: NULL if there is no need or no memory, and then the mapping does not count. */
struct so_mapper *so_object_add_mapper(struct so_object *obj, struct mm_struct *mm)
{
	struct so_mapper *mapper = obj->boost ? kmalloc(sizeof(*mapper), GFP_KERNEL_ACCOUNT) : NULL;

	if (!mapper)
		return NULL;
	mapper->mm = mm;
	spin_lock(&obj->lock);
	list_add(&mapper->node, &obj->mappers);
	spin_unlock(&obj->lock);
	return mapper;
}

void so_object_del_mapper(struct so_object *obj, struct so_mapper *mapper)
{
	if (!mapper)
		return;
	spin_lock(&obj->lock);
	list_del(&mapper->node);
	spin_unlock(&obj->lock);
	kfree(mapper);
}

bool so_object_mapped_by(struct so_object *obj, struct mm_struct *mm)
{
	struct so_mapper *mapper;

	lockdep_assert_held(&obj->lock);
	list_for_each_entry(mapper, &obj->mappers, node) {
		if (mapper->mm == mm)
			return true;
	}
	return false;
}
