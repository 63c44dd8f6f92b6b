// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's interface to red-black trees, over a treap (Seidel and Aragon): a search tree
 * that is also a heap by a random rank. A node's rank is a hash of its address.
 */
#include <linux/rbtree.h>

static u64 rank(const struct rb_node *node)
{
	u64 mixed = (uintptr_t)node;

	for (int round = 0; round < 2; round++)
		mixed = (mixed ^ mixed >> 32) * 0x9e3779b97f4a7c15ULL;
	return mixed;
}

static bool side_of(const struct rb_node *node)
{
	return node->parent->child[1] == node;
}

static struct rb_node **link_to(struct rb_node *node, struct rb_root *root)
{
	return node->parent ? &node->parent->child[side_of(node)] : &root->rb_node;
}

static void adopt(struct rb_node *parent, bool side, struct rb_node *child)
{
	parent->child[side] = child;
	if (child)
		child->parent = parent;
}

/* Put a node in its parent's place, keeping the order. */
static void promote(struct rb_node *node, struct rb_root *root)
{
	struct rb_node *parent = node->parent;
	bool side = side_of(node);

	*link_to(parent, root) = node;
	node->parent = parent->parent;
	adopt(parent, side, node->child[!side]);
	adopt(node, !side, parent);
}

void rb_add(struct rb_node *node, struct rb_root *root,
	    bool (*less)(struct rb_node *a, const struct rb_node *b))
{
	struct rb_node **link = &root->rb_node, *parent = NULL;

	while (*link) {
		parent = *link;
		link = &parent->child[!less(node, parent)];
	}
	*node = (struct rb_node){ .parent = parent };
	*link = node;
	while (node->parent && rank(node) > rank(node->parent))
		promote(node, root);
}

void rb_erase(struct rb_node *node, struct rb_root *root)
{
	struct rb_node *heir;

	while (node->child[0] && node->child[1])
		promote(node->child[rank(node->child[1]) > rank(node->child[0])], root);
	heir = node->child[0] ?: node->child[1];
	*link_to(node, root) = heir;
	if (heir)
		heir->parent = node->parent;
}

struct rb_node *rb_find_first(const void *key, const struct rb_root *root,
			      int (*compare)(const void *key, const struct rb_node *node))
{
	struct rb_node *found = NULL;

	for (struct rb_node *node = root->rb_node; node;) {
		int order = compare(key, node);

		if (!order)
			found = node;
		node = node->child[order > 0];
	}
	return found;
}

static struct rb_node *outermost(struct rb_node *node, bool side)
{
	while (node && node->child[side])
		node = node->child[side];
	return node;
}

struct rb_node *rb_first(const struct rb_root *root)
{
	return outermost(root->rb_node, false);
}

struct rb_node *rb_neighbour(const struct rb_node *node, bool after)
{
	if (node->child[after])
		return outermost(node->child[after], !after);
	while (node->parent && side_of(node) == after)
		node = node->parent;
	return node->parent;
}

struct rb_node *rb_take_any(struct rb_root *root)
{
	struct rb_node *node = rb_first(root);

	if (node)
		rb_erase(node, root);
	return node;
}
