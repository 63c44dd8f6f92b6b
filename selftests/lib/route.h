/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ways to reach an object. A behavioural test is written once, with the
 * t_ functions, and runs on each:
 *
 *	mapped		the library's fast path
 *	isolated	the library, on an object that cannot be mapped
 *	mixed		each call is either the library's or a bare ioctl
 *	holder		as mixed, but each thread acts for a holder of its own
 *
 * The t_ functions take and return what the library's do.
 */
#ifndef TEST_ROUTE_H
#define TEST_ROUTE_H

#include <stdbool.h>
#include <syncobj.h>

#include "backend.h"

enum route {
	ROUTE_MAPPED,
	ROUTE_ISOLATED,
	ROUTE_MIXED
};

/* Whom calls act for, if not the thread. Tests that link to an older library name none. */
struct proxy {
	struct syncobj *(*handle)(struct syncobj *obj);
	long (*ioctl)(int fd, unsigned long cmd, uintptr_t arg);
};

extern const struct proxy own_holder;

void route_select(enum route route);
void route_select_proxy(const struct proxy *proxy);
bool on_holder_route(void);
/* The handle to give the library on this route. It lasts for the thread's next 255 calls. */
struct syncobj *acting(struct syncobj *obj);
/* Give the calling thread its own sequence of choices on the mixed route. */
void route_seed(unsigned int seed);
/* Whether this call should be a bare ioctl. */
bool go_bare(void);
/* The flags to create an object with. */
unsigned int route_flags(void);

/* Anonymous objects on the selected route. Failure ends the test. */
struct syncobj *new_sem(unsigned int flags, uint32_t value);
struct syncobj *new_monitor(unsigned int flags, uint32_t conditions);
struct syncobj *new_rwlock(unsigned int flags);
struct syncobj *new_queue(unsigned int flags, uint32_t capacity, uint32_t msg_size);
struct syncobj *new_event(unsigned int flags);

/* As bare_ioctl(), for whoever the thread acts for on this route. */
long acting_ioctl(struct syncobj *obj, unsigned long cmd, uintptr_t arg);

int t_repaired(struct syncobj *obj);
int t_sem_wait(struct syncobj *sem, uint32_t n, int64_t timeout_ns);
int t_sem_post(struct syncobj *sem, uint32_t n);
int t_sem_acquire(struct syncobj *sem, uint32_t *permit, int64_t timeout_ns);
int t_sem_release(struct syncobj *sem, uint32_t permit);
int t_enter(struct syncobj *mon, int64_t timeout_ns);
int t_leave(struct syncobj *mon);
int t_wait(struct syncobj *mon, uint32_t cond, int64_t timeout_ns);
int t_signal(struct syncobj *mon, uint32_t cond);
int t_broadcast(struct syncobj *mon, uint32_t cond);
int t_signal_leave(struct syncobj *mon, uint32_t cond);
int t_read(struct syncobj *rw, int64_t timeout_ns);
int t_write(struct syncobj *rw, int64_t timeout_ns);
int t_downgrade(struct syncobj *rw);
int t_unlock(struct syncobj *rw);
int t_send(struct syncobj *q, const void *msg, size_t len, unsigned int flags, int64_t timeout_ns);
ssize_t t_recv(struct syncobj *q, void *buf, size_t size, unsigned int flags, int64_t timeout_ns);
ssize_t t_claim(struct syncobj *q, void *buf, size_t size, struct syncobj_claim *claim,
		int64_t timeout_ns);
int t_ack(struct syncobj *q, uint64_t token);
int t_unclaim(struct syncobj *q, uint64_t token);
int t_event_wait(struct syncobj *ev, int64_t timeout_ns);
int t_event_set(struct syncobj *ev);
int t_event_reset(struct syncobj *ev);
int t_event_adopt(struct syncobj *ev);

#endif /* TEST_ROUTE_H */
