// SPDX-License-Identifier: GPL-2.0
/* Taking back what the dead had on loan: a claim returns to the front, and a reservation is freed. */
#include <linux/sort.h>

#include "queue.h"

/* Before a loan: make sure that a death will be noticed, and let the library know that. */
int so_queue_add_claimer(struct so_queue *queue, struct so_owner *owner)
{
	if (ring_claimer_slot(&queue->ring, owner->id, owner->id))
		return 0;
	/* If the process has too many watches, its death is only noticed a little later. */
	if (owner->process && so_watch_for_good(&queue->base.obj, owner->process, NULL) == -ENOMEM)
		return -ENOMEM;
	return so_watch_for_good(&queue->base.obj, owner,
				 ring_claimer_slot(&queue->ring, owner->id, 0));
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

	ring_exchange(order->ring, claim_slot(order, a), claim_slot(order, b));
}

/* Return: how many claims belong to the dead. Their claimer is now 0. */
static u32 disown_dead_claims(const struct ring *ring, struct ring_view view)
{
	u32 dead = 0;

	for (u32 i = 0; i < view.claimed; i++) {
		struct syncobj_queue_entry *claim = ring_claim_at(ring, view.head, i);

		if (!so_owner_alive(READ_ONCE(claim->claimer))) {
			WRITE_ONCE(claim->claimer, 0);
			dead++;
		}
	}
	return dead;
}

static void reap_claims(struct so_queue *queue)
{
	const struct ring *ring = &queue->ring;
	struct claim_order order = { ring };
	struct ring_view view = ring_view(ring);
	u32 dead = disown_dead_claims(ring, view);

	if (!dead)
		return;

	order.edge = ring_before(ring, view.head, view.claimed);
	sort_r(ring->entries, view.claimed, sizeof(*ring->entries), compare_claims, swap_claims,
	       &order);
	for (u32 i = 0; i < dead; i++) {
		ring_count_return(ring, ring_claim_at(ring, view.head, i) - ring->entries);
		so_count_death(&queue->base.obj, SYNCOBJ_ROLE_CLAIM);
	}
	so_word_set(&ring->page->front.cursor,
		    ring_cursor(ring_before(ring, view.head, dead), view.claimed - dead));
	so_renew(&queue->base.obj, SO_POLL_IN);
}

static void reap_reservations(struct so_queue *queue)
{
	const struct ring *ring = &queue->ring;
	struct ring_view view = ring_view(ring);
	u32 tail = ring_tail(ring, view), left = view.reserved;

	for (u32 i = view.reserved; i--;) {
		if (so_owner_alive(READ_ONCE(ring_reservation_at(ring, tail, i)->claimer)))
			continue;
		left--;
		ring_exchange(ring, ring_slot(ring, ring_after(ring, tail, i)),
			      ring_slot(ring, ring_after(ring, tail, left)));
		so_count_death(&queue->base.obj, SYNCOBJ_ROLE_RESERVATION);
	}
	if (left == view.reserved)
		return;
	so_word_set(&ring->page->back.cursor, ring_cursor(tail, left));
	so_renew(&queue->base.obj, SO_POLL_OUT);
}

/*
 * Each sort has to wait while somebody holds its end, but not for the other. The note stays
 * until the claims are back, since it keeps the library from receiving out of order.
 */
void so_queue_reap_loans(struct so_queue *queue)
{
	if (!front_owner(queue) && so_take_death_note(&queue->base.obj)) {
		reap_claims(queue);
		queue->reserver_died = queue->base.obj.shape.flags & SYNCOBJ_IN_PLACE;
	}
	if ((queue->reserver_died || so_death_is_noted(&queue->base.obj)) && !back_owner(queue)) {
		queue->reserver_died = false;
		reap_reservations(queue);
	}
}
