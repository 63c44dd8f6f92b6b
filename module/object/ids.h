/* SPDX-License-Identifier: GPL-2.0 */
/* A tree of records, each of which an object keeps for one owner's id. */
#ifndef SO_IDS_H
#define SO_IDS_H

#include <linux/rbtree.h>

struct so_id_node {
	struct rb_node rb;
	u64 id;
};

/* The record of @type, whose so_id_node is named by_id, that has a tree node; or NULL. */
#define so_id_entry(node, type) rb_entry_safe(node, type, by_id.rb)

static inline int so_id_compare(const void *key, const struct rb_node *node)
{
	u64 id = *(const u64 *)key, other = rb_entry(node, struct so_id_node, rb)->id;

	return id < other ? -1 : id > other;
}

static inline bool so_id_less(struct rb_node *a, const struct rb_node *b)
{
	return so_id_compare(&rb_entry(a, struct so_id_node, rb)->id, b) < 0;
}

static inline struct rb_node *so_id_find(const struct rb_root *root, u64 id)
{
	return rb_find(&id, root, so_id_compare);
}

static inline void so_id_add(struct rb_root *root, struct so_id_node *node, u64 id)
{
	node->id = id;
	rb_add(&node->rb, root, so_id_less);
}

#endif /* SO_IDS_H */
