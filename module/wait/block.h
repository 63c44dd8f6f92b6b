/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BLOCK_H
#define SO_BLOCK_H

#include "waiter.h"

/* Bounds the walk along a line; each woken waiter goes on to wake more. */
#define SO_MAX_WAKE 16

/* Wake-ups that are made once the lock is dropped, so that the first do not arrive to spin on it. */
struct so_wake_batch {
	unsigned int count;
	struct task_struct *tasks[SO_MAX_WAKE];
};

bool so_waiter_cannot_run(struct so_waiter *waiter);
void so_wake_later(struct so_wait *wait, struct so_wake_batch *batch);
void so_unlock_and_wake(struct so_object *obj, struct so_wake_batch *batch) __releases(&obj->lock);

void so_spin_init(struct so_object *obj);
bool so_optimistic_spin(struct so_object *obj, struct so_timeout *timeout, bool (*done)(void *arg),
			void *arg);
void so_block(struct so_wait *wait);

#endif /* SO_BLOCK_H */
