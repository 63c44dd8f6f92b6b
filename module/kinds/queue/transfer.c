// SPDX-License-Identifier: GPL-2.0
/*
 * Operations on a queue by ioctl. Each takes its ends, prepares a move with the
 * code that the library uses, commits it, and releases the ends. With nobody
 * asleep that needs no lock here either.
 *
 * The kernel never waits for a page while it holds an end, or a user could hold
 * the queue for as long as a fault can be made to take. A copy that would fault
 * fails; the ends are released, the page is brought in, and the call starts over.
 * Results are stored the same way, before the commit, so a bad pointer loses
 * nothing.
 */
#include <linux/pagemap.h>
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "ends.h"
#include "owner/robust.h"

/* Starting over this often means that pages keep vanishing, or the ring is garbage. */
#define MAX_ROUNDS 1024

#define COPY_CHUNK  SZ_256K
#define MAX_TOUCHED SZ_64K

/**
 * struct call - one operation
 * @op: its need for the ends
 * @claimer: whom it acts for
 * @prepare: with the ends held; sets up the move, and returns the call's result
 * @fault_in: after @prepare gave -EFAULT; true if it is worth starting over
 * @xfer: for sending and receiving
 * @uargs: likewise
 * @uvec: the caller's array, if it is a batch
 * @copied: how many messages the last attempt could copy
 * @token: for ending a claim
 * @addr: for a snapshot
 * @size: likewise
 */
struct call {
	struct so_ends op;
	u64 claimer;
	long (*prepare)(struct call *call, struct ring_move *move);
	bool (*fault_in)(struct call *call);
	union {
		struct {
			struct ring_transfer xfer;
			struct syncobj_transfer_args __user *uargs;
			struct syncobj_buffer __user *uvec;
			u32 copied;
		};
		u64 token;
		struct {
			u64 addr;
			u64 size;
		};
	};
};

static bool copy_nofault(void *kernel, u64 user, u32 length, bool out)
{
	for (u32 done = 0; done < length; done += COPY_CHUNK) {
		void __user *uaddr = u64_to_user_ptr(user) + done;
		u32 chunk = min_t(u32, length - done, COPY_CHUNK);
		unsigned long left;

		if (fatal_signal_pending(current))
			return false;
		if (need_resched())
			cond_resched();
		pagefault_disable();
		left = out ? copy_to_user(uaddr, kernel + done, chunk) :
			     copy_from_user(kernel + done, uaddr, chunk);
		pagefault_enable();
		if (left)
			return false;
	}
	return true;
}

bool so_copy_in(void *to, u64 from, u32 length)
{
	return copy_nofault(to, from, length, false);
}

bool so_copy_out(u64 to, const void *from, u32 length)
{
	return copy_nofault((void *)from, to, length, true);
}

/* Unlike fault_in_writeable(), this leaves the bytes as they are. */
static void touch_for_writing(char __user *addr, u32 size)
{
	char byte;

	for (u32 at = 0; at < size; at += PAGE_SIZE - offset_in_page(addr + at)) {
		if (get_user(byte, addr + at) || put_user(byte, addr + at))
			return;
	}
}

/*
 * A sleeper that is served and then finds a page missing has lost its turn. That
 * would be the usual fate of a forked worker's first receive.
 */
static void touch_first_buffer(struct call *call)
{
	char __user *addr = u64_to_user_ptr(call->xfer.vec->addr);
	u32 size = min3(call->xfer.vec->size, call->op.queue->ring.msg_size, (u32)MAX_TOUCHED);

	if (call->op.line == QUEUE_SEND)
		fault_in_readable(addr, size);
	else
		touch_for_writing(addr, size);
}

static int take_ends(struct call *call)
{
	if (so_ends_spin(&call->op))
		return 0;
	if (!call->op.timeout.try && call->op.line != QUEUE_ENDS)
		touch_first_buffer(call);
	return so_ends_lock(&call->op);
}

static long run(struct call *call)
{
	struct so_thread *thread = so_thread_register();
	long ret;

	if (IS_ERR(thread))
		return PTR_ERR(thread);
	call->op.id = thread->owner.id;
	call->claimer = so_current_id();
	swap(call->op.grace_ends, thread->grace_ends);

	for (int round = 0; round < MAX_ROUNDS; round++) {
		struct ring_move move = {};

		ret = !round && so_ends_trylock(&call->op) ? 0 : take_ends(call);
		if (ret)
			return ret;
		ret = call->prepare(call, &move);
		ret = so_ends_unlock(&call->op, &move, ret);
		if (ret == -EFAULT ? !call->fault_in(call) : ret != -EAGAIN || call->op.timeout.try)
			return ret;
		if (fatal_signal_pending(current))
			return -EINTR;
	}
	return ret == -EFAULT ? ret : -EIO;
}

