// SPDX-License-Identifier: GPL-2.0
/* How many objects and holders, and how much memory, each user has. */
#include <linux/moduleparam.h>
#include <linux/sizes.h>

#include "account.h"
#include "quota.h"

static unsigned long max_objects = 65536;
module_param(max_objects, ulong, 0644);
MODULE_PARM_DESC(max_objects, "objects that one user may have created");

static unsigned long max_bytes = SZ_1G;
module_param(max_bytes, ulong, 0644);
MODULE_PARM_DESC(max_bytes, "memory that one user's objects may take");

static unsigned long max_holders = 131072;
module_param(max_holders, ulong, 0644);
MODULE_PARM_DESC(max_holders, "holders that one user may have open");

/* Return: 0 or -EUSERS. */
int so_quota_charge_holder(struct so_account *account)
{
	if (atomic_long_inc_return(&account->holders) <= READ_ONCE(max_holders))
		return 0;
	so_quota_uncharge_holder(account);
	return -EUSERS;
}

void so_quota_uncharge_holder(struct so_account *account)
{
	atomic_long_dec(&account->holders);
}

/* Return: 0, -ENOSPC or -EDQUOT. */
int so_quota_charge(struct so_account *account, unsigned int objects, size_t bytes)
{
	int err = 0;

	raw_spin_lock(&account->quota_lock);
	if (objects && account->objects + objects > READ_ONCE(max_objects)) {
		err = -ENOSPC;
	} else if (account->bytes + bytes > READ_ONCE(max_bytes)) {
		err = -EDQUOT;
	} else {
		account->objects += objects;
		account->bytes += bytes;
	}
	raw_spin_unlock(&account->quota_lock);
	return err;
}

void so_quota_uncharge(struct so_account *account, unsigned int objects, size_t bytes)
{
	raw_spin_lock(&account->quota_lock);
	account->objects -= objects;
	account->bytes -= bytes;
	raw_spin_unlock(&account->quota_lock);
}

void so_quota_usage(struct syncobj_usage *usage)
{
	struct so_account *account = so_account_find();

	usage->max_objects = READ_ONCE(max_objects);
	usage->max_bytes = READ_ONCE(max_bytes);
	if (!account)
		return;
	raw_spin_lock(&account->quota_lock);
	usage->objects = account->objects;
	usage->bytes = account->bytes;
	raw_spin_unlock(&account->quota_lock);
	so_account_put(account);
}
