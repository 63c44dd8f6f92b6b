/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_LINE_H
#define SO_LINE_H

#include "waiter.h"

void so_lock(struct so_object *obj) __acquires(&obj->lock);
void so_unlock(struct so_object *obj) __releases(&obj->lock);
struct so_boosted so_unlock_atomic(struct so_object *obj) __releases(&obj->lock);
void so_boost_apply(struct so_boosted boosted);
void so_visit(struct so_object *obj);
void so_alert_rt(struct so_object *obj);
void so_try_alert(struct so_object *obj);

void so_enqueue(struct so_waiter *waiter, struct so_line *line);
void so_enqueue_last(struct so_waiter *waiter, struct so_line *line);
void so_requeue(struct so_waiter *waiter);
void so_dequeue(struct so_waiter *waiter);
bool so_waiter_gone(struct so_waiter *waiter);
struct so_waiter *so_line_first(struct so_line *line);

int so_may_take(struct so_waiter *waiter);
bool so_grant(struct so_waiter *waiter, int err);
bool so_hand_off(struct so_waiter *waiter, int err);
bool so_open_owner_word(struct so_object *obj, u32 watch, u64 *word, u32 routing);
void so_count_death(struct so_object *obj, u32 role);

/* Return: the first real-time waiter after @node in a line, which has one. */
static inline struct so_waiter *so_next_rt_waiter(struct list_head *node)
{
	struct so_waiter *waiter = list_entry(node->next, struct so_waiter, node);

	while (waiter->prio == MAX_RT_PRIO)
		waiter = list_next_entry(waiter, node);
	return waiter;
}

/* @waiter starts as NULL. */
#define so_for_each_rt_waiter(waiter, line)  \
	for (u32 left = (line)->nr_rt;       \
	     left-- && ((waiter) = so_next_rt_waiter((waiter) ? &(waiter)->node : &(line)->waiters));)

/*
 * Any bit on an owner word stops a taker too, so a free one needs none unless the
 * fast path is to stay shut. Then it gets both, which tells spinners to give up.
 */
static inline u32 so_routing_if_shut(u32 routing)
{
	return routing & SYNCOBJ_WORD_SHUT ? SYNCOBJ_WORD_ROUTED : 0;
}

static inline u32 so_any_routing(struct so_object *obj, const u32 *routing)
{
	u32 any = 0;

	for (int i = 0; i < obj->kind->nr_lines; i++)
		any |= routing[i];
	return any;
}

#endif /* SO_LINE_H */
