/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BLOCK_H
#define SO_BLOCK_H

#include <linux/types.h>

struct so_object;
struct so_timeout;
struct so_wait;

bool so_optimistic_spin(struct so_object *obj, struct so_timeout *timeout, bool (*done)(void *arg),
			void *arg);
void so_block(struct so_wait *wait);

#endif /* SO_BLOCK_H */
