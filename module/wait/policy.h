/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_POLICY_H
#define SO_POLICY_H

#include "owner/owner.h"

u32 so_policy_limit(struct so_thread *thread, u32 priority);
bool so_policy_set(struct so_thread *thread, u32 lent);
ktime_t so_policy_excuse(struct so_thread *thread);

#endif /* SO_POLICY_H */
