/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_QUOTA_H
#define SO_QUOTA_H

#include <linux/syncobj.h>

#include "account.h"

int so_quota_charge(struct so_account *account, enum so_quota quota, unsigned long amount);
void so_quota_release(struct so_account *account, enum so_quota quota, unsigned long amount);
void so_quota_free(struct so_account *account, enum so_quota quota, unsigned long amount);
void so_quota_usage(struct syncobj_usage *usage);

/* Both steps at once. */
static inline void so_quota_uncharge(struct so_account *account, enum so_quota quota,
				     unsigned long amount)
{
	so_quota_release(account, quota, amount);
	so_quota_free(account, quota, amount);
}

#endif /* SO_QUOTA_H */
