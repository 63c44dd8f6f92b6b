// SPDX-License-Identifier: GPL-2.0
/*
 * An operation on a queue by ioctl. It takes its ends, prepares a move with the
 * code that the library uses, commits it, and releases the ends. With nobody
 * asleep that needs no lock here either.
 *
 * If a copy fails for want of a page, the ends are released, the page is brought in, and the
 * call starts over. Results are stored the same way, before the commit, so a bad pointer loses
 * nothing.
 */
#include <linux/sizes.h>

#include "call.h"

/* Starting over this often means that pages keep vanishing, or the ring is garbage. */
#define MAX_ROUNDS 1024

#define MAX_TOUCHED SZ_64K

/*
 * A sleeper that is served and then finds a page missing has lost its turn. That
 * would be the usual fate of a forked worker's first receive.
 */
static void touch_first_buffer(struct call *call)
{
	u32 size = min3(call->xfer.vec->size, call->op.queue->ring.msg_size, (u32)MAX_TOUCHED);

	if (call->op.line == QUEUE_SEND)
		so_fault_in(call->xfer.vec->addr, size, SO_TO_READ);
	else
		so_touch_for_writing(call->xfer.vec->addr, size);
}

static int take_ends(struct call *call)
{
	if (so_ends_spin(&call->op))
		return 0;
	if (!call->op.timeout.try && call->op.line != QUEUE_ENDS)
		touch_first_buffer(call);
	return so_ends_lock(&call->op);
}

static bool starts_over(struct call *call, long ret)
{
	if (ret == -EFAULT)
		return call->fault_in(call);
	if (ret != CALL_NEEDS_BOTH)
		return ret == -EAGAIN && !call->op.timeout.try;
	call->op.ends = RING_BOTH;
	return true;
}

long so_call_run(struct call *call)
{
	long ret;

	swap(call->op.grace_ends, call->thread->grace_ends);
	for (int round = 0; round < MAX_ROUNDS; round++) {
		struct ring_move move = {};

		ret = !round && so_ends_trylock(&call->op) ? 0 : take_ends(call);
		if (ret)
			return ret;
		ret = call->prepare(call, &move);
		ret = so_ends_unlock(&call->op, &move, ret);
		if (ret >= 0 || !starts_over(call, ret))
			return ret;
		if (fatal_signal_pending(current))
			return -EINTR;
		/* A sender sleeps in each such round, and may be woken for any number of frees. */
		if (ret == -EAGAIN && call->op.found_full && READ_ONCE(call->op.queue->full))
			round = 0;
	}
	return ret == -EFAULT ? ret : -EIO;
}
