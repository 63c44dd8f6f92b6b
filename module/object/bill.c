// SPDX-License-Identifier: GPL-2.0
/*
 * Memory that an object gains after its creation. Whoever asks for it pays, or any user of an
 * object could use up its creator's quota.
 */
#include <linux/slab.h>

#include "bill.h"

/* Return: the account's bill; if there is none, @fresh, which may be NULL. */
static struct so_bill *find_or_add(struct so_object *obj, struct so_account *account,
				   struct so_bill *fresh)
{
	struct so_bill *bill;

	spin_lock(&obj->lock);
	for (bill = obj->bills; bill && bill->account != account;)
		bill = bill->next;
	if (!bill && fresh) {
		*fresh = (struct so_bill){ obj->bills, so_account_get(account) };
		obj->bills = fresh;
	}
	spin_unlock(&obj->lock);
	return bill ?: fresh;
}

/* Return: the caller's bill, made if need be; NULL if memory is short. */
struct so_bill *so_bill_current(struct so_object *obj)
{
	struct so_account *account = so_account_current();
	struct so_bill *bill, *fresh;

	if (!account)
		return NULL;
	bill = find_or_add(obj, account, NULL);
	if (!bill) {
		fresh = kmalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT);
		bill = find_or_add(obj, account, fresh);
		if (bill != fresh)
			kfree(fresh);
	}
	so_account_put(account);
	return bill;
}

/* Return: 0 or -EDQUOT. */
int so_bill_add(struct so_bill *bill, size_t bytes)
{
	int err = so_quota_charge(bill->account, SO_BYTES, bytes);

	if (!err)
		bill->bytes += bytes;
	return err;
}

void so_bill_subtract(struct so_bill *bill, size_t bytes)
{
	bill->bytes -= bytes;
	so_quota_uncharge(bill->account, SO_BYTES, bytes);
}

/* The object's last handle is gone, so its bills change no more. */
void so_bills_retire(struct so_object *obj)
{
	for (struct so_bill *bill = obj->bills; bill; bill = bill->next)
		so_quota_release(bill->account, SO_BYTES, bill->bytes);
}

/* And now its last reference. */
void so_bills_free(struct so_object *obj)
{
	for (struct so_bill *bill; (bill = obj->bills); kfree(bill)) {
		obj->bills = bill->next;
		so_quota_free(bill->account, SO_BYTES, bill->bytes);
		so_account_put(bill->account);
	}
}