/* A run that a missing page cut short is not committed; see fault_in_transfer(). */
static int unless_faulted(struct call *call, int n)
{
	call->copied = max(n, 0);
	return call->xfer.stopped == -EFAULT ? -EFAULT : n;
}

static long prepare_send(struct call *call, struct ring_move *move)
{
	int n;

	if (is_shut_down(call->op.queue))
		return -EPIPE;
	n = unless_faulted(call, ring_send(&call->op.queue->ring, &call->xfer, move));
	return call->uvec || n < 0 ? n : 0;
}

/* A receiver does not wait for its own claims to come back. */
static bool may_get_more(struct call *call)
{
	const struct ring *ring = &call->op.queue->ring;
	struct ring_view view = ring_view(ring);

	for (u32 i = 0; i < view.claimed; i++) {
		if (READ_ONCE(ring_claim_at(ring, view.head, i)->claimer) == call->claimer)
			return false;
	}
	return view.claimed;
}

static bool store_results(struct call *call, u32 n)
{
	struct ring_transfer *xfer = &call->xfer;

	if (call->uvec)
		return so_copy_out((uintptr_t)call->uvec, xfer->vec, n * sizeof(*xfer->vec));
	return !(xfer->flags & SYNCOBJ_TRANSFER_CLAIM) ||
	       (so_copy_out((uintptr_t)&call->uargs->token, &xfer->token, sizeof(xfer->token)) &&
		so_copy_out((uintptr_t)&call->uargs->deliveries, &xfer->deliveries,
			    sizeof(xfer->deliveries)));
}

static long prepare_recv(struct call *call, struct ring_move *move)
{
	bool shutdown = is_shut_down(call->op.queue);
	int n;

	call->xfer.stopped = 0;
	n = unless_faulted(call,
			   ring_recv(&call->op.queue->ring, &call->xfer, call->claimer, move));
	if (n == -EAGAIN && shutdown) {
		call->op.draining = may_get_more(call);
		return call->op.draining ? -EAGAIN : -EPIPE;
	}
	if (n < 0)
		return n;
	if (!store_results(call, n))
		return -EFAULT;
	return call->uvec ? n : call->xfer.vec->length;
}

static bool fault_in_transfer(struct call *call)
{
	struct ring_transfer *xfer = &call->xfer;
	struct syncobj_buffer *next = &xfer->vec[call->copied];

	if (xfer->stopped != -EFAULT && call->uvec)
		return !fault_in_safe_writeable((char __user *)call->uvec,
						call->copied * sizeof(*xfer->vec));
	if (xfer->stopped != -EFAULT)
		return !fault_in_safe_writeable((char __user *)call->uargs, sizeof(*call->uargs));
	if (call->op.line == QUEUE_SEND ?
		    !fault_in_readable(u64_to_user_ptr(next->addr), next->size) :
		    !fault_in_writeable(u64_to_user_ptr(next->addr), min(next->length, next->size)))
		return true;
	/* The pointer is bad. The messages before it can still go. */
	xfer->count = call->copied;
	return xfer->count;
}

static long receive(struct call *call)
{
	struct so_queue *queue = call->op.queue;
	u32 flags = call->xfer.flags;
	long ret;

	if (flags & SYNCOBJ_TRANSFER_CLAIM) {
		int err = so_queue_add_claimer(queue);

		if (err)
			return err;
	}
	if (call->op.timeout.try) {
		struct ring_view view = ring_view(&queue->ring);

		if (!view.queued && view.claimed)
			so_robust_suspect(&queue->obj);
	}
	call->op.ends = ring_recv_ends(flags);
	call->op.line = QUEUE_RECV;
	call->op.gains = flags & SYNCOBJ_TRANSFER_CLAIM ? 0 : SO_POLL_OUT;
	call->prepare = prepare_recv;
	ret = run(call);
	/* Its holder may have been closed, and reaped, before the claim was there to be found. */
	if (ret >= 0 && (flags & SYNCOBJ_TRANSFER_CLAIM) && !so_owner_alive(call->claimer)) {
		so_robust_suspect(&queue->obj);
		so_visit(&queue->obj);
		return -ECANCELED;
	}
	return ret;
}

