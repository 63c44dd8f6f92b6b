// SPDX-License-Identifier: MIT
/*
 * The entries that expire, as a treap (Seidel and Aragon): a search tree by their times, and a heap
 * by their hashes. The hashes are as good as random, so the tree is shallow, and adding or
 * removing an entry changes fewer than three links on average. That keeps the log short.
 */
#include "map.h"

/* Offsets settle ties. */
static bool is_sooner(struct map_call *call, __u32 first, __u32 second)
{
	__u64 one = READ_ONCE(map_block(call, first)->expires);
	__u64 other = READ_ONCE(map_block(call, second)->expires);

	return one != other ? one < other : first < second;
}

static bool outranks(struct map_call *call, __u32 first, __u32 second)
{
	return READ_ONCE(map_block(call, first)->hash) > READ_ONCE(map_block(call, second)->hash);
}

static __u32 *link_towards(struct map_call *call, __u32 from, __u32 to)
{
	struct map_block *node = map_block(call, from);

	return is_sooner(call, to, from) ? &node->sooner : &node->later;
}

/* It takes the place of the first node that it outranks, whose tree is split between its sides. */
void map_add_timer(struct map_call *call, __u32 at)
{
	struct map_block *entry = map_block(call, at);
	__u32 *link = &call->map->header->timers, *sooner = &entry->sooner, *later = &entry->later;
	__u32 node;

	while ((node = READ_ONCE(*link)) && outranks(call, node, at))
		link = link_towards(call, node, at);
	map_put(call, link, at);
	for (; node; node = READ_ONCE(*link)) {
		__u32 **side = is_sooner(call, node, at) ? &sooner : &later;

		link = link_towards(call, node, at);
		map_put(call, *side, node);
		*side = link;
	}
	map_put(call, sooner, 0);
	map_put(call, later, 0);
}

/* Its two sides are merged in its place. */
void map_remove_timer(struct map_call *call, __u32 at)
{
	const struct map_block *entry = map_block(call, at);
	__u32 sooner = READ_ONCE(entry->sooner), later = READ_ONCE(entry->later);
	__u32 *link = &call->map->header->timers, node;

	while ((node = READ_ONCE(*link)) != at && !call->err)
		link = link_towards(call, node, at);
	while (sooner && later) {
		__u32 *top = outranks(call, sooner, later) ? &sooner : &later;
		struct map_block *winner = map_block(call, *top);

		map_put(call, link, *top);
		link = top == &sooner ? &winner->later : &winner->sooner;
		*top = READ_ONCE(*link);
	}
	map_put(call, link, sooner ?: later);
}

/* Return: the entry that expired first, or 0 if none has. */
__u32 map_first_expired(struct map_call *call)
{
	__u32 first = 0;

	for (__u32 node = READ_ONCE(call->map->header->timers); node;
	     node = READ_ONCE(map_block(call, node)->sooner))
		first = node;
	if (!first || READ_ONCE(map_block(call, first)->expires) > map_now(call))
		return 0;
	return call->err ? 0 : first;
}
