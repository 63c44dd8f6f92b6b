/* SPDX-License-Identifier: GPL-2.0 */
/* Circular lists, with the head as one of the nodes. */
#ifndef SHIM_LINUX_LIST_H
#define SHIM_LINUX_LIST_H

#include <linux/kernel.h>

struct list_head {
	struct list_head *next, *prev;
};

#define LIST_HEAD_INIT(name)     \
	{                        \
		&(name), &(name) \
	}
#define LIST_HEAD(name) struct list_head name = LIST_HEAD_INIT(name)

static inline void list_join(struct list_head *before, struct list_head *after)
{
	before->next = after;
	after->prev = before;
}

static inline void INIT_LIST_HEAD(struct list_head *head)
{
	list_join(head, head);
}

static inline bool list_empty(const struct list_head *head)
{
	return head->next == head;
}

static inline bool list_is_last(const struct list_head *node, const struct list_head *head)
{
	return head->prev == node;
}

static inline bool list_is_singular(const struct list_head *head)
{
	return !list_empty(head) && head->next == head->prev;
}

static inline void list_add(struct list_head *node, struct list_head *before)
{
	list_join(node, before->next);
	list_join(before, node);
}

static inline void list_add_tail(struct list_head *node, struct list_head *head)
{
	list_add(node, head->prev);
}

static inline void list_del(struct list_head *node)
{
	list_join(node->prev, node->next);
}

static inline void list_del_init(struct list_head *node)
{
	list_del(node);
	INIT_LIST_HEAD(node);
}

static inline void list_move(struct list_head *node, struct list_head *head)
{
	list_del(node);
	list_add(node, head);
}

static inline void list_move_tail(struct list_head *node, struct list_head *head)
{
	list_del(node);
	list_add_tail(node, head);
}

static inline void list_splice_init(struct list_head *from, struct list_head *to)
{
	while (!list_empty(from))
		list_move(from->prev, to);
}

static inline void list_splice_tail_init(struct list_head *from, struct list_head *to)
{
	if (list_empty(from))
		return;
	list_join(to->prev, from->next);
	list_join(from->prev, to);
	INIT_LIST_HEAD(from);
}

#define list_entry(node, type, member)	     container_of(node, type, member)
#define list_first_entry(head, type, member) list_entry((head)->next, type, member)
#define list_last_entry(head, type, member)  list_entry((head)->prev, type, member)
#define list_next_entry(entry, member)	     list_first_entry(&(entry)->member, typeof(*(entry)), member)
#define list_first_entry_or_null(head, type, member) \
	(list_empty(head) ? NULL : list_first_entry(head, type, member))

#define list_for_each_entry(entry, head, member)                         \
	for ((entry) = list_first_entry(head, typeof(*(entry)), member); \
	     &(entry)->member != (head); (entry) = list_next_entry(entry, member))

#define list_for_each_entry_safe(entry, following, head, member)                                 \
	for ((entry) = list_first_entry(head, typeof(*(entry)), member);                         \
	     &(entry)->member != (head) && ((following) = list_next_entry(entry, member), true); \
	     (entry) = (following))

/* As container_of(), but NULL stays NULL. */
static inline void *entry_at(const void *member, size_t offset)
{
	return member ? (char *)member - offset : NULL;
}

#define entry_or_null(ptr, type, member) ((type *)entry_at(ptr, offsetof(type, member)))

#endif /* SHIM_LINUX_LIST_H */
