// SPDX-License-Identifier: GPL-2.0
/* The bare ioctls here take from the library only the address of its mapping. */
#include <fcntl.h>
#include <sys/uio.h>

#include "../../userspace/lib/handle.h"
#include "queues.h"
#include "support.h"

struct syncobj *new_in_place_queue(unsigned int flags, uint32_t capacity, uint32_t msg_size)
{
	struct syncobj *q;

	MUST(syncobj_queue_open(&q, NULL, SYNCOBJ_IN_PLACE | flags, 0600, capacity, msg_size));
	return q;
}

struct syncobj *new_member(struct syncobj *q, unsigned int side)
{
	struct syncobj *member;

	if (go_bare()) {
		MUST(syncobj_from_fd(&member,
				     MUST(bare_ioctl(q->fd, SYNCOBJ_IOC_QUEUE_ATTACH, side))));
		return member;
	}
	MUST(syncobj_from_fd(&member, MUST(fcntl(q->fd, F_DUPFD_CLOEXEC, 0))));
	MUST(syncobj_queue_attach(member, side));
	return member;
}

static bool by_ioctl(void)
{
	return (route_flags() & SYNCOBJ_ISOLATED) || go_bare();
}

/* Return: the result, with @claim filled in if that is not an error. */
static long receive(struct syncobj *q, unsigned long cmd, struct syncobj_transfer_args *args,
		    struct syncobj_claim *claim)
{
	long ret;

	/* The priority that is there is to be replaced. */
	args->flags |= SYNCOBJ_TRANSFER_PRIORITY | SYNCOBJ_PRIORITY(SYNCOBJ_MAX_PRIORITY);
	ret = acting_ioctl(q, cmd, (uintptr_t)args);
	if (ret >= 0)
		*claim = (struct syncobj_claim){ args->token, args->deliveries,
						 SYNCOBJ_PRIORITY_OF(args->flags) };
	return ret;
}

ssize_t t_recv_priority(struct syncobj *q, void *buf, size_t size, uint32_t *priority,
			unsigned int flags, int64_t timeout_ns)
{
	struct syncobj_transfer_args args = {
		.timeout.ns = timeout_ns, .addr = (uintptr_t)buf, .size = size, .flags = flags
	};
	struct syncobj_claim claim = { .priority = *priority };
	long ret;

	if (!go_bare())
		return syncobj_queue_recv_priority(acting(q), buf, size, priority, flags,
						   timeout_ns);
	ret = receive(q, SYNCOBJ_IOC_QUEUE_RECV, &args, &claim);
	*priority = claim.priority;
	return ret;
}

ssize_t t_claim_priority(struct syncobj *q, void *buf, size_t size, struct syncobj_claim *claim,
			 int64_t timeout_ns)
{
	struct syncobj_transfer_args args = { .timeout.ns = timeout_ns,
					      .addr = (uintptr_t)buf,
					      .size = size,
					      .flags = SYNCOBJ_TRANSFER_CLAIM };

	return go_bare() ? receive(q, SYNCOBJ_IOC_QUEUE_RECV, &args, claim) :
			   syncobj_queue_claim(acting(q), buf, size, claim, timeout_ns);
}

int t_sendv(struct syncobj *q, const struct iovec *parts, size_t count, unsigned int flags,
	    int64_t timeout_ns)
{
	struct syncobj_buffer vec[SYNCOBJ_MAX_BATCH];
	struct syncobj_transfer_args args = { .timeout.ns = timeout_ns,
					      .addr = (uintptr_t)vec,
					      .size = count,
					      .flags = flags | SYNCOBJ_TRANSFER_GATHER };

	if (!(q->flags & SYNCOBJ_LONG_MESSAGES) || !count || count > SYNCOBJ_MAX_BATCH ||
	    !go_bare())
		return syncobj_queue_sendv(acting(q), parts, count, flags, timeout_ns);
	for (size_t i = 0; i < count; i++)
		vec[i] = (struct syncobj_buffer){ (uintptr_t)parts[i].iov_base, parts[i].iov_len };
	return acting_ioctl(q, SYNCOBJ_IOC_QUEUE_SEND, (uintptr_t)&args);
}

int t_reserve(struct syncobj *q, void **buf, uint64_t *token, int64_t timeout_ns)
{
	struct syncobj_transfer_args args = { .timeout.ns = timeout_ns };
	int err;

	if (!by_ioctl())
		return syncobj_queue_reserve(acting(q), buf, token, timeout_ns);
	err = acting_ioctl(q, SYNCOBJ_IOC_QUEUE_RESERVE, (uintptr_t)&args);
	if (!err) {
		*buf = (char *)q->map + args.addr;
		*token = args.token;
	}
	return err;
}

int t_commit(struct syncobj *q, uint64_t token, size_t len, unsigned int flags)
{
	struct syncobj_commit_args args = { .token = token, .length = len, .flags = flags };

	return by_ioctl() ? acting_ioctl(q, SYNCOBJ_IOC_QUEUE_COMMIT, (uintptr_t)&args) :
			    syncobj_queue_commit(acting(q), token, len, flags);
}

int t_cancel(struct syncobj *q, uint64_t token)
{
	return by_ioctl() ? acting_ioctl(q, SYNCOBJ_IOC_QUEUE_CANCEL, (uintptr_t)&token) :
			    syncobj_queue_cancel(acting(q), token);
}

ssize_t t_borrow(struct syncobj *q, const void **msg, struct syncobj_claim *claim,
		 int64_t timeout_ns)
{
	struct syncobj_transfer_args args = { .timeout.ns = timeout_ns };
	long ret;

	if (!by_ioctl())
		return syncobj_queue_borrow(acting(q), msg, claim, timeout_ns);
	ret = receive(q, SYNCOBJ_IOC_QUEUE_BORROW, &args, claim);
	if (ret >= 0)
		*msg = (char *)q->map + args.addr;
	return ret;
}
