// SPDX-License-Identifier: GPL-2.0
/*
 * A lock's data, and its log.
 *
 * The quota is charged for all of their pages at once, since a page fault has no way to report
 * EDQUOT. Whoever sets the size pays.
 */
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "bill.h"
#include "data.h"

#include "internal/log.h"

/* Lets small data be saved many times over. */
#define LOG_SLACK SZ_64K

/* Room to save every 8 bytes of the data on their own. */
static u64 log_size_for(u64 size)
{
	return 2 * round_up(size, SO_LOG_UNIT) + LOG_SLACK;
}

static size_t charged_bytes(const struct so_data *data)
{
	return (so_area_pages(&data->bytes) + so_area_pages(&data->log)) << PAGE_SHIFT;
}

/* Under the lock, so that of two racing callers only one is charged. */
static struct so_data *attach(struct so_object *obj, struct so_data *fresh, struct so_bill *bill)
{
	struct so_data *data;

	spin_lock(&obj->lock);
	data = obj->data ?: ERR_PTR(so_bill_add(bill, charged_bytes(fresh)));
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
	struct so_bill *bill;

	if (size > SYNCOBJ_MAX_DATA)
		return ERR_PTR(-EFBIG);
	bill = so_bill_current(obj);
	fresh = bill ? kmalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT) : NULL;
	if (!fresh)
		return ERR_PTR(-ENOMEM);
	so_area_init(&fresh->bytes, size);
	so_area_init(&fresh->log, obj->shape.flags & SYNCOBJ_ROLLBACK ? log_size_for(size) : 0);
	data = attach(obj, fresh, bill);
	if (data != fresh)
		kfree(fresh);
	return data;
}

void so_data_free(struct so_object *obj)
{
	struct so_data *data = obj->data;

	if (!data)
		return;
	so_area_free(&data->bytes);
	so_area_free(&data->log);
	kfree(data);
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
