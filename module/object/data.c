// SPDX-License-Identifier: GPL-2.0
/*
 * The memory of a lock's data, and of its log.
 *
 * The pages are the module's own, and not a file's. So nobody can truncate them, and a
 * rollback neither allocates nor waits for swap: it cannot fail. The quota is charged for
 * all of them at once, since a page fault has no way to report EDQUOT. Whoever sets the size
 * pays, or any user of a lock could use up its creator's quota.
 */
#include <linux/mm.h>
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "data.h"

#include "internal/log.h"

/* Lets small data be saved many times over. */
#define LOG_SLACK SZ_64K

/* Room to save every 8 bytes of the data on their own. */
static u64 log_size_for(u64 size)
{
	return 2 * round_up(size, SO_LOG_UNIT) + LOG_SLACK;
}

static void area_init(struct so_area *area, u64 size)
{
	xa_init_flags(&area->pages, XA_FLAGS_ACCOUNT);
	area->size = size;
}

static void area_free(struct so_area *area)
{
	unsigned long index;
	struct page *page;

	xa_for_each(&area->pages, index, page) {
		put_page(page);
		cond_resched();
	}
	xa_destroy(&area->pages);
}

static size_t charged_bytes(const struct so_data *data)
{
	return (so_area_pages(&data->bytes) + so_area_pages(&data->log)) << PAGE_SHIFT;
}

/* Under the lock, so that of two racing callers only one is charged. */
static struct so_data *attach(struct so_object *obj, struct so_data *fresh)
{
	struct so_data *data;

	spin_lock(&obj->lock);
	data = obj->data ?:
			   ERR_PTR(so_quota_charge(fresh->account, SO_BYTES, charged_bytes(fresh)));
	if (!data) {
		data = fresh;
		/* Pairs with so_data(). */
		smp_store_release(&obj->data, data);
	}
	spin_unlock(&obj->lock);
	return data;
}

/* Return: the object's data, which has another size if someone else came first; or an error. */
struct so_data *so_data_create(struct so_object *obj, u64 size)
{
	struct so_data *data, *fresh;

	if (size > SYNCOBJ_MAX_DATA)
		return ERR_PTR(-EFBIG);
	fresh = kmalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT);
	if (!fresh)
		return ERR_PTR(-ENOMEM);
	fresh->account = so_account_current();
	if (!fresh->account) {
		kfree(fresh);
		return ERR_PTR(-ENOMEM);
	}
	area_init(&fresh->bytes, size);
	area_init(&fresh->log, obj->shape.flags & SYNCOBJ_ROLLBACK ? log_size_for(size) : 0);
	data = attach(obj, fresh);
	if (data != fresh) {
		so_account_put(fresh->account);
		kfree(fresh);
	}
	return data;
}

/* The object's last handle is gone. */
void so_data_retire(struct so_object *obj)
{
	if (obj->data)
		so_quota_release(obj->data->account, SO_BYTES, charged_bytes(obj->data));
}

/* And now its last reference. */
void so_data_free(struct so_object *obj)
{
	struct so_data *data = obj->data;

	if (!data)
		return;
	area_free(&data->bytes);
	area_free(&data->log);
	so_quota_free(data->account, SO_BYTES, charged_bytes(data));
	so_account_put(data->account);
	kfree(data);
}

/* Return: the page, which the caller's cgroup pays for if it is new; NULL if memory is short. */
struct page *so_area_touch(struct so_area *area, pgoff_t index)
{
	struct page *page = xa_load(&area->pages, index), *fresh;

	if (page)
		return page;
	fresh = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (!fresh)
		return NULL;
	page = xa_cmpxchg(&area->pages, index, NULL, fresh, GFP_KERNEL_ACCOUNT);
	if (!page)
		return fresh;
	put_page(fresh);
	return xa_is_err(page) ? NULL : page;
}

/* Touch @length bytes, which is not 0. Return: 0, -ENOMEM, or -EINTR if the caller is dying. */
int so_area_populate(struct so_area *area, u64 offset, u64 length)
{
	for (pgoff_t i = offset >> PAGE_SHIFT; i <= (offset + length - 1) >> PAGE_SHIFT; i++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		if (!so_area_touch(area, i))
			return -ENOMEM;
		cond_resched();
	}
	return 0;
}

/* Return: an address that is good to the end of its page, or NULL if that page is untouched. */
void *so_area_at(struct so_area *area, u64 offset)
{
	struct page *page = xa_load(&area->pages, offset >> PAGE_SHIFT);

	return page ? page_address(page) + offset_in_page(offset) : NULL;
}

/* An untouched page of @to is left so. Context: may sleep. */
void so_area_copy(struct so_area *to, u64 to_offset, struct so_area *from, u64 from_offset,
		  u64 length)
{
	while (length) {
		u64 room = PAGE_SIZE - max(offset_in_page(to_offset), offset_in_page(from_offset));
		void *target = so_area_at(to, to_offset), *source = so_area_at(from, from_offset);
		u64 chunk = min(length, room);

		if (target && source)
			memcpy(target, source, chunk);
		else if (target)
			memset(target, 0, chunk);
		to_offset += chunk;
		from_offset += chunk;
		length -= chunk;
		if (length)
			cond_resched();
	}
}
