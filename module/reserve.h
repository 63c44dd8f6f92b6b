/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_RESERVE_H
#define SO_RESERVE_H

#include <linux/uidgid.h>

/* On the creator's stack. */
struct so_reservation {
	struct list_head node;
	struct ipc_namespace *ns;
	kuid_t uid;
	const char *name;
};

int so_reserve(struct so_reservation *reservation, const char *name);
void so_unreserve(struct so_reservation *reservation);

#endif /* SO_RESERVE_H */
