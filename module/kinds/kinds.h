/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_KINDS_H
#define SO_KINDS_H

#include "wait/kind.h"

extern const struct so_kind so_sem_kind;
extern const struct so_kind so_permits_kind;
extern const struct so_kind so_monitor_kind;
extern const struct so_kind so_rwlock_kind;
extern const struct so_kind so_queue_kind;
extern const struct so_kind so_event_kind;

#endif /* SO_KINDS_H */
