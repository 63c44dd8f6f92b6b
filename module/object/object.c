// SPDX-License-Identifier: GPL-2.0
/* The memory and the lifetime of an object. */
#include <linux/cred.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "data.h"
#include "object.h"
#include "quota.h"

/* Until a wake-up has been timed. */
#define FIRST_WAKE_NS 20000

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
	/* Racing openers store the same values. */
	WRITE_ONCE(obj->mapping.host, file_inode(file));
	WRITE_ONCE(obj->mapping.a_ops, file->f_mapping->a_ops);
	return &obj->mapping;
}

static size_t charged_bytes(struct so_object *obj)
{
	return obj->bytes + obj->kind->size + obj->nr_watches * sizeof(struct so_watch);
}

static int charge(struct so_object *obj, struct so_account *account)
{
	int err = so_quota_charge(account, SO_OBJECTS, 1);

	if (err)
		return err;
	err = so_quota_charge(account, SO_BYTES, charged_bytes(obj));
	if (err)
		so_quota_uncharge(account, SO_OBJECTS, 1);
	else
		obj->account = so_account_get(account);
	return err;
}

/* No program can reach the object any more. Takes only raw locks, and may be repeated. */
void so_object_retire(struct so_object *obj)
{
	if (obj->retired)
		return;
	obj->retired = true;
	so_quota_release(obj->account, SO_OBJECTS, 1);
	so_quota_release(obj->account, SO_BYTES, charged_bytes(obj));
	so_data_retire(obj);
}

static void object_free(struct so_object *obj)
{
	if (obj->account) {
		so_object_retire(obj);
		so_data_free(obj);
		so_quota_free(obj->account, SO_OBJECTS, 1);
		so_quota_free(obj->account, SO_BYTES, charged_bytes(obj));
		so_account_put(obj->account);
	}
	pages_free(obj->pages, obj->bytes);
	kfree(obj->name);
	kfree(obj);
}

static void object_init(struct so_object *obj, const struct so_shape *shape, umode_t mode)
{
	obj->shape = *shape;
	if (obj->kind->count_is_value)
		obj->shape.count = 0;
	obj->uid = current_fsuid();
	obj->gid = current_fsgid();
	obj->mode = mode;

	kref_init(&obj->ref);
	spin_lock_init(&obj->lock);
	raw_spin_lock_init(&obj->lookout_lock);
	INIT_LIST_HEAD(&obj->mappers);
	for (int i = 0; i < SO_MAX_LINES; i++)
		so_line_init(&obj->lines[i]);
	so_line_init(&obj->observers);
	so_line_init(&obj->blocked_elsewhere);
	init_waitqueue_head(&obj->pollers);
	RB_CLEAR_NODE(&obj->by_name);
	address_space_init_once(&obj->mapping);

	obj->wake_ns = FIRST_WAKE_NS;
	if (num_online_cpus() > 1)
		so_header(obj)->spin_ns = 2 * FIRST_WAKE_NS;
	if (obj->kind->init)
		obj->kind->init(obj, shape->count);
}

/**
 * so_object_create() - make an object that belongs to the caller
 * @account: the caller's
 * @kind: its table
 * @shape: its shape, with the initial value as the count if the kind has one
 * @name: copied
 * @mode: permission bits
 *
 * Return: one reference to it, or an error pointer.
 */
struct so_object *so_object_create(struct so_account *account, const struct so_kind *kind,
				   const struct so_shape *shape, const char *name, umode_t mode)
{
	struct so_needs needs = {};
	struct so_object *obj;
	int err;

	err = kind->measure(shape, &needs);
	if (err)
		return ERR_PTR(err);
	obj = kzalloc(kind->size, GFP_KERNEL_ACCOUNT);
	if (!obj)
		return ERR_PTR(-ENOMEM);
	obj->kind = kind;
	obj->bytes = PAGE_ALIGN(needs.bytes);
	obj->nr_watches = needs.watches;

	err = charge(obj, account);
	if (err)
		goto fail;
	err = -ENOMEM;
	obj->name = kstrdup(name, GFP_KERNEL_ACCOUNT);
	if (!obj->name)
		goto fail;
	obj->pages = pages_alloc(obj->bytes);
	if (!obj->pages)
		goto fail;
	object_init(obj, shape, mode);
	__module_get(THIS_MODULE);
	return obj;
fail:
	object_free(obj);
	return ERR_PTR(err);
}

static void object_release(struct kref *ref)
{
	struct so_object *obj = container_of(ref, struct so_object, ref);

	if (obj->unwatch)
		obj->unwatch(obj);
	if (obj->kind->destroy)
		obj->kind->destroy(obj);
	object_free(obj);
	/* The caller is in a file's operation, or in work that unloading waits for. */
	module_put(THIS_MODULE);
}

void so_object_put(struct so_object *obj)
{
	might_sleep();
	kref_put(&obj->ref, object_release);
}
