/* SPDX-License-Identifier: GPL-2.0 */
/* Hash tables of a fixed size, with chains. */
#ifndef SHIM_LINUX_HASHTABLE_H
#define SHIM_LINUX_HASHTABLE_H

#include <linux/list.h>

struct hlist_node {
	struct hlist_node *next, **link;
};

struct hlist_head {
	struct hlist_node *first;
};

#define DEFINE_HASHTABLE(name, bits) struct hlist_head name[1 << (bits)]

/* Fibonacci hashing. */
#define hash_index(key, size)  (((u64)(key)*0x9e3779b97f4a7c15ULL) >> (64 - __builtin_ctz(size)))
#define hash_chain(table, key) ((table)[hash_index(key, ARRAY_SIZE(table))].first)

static inline void hash_push(struct hlist_node **chain, struct hlist_node *node)
{
	*node = (struct hlist_node){ *chain, chain };
	if (*chain)
		(*chain)->link = &node->next;
	*chain = node;
}

static inline void hash_del(struct hlist_node *node)
{
	*node->link = node->next;
	if (node->next)
		node->next->link = node->link;
}

#define hash_add(table, node, key) hash_push(&hash_chain(table, key), node)
#define hash_for_each_possible(table, entry, member, key)                                        \
	for ((entry) = entry_or_null(hash_chain(table, key), typeof(*(entry)), member); (entry); \
	     (entry) = entry_or_null((entry)->member.next, typeof(*(entry)), member))

#define hash_add_rcu hash_add
#define hash_del_rcu hash_del
#define hash_for_each_possible_rcu(table, entry, member, key, ...) \
	hash_for_each_possible(table, entry, member, key)

#endif /* SHIM_LINUX_HASHTABLE_H */
