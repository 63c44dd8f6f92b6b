// SPDX-License-Identifier: GPL-2.0
/* Noticing a claimer's death, and returning its messages to the front. */
#include <linux/sort.h>

#include "owner/robust.h"
#include "queue.h"

/* Make sure that the claimer's death will be noticed, and let its library know that. */
int so_queue_add_claimer(struct so_queue *queue)
{
	struct so_owner *owner = so_owner_register();
	u64 *slot;
	int err;

	if (IS_ERR(owner))
		return PTR_ERR(owner);
	if (ring_claimer_slot(&queue->ring, owner->id, owner->id))
		return 0;
	/* If the process's list is full, its death is only noticed a little later. */
	if (owner->process && so_robust_add(owner->process, &queue->obj) == -ENOMEM)
		return -ENOMEM;
	err = so_robust_add(owner, &queue->obj);
	slot = ring_claimer_slot(&queue->ring, owner->id, 0);
	if (!err && slot)
		so_cas(slot, 0, owner->id);
	return err;
}

/* sort_r() sorts an array; entry N of the ring stands for the Nth claimed slot. */
struct claim_order {
	const struct ring *ring;
	u32 edge;
};

static u32 claim_slot(const struct claim_order *order, const void *element)
{
	const struct syncobj_queue_entry *entry = element;

	return ring_slot(order->ring,
			 ring_after(order->ring, order->edge, entry - order->ring->entries));
}

/* The living first, then the dead in the order in which they were claimed. */
static u64 claim_rank(const struct claim_order *order, const void *element)
{
	const struct ring *ring = order->ring;
	struct syncobj_queue_entry *claim;

	claim = &ring->entries[ring_buffer_in(ring, claim_slot(order, element))];
	return READ_ONCE(claim->claimer) ? 0 : READ_ONCE(claim->token);
}

static int compare_claims(const void *a, const void *b, const void *order)
{
	u64 rank_a = claim_rank(order, a), rank_b = claim_rank(order, b);

	return rank_a < rank_b ? -1 : rank_a > rank_b;
}

static void swap_claims(void *a, void *b, int size, const void *priv)
{
	const struct claim_order *order = priv;
	u32 slot_a = claim_slot(order, a), slot_b = claim_slot(order, b);
	u32 buffer_a = ring_buffer_in(order->ring, slot_a);

	ring_place(order->ring, slot_a, ring_buffer_in(order->ring, slot_b));
	ring_place(order->ring, slot_b, buffer_a);
}

/* Return: how many claims belong to the dead. Their claimer is now 0. */
static u32 disown_dead_claims(const struct ring *ring, struct ring_view view)
{
	u32 dead = 0;

	for (u32 i = 0; i < SYNCOBJ_CLAIMER_SLOTS; i++) {
		if (so_owner_dead(READ_ONCE(ring->page->claimers[i])))
			WRITE_ONCE(ring->page->claimers[i], 0);
	}
	for (u32 i = 0; i < view.claimed; i++) {
		struct syncobj_queue_entry *claim = ring_claim_at(ring, view.head, i);

		if (!so_owner_alive(READ_ONCE(claim->claimer))) {
			WRITE_ONCE(claim->claimer, 0);
			dead++;
		}
	}
	return dead;
}

/* While somebody holds the front this has to wait, and the marks stay set. */
void so_queue_reap_claims(struct so_queue *queue)
{
	const struct ring *ring = &queue->ring;
	struct claim_order order = { ring };
	struct ring_view view;
	u32 dead;

	if (front_owner(queue) || !so_robust_test_and_clear(&queue->obj))
		return;
	view = ring_view(ring);
	dead = disown_dead_claims(ring, view);
	if (!dead)
		return;

	order.edge = ring_before(ring, view.head, view.claimed);
	sort_r(ring->entries, view.claimed, sizeof(*ring->entries), compare_claims, swap_claims,
	       &order);
	for (u32 i = 0; i < dead; i++) {
		ring_count_return(ring, ring_claim_at(ring, view.head, i) - ring->entries);
		so_count_death(&queue->obj, SYNCOBJ_ROLE_CLAIM);
	}
	so_word_set(&ring->page->front.cursor,
		    ring_cursor(ring_before(ring, view.head, dead), view.claimed - dead));
	queue->obj.gained |= SO_POLL_IN;
}
