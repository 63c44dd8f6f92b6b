/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_QUEUE_H
#define SO_QUEUE_H

#include "object/word.h"
#include "wait/line.h"

/* The ring copies while it holds an end, so these fail rather than wait for a page. */
bool so_copy_in(void *to, u64 from, u32 length);
bool so_copy_out(u64 to, const void *from, u32 length);

#include "internal/ring.h"

/* Those who need only the ends go first: they may free what the others wait for. */
enum {
	QUEUE_ENDS,
	QUEUE_RECV,
	QUEUE_SEND
};

enum {
	WATCH_BACK,
	WATCH_FRONT,
	NR_WATCHES
};

/* &so_request.param is the ends wanted, and this if the shutdown is no news. */
#define QUEUE_DRAINING 0x4

/* @ring is constant. @shutdown is set once, under the object's lock. */
struct so_queue {
	struct so_object obj;
	struct ring ring;
	bool shutdown;
};

static inline struct so_queue *to_queue(struct so_object *obj)
{
	return container_of(obj, struct so_queue, obj);
}

static inline u64 back_owner(struct so_queue *queue)
{
	return so_word_owner(&queue->ring.page->back.owner);
}

static inline u64 front_owner(struct so_queue *queue)
{
	return so_word_owner(&queue->ring.page->front.owner);
}

static inline bool is_shut_down(struct so_queue *queue)
{
	/* Pairs with queue_shutdown(): what was sent before it is visible after this. */
	return smp_load_acquire(&queue->shutdown);
}

int so_queue_add_claimer(struct so_queue *queue);
void so_queue_reap_claims(struct so_queue *queue);

long so_queue_transfer(struct so_queue *queue, bool sending,
		       struct syncobj_transfer_args __user *uargs);
long so_queue_end_claim(struct so_queue *queue, bool ack, const u64 __user *utoken);
long so_queue_snapshot(struct so_queue *queue, struct syncobj_snapshot_args __user *uargs);

#endif /* SO_QUEUE_H */
