/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_QUEUE_H
#define SO_QUEUE_H

#include "line.h"
#include "word.h"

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

void so_queue_drop_ends(struct so_queue *queue, u64 id);

long so_queue_transfer(struct so_queue *queue, bool sending,
		       struct syncobj_transfer_args __user *uargs);
long so_queue_end_claim(struct so_queue *queue, bool ack, const u64 __user *utoken);
long so_queue_snapshot(struct so_queue *queue, struct syncobj_snapshot_args __user *uargs);

#endif /* SO_QUEUE_H */
