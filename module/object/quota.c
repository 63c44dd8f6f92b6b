// SPDX-License-Identifier: GPL-2.0
/*
 * How many objects and holders, and how much memory, each user has.
 *
 * Whoever has seen a program end must find its quota free, but the jobs that follow its
 * death may still be using what it had. So a charge ends in two steps: it is released when
 * no program can reach the thing any more, and freed when the thing is gone. A user could
 * keep those jobs behind for ever, so what is not yet freed may come to twice the limit.
 */
#include <linux/moduleparam.h>
#include <linux/sizes.h>

#include "account.h"

static unsigned long limits[SO_NR_QUOTAS] = {
	[SO_OBJECTS] = 65536,
	[SO_BYTES] = SZ_1G,
	[SO_HOLDERS] = 131072,
};

module_param_named(max_objects, limits[SO_OBJECTS], ulong, 0644);
MODULE_PARM_DESC(max_objects, "objects that one user may have created");
module_param_named(max_bytes, limits[SO_BYTES], ulong, 0644);
MODULE_PARM_DESC(max_bytes, "memory that one user's objects may take");
module_param_named(max_holders, limits[SO_HOLDERS], ulong, 0644);
MODULE_PARM_DESC(max_holders, "holders that one user may have open");

/* Return: 0, or the error of that quota. */
int so_quota_charge(struct so_account *account, enum so_quota quota, unsigned long amount)
{
	static const int errors[SO_NR_QUOTAS] = {
		[SO_OBJECTS] = -ENOSPC,
		[SO_BYTES] = -EDQUOT,
		[SO_HOLDERS] = -EUSERS,
	};
	unsigned long limit = READ_ONCE(limits[quota]);
	bool fits;

	raw_spin_lock(&account->quota_lock);
	fits = account->in_use[quota] + amount <= limit &&
	       DIV_ROUND_UP(account->unfreed[quota] + amount, 2) <= limit;
	if (fits) {
		account->in_use[quota] += amount;
		account->unfreed[quota] += amount;
	}
	raw_spin_unlock(&account->quota_lock);
	return fits ? 0 : errors[quota];
}

static void subtract(struct so_account *account, unsigned long *count, unsigned long amount)
{
	raw_spin_lock(&account->quota_lock);
	*count -= amount;
	raw_spin_unlock(&account->quota_lock);
}

void so_quota_release(struct so_account *account, enum so_quota quota, unsigned long amount)
{
	subtract(account, &account->in_use[quota], amount);
}

void so_quota_free(struct so_account *account, enum so_quota quota, unsigned long amount)
{
	subtract(account, &account->unfreed[quota], amount);
}

unsigned long so_quota_left(struct so_account *account, enum so_quota quota)
{
	unsigned long limit = READ_ONCE(limits[quota]), left;

	raw_spin_lock(&account->quota_lock);
	left = limit - min(account->in_use[quota], limit);
	raw_spin_unlock(&account->quota_lock);
	return left;
}

void so_quota_usage(struct syncobj_usage *usage)
{
	struct so_account *account = so_account_find();

	usage->max_objects = READ_ONCE(limits[SO_OBJECTS]);
	usage->max_bytes = READ_ONCE(limits[SO_BYTES]);
	if (!account)
		return;
	raw_spin_lock(&account->quota_lock);
	usage->objects = account->in_use[SO_OBJECTS];
	usage->bytes = account->in_use[SO_BYTES];
	raw_spin_unlock(&account->quota_lock);
	so_account_put(account);
}
