/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_QUOTA_H
#define SO_QUOTA_H

#include <linux/syncobj.h>

struct so_account;

int so_quota_charge(struct so_account *account, unsigned int objects, size_t bytes);
void so_quota_uncharge(struct so_account *account, unsigned int objects, size_t bytes);
int so_quota_charge_holder(struct so_account *account);
void so_quota_uncharge_holder(struct so_account *account);
void so_quota_usage(struct syncobj_usage *usage);

#endif /* SO_QUOTA_H */
