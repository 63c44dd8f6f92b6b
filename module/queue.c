// SPDX-License-Identifier: GPL-2.0
/*
 * Queues, as a kind: who may have an end, and what the dead leave behind. The
 * ring is in internal/ring.h, and moving messages in transfer.c.
 *
 * What a waiter takes is the end, or ends, that its operation needs, at a moment
 * when there is a message or room for one. It copies with the lock dropped.
 *
 * A sleeping receiver routes the back cursor and a sleeping sender the front one.
 * Any sleeper also routes and watches each end that is held, since its holder may
 * be about to do anything. A sender who dies before its commit has changed
 * nothing, so an end that is taken later needs no watching.
 */
#include <linux/sort.h>

#include "queue.h"
#include "report.h"

enum {
	WATCH_BACK,
	WATCH_FRONT,
	NR_WATCHES
};

static u64 back_owner(struct so_queue *queue)
{
	return so_word_owner(&queue->ring.page->back.owner);
}

static u64 front_owner(struct so_queue *queue)
{
	return so_word_owner(&queue->ring.page->front.owner);
}

static int queue_measure(const struct so_shape *shape, struct so_needs *needs)
{
	if (!shape->count || !shape->msg_size)
		return -EINVAL;
	if (shape->count > SYNCOBJ_MAX_CAPACITY)
		return -ERANGE;
	if (shape->msg_size > SYNCOBJ_MAX_MSG_SIZE)
		return -EMSGSIZE;
	if ((u64)shape->count * shape->msg_size > SYNCOBJ_MAX_QUEUE_BYTES)
		return -EFBIG;
	*needs = (struct so_needs){ ring_bytes(shape->count, shape->msg_size), NR_WATCHES };
	return 0;
}

static void queue_init(struct so_object *obj, u32 capacity)
{
	ring_init(&to_queue(obj)->ring, obj->pages, capacity, obj->shape.msg_size);
}

