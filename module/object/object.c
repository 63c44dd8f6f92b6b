// SPDX-License-Identifier: GPL-2.0
/*
 * The memory and the lifetime of an object, and who has used or mapped it. Anyone can write a
 * thread's id into an object of their own, so the kernel asks about those before it lets a
 * word affect the thread that it names.
 */
#include <linux/cred.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "bill.h"
#include "data.h"

/* After the kind's structure. Only a monitor that boosts its owner keeps @mappers. */
struct so_mappings {
	struct address_space space;
	struct list_head mappers;
};

struct so_mapper {
	struct list_head node;
	struct mm_struct *mm;
};

#define SO_GFP_PAGES (GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN)

static void *pages_alloc(size_t bytes)
{
	void *pages = NULL;

	if (bytes == PAGE_SIZE)
		return alloc_pages_exact(bytes, SO_GFP_PAGES);
	if (get_order(bytes) <= PAGE_ALLOC_COSTLY_ORDER)
		pages = alloc_pages_exact(bytes, SO_GFP_PAGES | __GFP_NORETRY);
	return pages ?: __vmalloc(bytes, SO_GFP_PAGES);
}

static void pages_free(void *pages, size_t bytes)
{
	if (is_vmalloc_addr(pages))
		vfree(pages);
	else if (pages)
		free_pages_exact(pages, bytes);
}

/* Return: a page of the object, or NULL past its end. */
struct page *so_object_page(struct so_object *obj, pgoff_t index)
{
	void *addr;

	if (index >= obj->bytes >> PAGE_SHIFT)
		return NULL;
	addr = obj->pages + (index << PAGE_SHIFT);
	return is_vmalloc_addr(addr) ? vmalloc_to_page(addr) : virt_to_page(addr);
}

/* For a new @file. Every anonymous file starts with the same one, whose lock mmap() takes. */
struct address_space *so_object_mapping(struct so_object *obj, struct file *file)
{
	struct address_space *space = &obj->mappings->space;

	/* Racing openers store the same values. */
	WRITE_ONCE(space->host, file_inode(file));
	WRITE_ONCE(space->a_ops, file->f_mapping->a_ops);
	return space;
}

/* Return: NULL if there is no need or no memory, and then the mapping does not count. */
struct so_mapper *so_object_add_mapper(struct so_object *obj, struct mm_struct *mm)
{
	struct so_mapper *mapper = NULL;

	if (obj->shape.flags & SYNCOBJ_PRIO_INHERIT)
		mapper = kmalloc(sizeof(*mapper), GFP_KERNEL_ACCOUNT);
	if (!mapper)
		return NULL;
	mapper->mm = mm;
	spin_lock(&obj->lock);
	list_add(&mapper->node, &obj->mappings->mappers);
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

bool so_object_mapped_by(struct so_object *obj, struct task_struct *task)
{
	struct so_mapper *mapper;

	lockdep_assert_held(&obj->lock);
	list_for_each_entry(mapper, &obj->mappings->mappers, node) {
		if (mapper->mm == READ_ONCE(task->mm))
			return true;
	}
	return false;
}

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

/* No program can reach the object any more. Takes only raw locks, and may be repeated. */
void so_object_retire(struct so_object *obj)
{
	if (obj->retired)
		return;
	WRITE_ONCE(obj->retired, true);
	so_quota_release(obj->account, SO_OBJECTS, 1);
	so_quota_release(obj->account, SO_BYTES, obj->charged);
	so_bills_retire(obj);
}

static void object_release(struct kref *ref)
{
	struct so_object *obj = container_of(ref, struct so_object, ref);

	obj->destroy(obj);
	so_object_retire(obj);
	so_data_free(obj);
	so_bills_free(obj);
	pages_free(obj->pages, obj->bytes);
	so_quota_free(obj->account, SO_OBJECTS, 1);
	so_quota_free(obj->account, SO_BYTES, obj->charged);
	so_account_put(obj->account);
	kfree(obj->name);
	kfree(obj);
	/* The caller is in a file's operation, or in work that unloading waits for. */
	module_put(THIS_MODULE);
}

void so_object_put(struct so_object *obj)
{
	might_sleep();
	kref_put(&obj->ref, object_release);
}

static int charge(struct so_account *account, size_t bytes)
{
	int err = so_quota_charge(account, SO_OBJECTS, 1);

	if (err)
		return err;
	err = so_quota_charge(account, SO_BYTES, bytes);
	if (err)
		so_quota_uncharge(account, SO_OBJECTS, 1);
	return err;
}

/**
 * so_object_create() - make an object that belongs to the caller, with its other parts zeroed
 * @open: the request
 * @account: the caller's
 * @size: of the structure that the object is the start of
 * @mapped: the bytes that it needs in its pages
 * @later: what may be allocated for it later, and is charged now
 * @destroy: clears up the other parts
 *
 * Return: one reference to it, or an error pointer.
 */
struct so_object *so_object_create(const struct so_open *open, struct so_account *account,
				   size_t size, size_t mapped, size_t later,
				   void (*destroy)(struct so_object *obj))
{
	struct so_object *obj = kzalloc(size + sizeof(*obj->mappings), GFP_KERNEL_ACCOUNT);
	size_t charged = size + sizeof(*obj->mappings) + PAGE_ALIGN(mapped) + later;
	int err = obj ? charge(account, charged) : -ENOMEM;

	if (err) {
		kfree(obj);
		return ERR_PTR(err);
	}
	__module_get(THIS_MODULE);
	obj->kind = open->kind;
	obj->bytes = PAGE_ALIGN(mapped);
	obj->shape = open->shape;
	obj->uid = current_fsuid();
	obj->gid = gid_valid(open->gid) ? open->gid : current_fsgid();
	obj->mode = open->mode;
	obj->account = so_account_get(account);
	obj->charged = charged;
	obj->destroy = destroy;
	obj->mappings = (void *)obj + size;
	address_space_init_once(&obj->mappings->space);
	INIT_LIST_HEAD(&obj->mappings->mappers);
	kref_init(&obj->ref);
	spin_lock_init(&obj->lock);
	RB_CLEAR_NODE(&obj->by_name);

	obj->name = kstrdup(open->name, GFP_KERNEL_ACCOUNT);
	obj->pages = obj->name ? pages_alloc(obj->bytes) : NULL;
	if (obj->pages)
		return obj;
	so_object_put(obj);
	return ERR_PTR(-ENOMEM);
}