static long send(struct call *call)
{
	if (call->xfer.vec->size > call->op.queue->ring.msg_size)
		return -EMSGSIZE;
	call->op.ends = ring_send_ends(call->xfer.flags);
	call->op.line = QUEUE_SEND;
	call->op.gains = SO_POLL_IN;
	call->prepare = prepare_send;
	return run(call);
}

static int load_batch(struct call *call, const struct syncobj_transfer_args *args)
{
	struct syncobj_buffer *vec;

	if (!args->size || (args->flags & SYNCOBJ_TRANSFER_CLAIM))
		return -EINVAL;
	if (args->size > SYNCOBJ_MAX_BATCH)
		return -E2BIG;
	call->uvec = u64_to_user_ptr(args->addr);
	vec = memdup_user(call->uvec, args->size * sizeof(*vec));
	if (IS_ERR(vec))
		return PTR_ERR(vec);
	call->xfer.vec = vec;
	call->xfer.count = args->size;
	return 0;
}

/**
 * so_queue_transfer() - SYNCOBJ_IOC_QUEUE_SEND and SYNCOBJ_IOC_QUEUE_RECV
 * @queue: the queue
 * @sending: which
 * @uargs: the arguments
 *
 * Return: for a batch, the messages moved; else 0, or the length received. An
 * error has moved none.
 */
long so_queue_transfer(struct so_queue *queue, bool sending,
		       struct syncobj_transfer_args __user *uargs)
{
	struct call call = { .op.queue = queue, .fault_in = fault_in_transfer, .uargs = uargs };
	struct syncobj_transfer_args args;
	struct syncobj_buffer single;
	long ret;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	single = (struct syncobj_buffer){ args.addr, args.size };
	call.xfer = (struct ring_transfer){ &single, 1, args.flags & ~SYNCOBJ_TRANSFER_BATCH };
	if (args.reserved || !ring_flags_valid(call.xfer.flags, sending))
		return -EINVAL;
	ret = so_timeout_init(&call.op.timeout, &args.timeout);
	if (!ret && (args.flags & SYNCOBJ_TRANSFER_BATCH))
		ret = load_batch(&call, &args);
	if (ret)
		return ret;

	ret = sending ? send(&call) : receive(&call);
	if (call.uvec)
		kfree(call.xfer.vec);
	return so_timeout_restart(&call.op.timeout, &uargs->timeout, ret);
}

static long prepare_end_claim(struct call *call, struct ring_move *move)
{
	return ring_end_claim(&call->op.queue->ring, call->token, call->claimer,
			      call->op.gains == SO_POLL_OUT, move);
}

/* SYNCOBJ_IOC_QUEUE_ACK and SYNCOBJ_IOC_QUEUE_UNCLAIM. Neither fails for a signal. */
long so_queue_end_claim(struct so_queue *queue, bool ack, const u64 __user *utoken)
{
	struct call call = {
		.op.queue = queue,
		.op.ends = RING_FRONT,
		.op.line = QUEUE_ENDS,
		.op.gains = ack ? SO_POLL_OUT : SO_POLL_IN,
		.op.timeout = so_timeout_in(KTIME_MAX),
		.prepare = prepare_end_claim,
	};
	long ret;

	if (get_user(call.token, utoken))
		return -EFAULT;
	ret = run(&call);
	return ret == -ERESTARTSYS ? -ERESTARTNOINTR : ret;
}

static long prepare_snapshot(struct call *call, struct ring_move *move)
{
	return ring_snapshot(&call->op.queue->ring, call->addr, call->size);
}

static bool fault_in_snapshot(struct call *call)
{
	return !fault_in_writeable(u64_to_user_ptr(call->addr), call->size);
}

/* SYNCOBJ_IOC_QUEUE_SNAPSHOT. Return: the bytes needed, which may exceed those given. */
long so_queue_snapshot(struct so_queue *queue, struct syncobj_snapshot_args __user *uargs)
{
	struct call call = {
		.op.queue = queue,
		.op.ends = RING_BOTH,
		.op.line = QUEUE_ENDS,
		.prepare = prepare_snapshot,
		.fault_in = fault_in_snapshot,
	};
	struct syncobj_snapshot_args args;
	long ret;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	if (args.reserved || so_timeout_init(&call.op.timeout, &args.timeout))
		return -EINVAL;
	call.addr = args.addr;
	call.size = min_t(u64, args.size, (u64)queue->ring.capacity * queue->ring.stride);
	ret = run(&call);
	return so_timeout_restart(&call.op.timeout, &uargs->timeout, ret);
}
