/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BOOST_H
#define SO_BOOST_H

#include <linux/hrtimer.h>

#include "waiter.h"

/* A real-time priority, or 0; and how many monitors it has passed through. */
struct so_lent {
	u32 priority;
	u32 links;
};

/**
 * struct so_boost - the priority that a monitor lends its owner
 * @obj: the monitor
 * @thread: the owner, with a reference, or NULL if nothing is lent; the object's lock
 * @before: whom this visit has taken the boost from; likewise
 * @granted: the last owner that the kernel itself let in; likewise
 * @node: in the thread's list; its lock
 * @lent: written under both locks
 * @timer: runs while there is a @thread
 */
struct so_boost {
	struct so_object *obj;
	struct so_thread *thread;
	struct so_thread *before;
	u64 granted;
	struct list_head node;
	struct so_lent lent;
	struct hrtimer timer;
};

void so_boost_init(struct so_object *obj, struct so_boost *boost);
bool so_boost_lend(struct so_object *obj, u64 owner);
struct so_boosted so_boost_collect(struct so_boost *boost);
bool so_boost_update(struct so_thread *thread);

#endif /* SO_BOOST_H */
