/* SPDX-License-Identifier: GPL-2.0 */
/* Stacks. */
#ifndef SHIM_LINUX_LLIST_H
#define SHIM_LINUX_LLIST_H

#include <linux/list.h>

struct llist_node {
	struct llist_node *next;
};

struct llist_head {
	struct llist_node *first;
};

/* Return: true if it was empty. */
static inline bool llist_add(struct llist_node *node, struct llist_head *head)
{
	node->next = head->first;
	head->first = node;
	return !node->next;
}

static inline struct llist_node *llist_del_all(struct llist_head *head)
{
	struct llist_node *all = NULL;

	swap(all, head->first);
	return all;
}

static inline struct llist_node *llist_reverse_order(struct llist_node *node)
{
	struct llist_head reversed = {};

	for (struct llist_node *next; node; node = next) {
		next = node->next;
		llist_add(node, &reversed);
	}
	return reversed.first;
}

#define llist_for_each_entry_safe(entry, following, first, member)                                \
	for ((entry) = entry_or_null(first, typeof(*(entry)), member);                            \
	     (entry) &&                                                                           \
	     ((following) = entry_or_null((entry)->member.next, typeof(*(entry)), member), true); \
	     (entry) = (following))

#endif /* SHIM_LINUX_LLIST_H */
