/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_LONG_H
#define SO_LONG_H

#include "call.h"
#include "runs.h"

/* With no end held. */
int so_long_load(struct call *call, u32 parts);
long so_long_deliver(struct call *call, long ret);

/* For &call.prepare. */
int so_long_grow_and_send(struct call *call, struct ring_move *move);
int so_long_commit(struct call *call, struct ring_move *move);
int so_long_recv(struct call *call, struct ring_move *move);
void so_long_received(struct call *call);

static inline void so_long_forget(struct call *call)
{
	if (unlikely(call->kept))
		so_kept_put(call->op.queue, call->kept);
	call->kept = NULL;
}

/* Whether the message that is being received goes to the caller as a file. */
static inline bool so_long_gives_file(const struct call *call)
{
	return call->kept && call->kept->body && call->fd >= 0 &&
	       call->kept->length <= call->xfer.vec->size;
}

#endif /* SO_LONG_H */
