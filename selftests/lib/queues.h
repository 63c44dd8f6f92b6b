/* SPDX-License-Identifier: GPL-2.0 */
/* As route.h, for priorities, messages in place or in parts, and attached handles. */
#ifndef TEST_QUEUES_H
#define TEST_QUEUES_H

#include "route.h"

/* Such a queue cannot be isolated, so on that route it is mapped, and used by bare ioctls. */
struct syncobj *new_in_place_queue(unsigned int flags, uint32_t capacity, uint32_t msg_size);
/* Another handle to @q, attached to one side. */
struct syncobj *new_member(struct syncobj *q, unsigned int side);

ssize_t t_recv_priority(struct syncobj *q, void *buf, size_t size, uint32_t *priority,
			unsigned int flags, int64_t timeout_ns);
/* Unlike t_claim(), this always sets the claim's priority. */
ssize_t t_claim_priority(struct syncobj *q, void *buf, size_t size, struct syncobj_claim *claim,
			 int64_t timeout_ns);
int t_sendv(struct syncobj *q, const struct iovec *parts, size_t count, unsigned int flags,
	    int64_t timeout_ns);
int t_reserve(struct syncobj *q, void **buf, uint64_t *token, int64_t timeout_ns);
int t_commit(struct syncobj *q, uint64_t token, size_t len, unsigned int flags);
int t_cancel(struct syncobj *q, uint64_t token);
ssize_t t_borrow(struct syncobj *q, const void **msg, struct syncobj_claim *claim,
		 int64_t timeout_ns);

#endif /* TEST_QUEUES_H */
