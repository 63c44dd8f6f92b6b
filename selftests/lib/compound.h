/* SPDX-License-Identifier: GPL-2.0 */
/* As route.h, for the calls that cover several messages or several objects. */
#ifndef TEST_COMPOUND_H
#define TEST_COMPOUND_H

#include "peer.h"
#include "route.h"

/* An item's mode and units default to 0 by design, so the tests write just { obj }. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

typedef int (*visit_fn)(const void *msg, size_t len, void *arg);

int t_send_batch(struct syncobj *q, const struct syncobj_msg *msgs, size_t count,
		 unsigned int flags, int64_t timeout_ns);
int t_recv_batch(struct syncobj *q, struct syncobj_msg *msgs, size_t count, unsigned int flags,
		 int64_t timeout_ns);
int t_for_each(struct syncobj *q, visit_fn visit, void *arg, int64_t timeout_ns);
int t_wait_any(const struct syncobj_wait_item *items, size_t count, size_t *index,
	       int64_t timeout_ns);
int t_wait_all(const struct syncobj_wait_item *items, size_t count, int64_t timeout_ns);

/* A list for the jobs below. It lasts as long as the enclosing block. */
#define ITEMS(...) ((struct syncobj_wait_item[]){ __VA_ARGS__, {} })

/* @items ends with one that has no object. Return: the index or 0, or an error. */
long job_wait_any(void *items, int64_t timeout_ns);
long job_wait_all(void *items, int64_t timeout_ns);

/*
 * Begin a job, and wait until it sleeps as a new waiter of @obj. A waiter is counted
 * before it looks for a deadlock, but sleeps only afterwards.
 */
void peer_sleep_at(struct peer *peer, struct syncobj *obj, job_fn job, void *what, int64_t arg);

/* A mapping of the test's own. */
void *map_pages_of(struct syncobj *obj);

#endif /* TEST_COMPOUND_H */
