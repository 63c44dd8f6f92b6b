/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_NAME_LOCK_H
#define SO_NAME_LOCK_H

#include "account.h"

/* On the creator's stack. */
struct so_name_lock {
	struct list_head node;
	struct ipc_namespace *ns;
	struct so_account *account;
	const char *name;
};

int so_lock_name(struct so_name_lock *lock, struct so_account *account, const char *name);
void so_unlock_name(struct so_name_lock *lock);

#endif /* SO_NAME_LOCK_H */
