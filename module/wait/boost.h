/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BOOST_H
#define SO_BOOST_H

#include "waiter.h"

/**
 * struct so_boost - the priority that a monitor lends its owner
 * @thread: the owner, with a reference, or NULL if nothing is lent; the object's lock
 * @before: whom this visit has taken the boost from; likewise
 * @granted: the last owner that the kernel itself let in; likewise
 * @node: in the thread's list; its lock
 * @prio: what is lent; written under both locks
 */
struct so_boost {
	struct so_thread *thread;
	struct so_thread *before;
	u64 granted;
	struct list_head node;
	int prio;
};

bool so_boost_lend(struct so_object *obj, u64 owner);
struct so_boosted so_boost_collect(struct so_boost *boost);
void so_boost_adjust(struct so_thread *thread);

/* The new boost comes first: the caller may be the one to lose its own. */
static inline void so_boost_apply(struct so_boosted boosted)
{
	if (unlikely(boosted.now))
		so_boost_adjust(boosted.now);
	if (unlikely(boosted.before))
		so_boost_adjust(boosted.before);
}

/* As &sched_param.sched_priority. A SCHED_DEADLINE waiter lends the highest. */
static inline u32 so_rt_priority(int prio)
{
	return MAX_RT_PRIO - 1 - clamp(prio, 0, MAX_RT_PRIO - 1);
}

#endif /* SO_BOOST_H */