static int queue_prepare(struct so_object *obj, struct so_request *req)
{
	switch (req->mode) {
	case SYNCOBJ_READ:
		req->line = QUEUE_RECV;
		req->role = SYNCOBJ_ROLE_RECV;
		break;
	case SYNCOBJ_WRITE:
		req->line = QUEUE_SEND;
		req->role = SYNCOBJ_ROLE_SEND;
		break;
	case SYNCOBJ_QUIET:
		req->line = QUEUE_ENDS;
		req->role = SYNCOBJ_ROLE_END;
		break;
	default:
		return -EINVAL;
	}
	req->observe = true;
	return req->units == 1 ? 0 : -EINVAL;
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
static void return_dead_claims(struct so_queue *queue)
{
	const struct ring *ring = &queue->ring;
	struct claim_order order = { ring };
	struct ring_view view;
	u32 dead;

	if (front_owner(queue) || !so_take_bereavement(&queue->obj))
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

/* Release whatever ends of a locked queue a thread holds. */
void so_queue_drop_ends(struct so_queue *queue, u64 id)
{
	struct syncobj_queue_page *page = queue->ring.page;

	if (front_owner(queue) == id) {
		ring_finish(&queue->ring);
		so_word_set(&page->front.owner, 0);
	}
	if (back_owner(queue) == id)
		so_word_set(&page->back.owner, 0);
	return_dead_claims(queue);
}

static void reap_end(struct so_queue *queue, u64 owner)
{
	if (!so_owner_dead(owner))
		return;
	so_queue_drop_ends(queue, owner);
	so_count_death(&queue->obj, SYNCOBJ_ROLE_END);
}

static void queue_shut(struct so_object *obj)
{
	struct so_queue *queue = to_queue(obj);
	struct syncobj_queue_page *page = queue->ring.page;

	so_word_shut(&page->back.owner);
	so_word_shut(&page->front.owner);
	so_word_shut(&page->back.cursor);
	so_word_shut(&page->front.cursor);
	reap_end(queue, back_owner(queue));
	reap_end(queue, front_owner(queue));
	return_dead_claims(queue);
}

/* A send at the front, which holds both ends, may have begun before the shutdown. */
static bool is_finished(struct so_queue *queue, struct ring_view view)
{
	return queue->shutdown && !view.queued && !view.claimed &&
	       !(back_owner(queue) && front_owner(queue));
}

static __poll_t queue_poll(struct so_object *obj)
{
	struct so_queue *queue = to_queue(obj);
	struct ring_view view = ring_view(&queue->ring);

	return (view.queued ? SO_POLL_IN : 0) | (view.room ? SO_POLL_OUT : 0) |
	       (queue->shutdown ? SO_POLL_OUT | EPOLLRDHUP : 0) |
	       (is_finished(queue, view) ? SO_POLL_IN | EPOLLHUP : 0);
}

static bool observed(struct so_queue *queue, struct so_waiter *waiter)
{
	struct task_struct *task = waiter->wait->task;

	if (waiter->req.mode == SYNCOBJ_QUIET)
		return !so_owner_in_process(back_owner(queue), task) &&
		       !so_owner_in_process(front_owner(queue), task);
	return queue_poll(&queue->obj) & (waiter->req.mode == SYNCOBJ_READ ? EPOLLIN : EPOLLOUT);
}

static s64 queue_available(struct so_waiter *waiter)
{
	struct so_queue *queue = to_queue(waiter->obj);
	const struct so_request *req = &waiter->req;
	u64 back = req->param & RING_BACK ? back_owner(queue) : 0;
	u64 front = req->param & RING_FRONT ? front_owner(queue) : 0;
	struct ring_view view = ring_view(&queue->ring);

	if (req->observe)
		return observed(queue, waiter);
	if (queue->shutdown && req->line == QUEUE_SEND)
		return -EPIPE;
	if (queue->shutdown && req->line == QUEUE_RECV &&
	    (!(req->param & QUEUE_DRAINING) || is_finished(queue, view)))
		return -ESHUTDOWN;
	/* A signal handler has interrupted the caller's own fast path. */
	if (back == so_waiter_id(waiter) || front == so_waiter_id(waiter))
		return -EDEADLK;
	if (back || front)
		return 0;
	if (req->line == QUEUE_ENDS)
		return 1;
	return req->line == QUEUE_RECV ? view.queued : view.room;
}

static int queue_take(struct so_waiter *waiter)
{
	struct syncobj_queue_page *page = waiter->obj->pages;

	if (waiter->req.param & RING_BACK)
		so_word_set(&page->back.owner, so_waiter_id(waiter));
	if (waiter->req.param & RING_FRONT)
		so_word_set(&page->front.owner, so_waiter_id(waiter));
	return 0;
}

static bool open_end(struct so_object *obj, u32 watch, u64 *word, const u32 *routing, u32 line)
{
	u32 bits = so_lasting_shut(routing[line] | routing[QUEUE_ENDS]);

	if (so_word_owner(word) && so_any_routing(routing))
		bits |= SYNCOBJ_WORD_WAKE;
	return so_open_owner_word(obj, watch, word, bits);
}

/* The cursors first, so that whoever next takes an end sees their bits. */
static bool queue_open(struct so_object *obj, const u32 *routing)
{
	struct syncobj_queue_page *page = obj->pages;
	u32 back = routing[QUEUE_RECV] & SYNCOBJ_WORD_WAKE;
	u32 front = routing[QUEUE_SEND] & SYNCOBJ_WORD_WAKE;
	bool watched;

	if (to_queue(obj)->shutdown) {
		/* Receivers now wait for the last acknowledgement as well. */
		front |= back;
		back |= SYNCOBJ_WORD_SHUT;
	}
	so_word_open(&page->back.cursor, back);
	so_word_open(&page->front.cursor, front);
	watched = open_end(obj, WATCH_FRONT, &page->front.owner, routing, QUEUE_RECV);
	return open_end(obj, WATCH_BACK, &page->back.owner, routing, QUEUE_SEND) && watched;
}

static void queue_report(struct so_object *obj, struct so_report *report)
{
	struct so_queue *queue = to_queue(obj);
	struct ring_view view;

	so_suspect_bereavement(obj);
	return_dead_claims(queue);
	view = ring_view(&queue->ring);
	report->state->value = view.queued;
	report->state->claimed = view.claimed;
	if (queue->shutdown)
		report->state->flags |= SYNCOBJ_STATE_SHUTDOWN;
	so_report_holder(report, back_owner(queue), SYNCOBJ_ROLE_END, 0);
	so_report_holder(report, front_owner(queue), SYNCOBJ_ROLE_END, 1);
	for (u32 i = view.claimed; i--;) {
		struct syncobj_queue_entry *claim = ring_claim_at(&queue->ring, view.head, i);

		so_report_holder(report, READ_ONCE(claim->claimer), SYNCOBJ_ROLE_CLAIM,
				 READ_ONCE(claim->deliveries));
	}
}

static int queue_shutdown(struct so_queue *queue)
{
	so_lock(&queue->obj);
	/* After every send that succeeded. Pairs with is_shut_down(). */
	smp_store_release(&queue->shutdown, true);
	WRITE_ONCE(queue->ring.page->shutdown, 1);
	queue->obj.gained = SO_POLL_IN | SO_POLL_OUT;
	so_unlock(&queue->obj);
	return 0;
}

static int queue_unlock(struct so_queue *queue)
{
	struct so_thread *thread = so_thread_current();

	if (!thread || (back_owner(queue) != thread->id && front_owner(queue) != thread->id))
		return -EPERM;
	so_lock(&queue->obj);
	so_queue_drop_ends(queue, thread->id);
	so_unlock(&queue->obj);
	return 0;
}

static long queue_ioctl(struct so_object *obj, unsigned int cmd, unsigned long arg)
{
	struct so_queue *queue = to_queue(obj);
	void __user *uarg = (void __user *)arg;

	switch (cmd) {
	case SYNCOBJ_IOC_QUEUE_SEND:
	case SYNCOBJ_IOC_QUEUE_RECV:
		return so_queue_transfer(queue, cmd == SYNCOBJ_IOC_QUEUE_SEND, uarg);
	case SYNCOBJ_IOC_QUEUE_ACK:
	case SYNCOBJ_IOC_QUEUE_UNCLAIM:
		return so_queue_end_claim(queue, cmd == SYNCOBJ_IOC_QUEUE_ACK, uarg);
	case SYNCOBJ_IOC_QUEUE_SNAPSHOT:
		return so_queue_snapshot(queue, uarg);
	case SYNCOBJ_IOC_QUEUE_SHUTDOWN:
		return arg ? -EINVAL : queue_shutdown(queue);
	case SYNCOBJ_IOC_QUEUE_UNLOCK:
		return arg ? -EINVAL : queue_unlock(queue);
	default:
		return -ENOTTY;
	}
}

const struct so_kind so_queue_kind = {
	.name = "queue",
	.kind = SYNCOBJ_KIND_QUEUE,
	.size = sizeof(struct so_queue),
	.measure = queue_measure,
	.init = queue_init,
	.prepare = queue_prepare,
	.ioctl = queue_ioctl,
	.shut = queue_shut,
	.available = queue_available,
	.take = queue_take,
	.open = queue_open,
	.poll = queue_poll,
	.report = queue_report,
};
