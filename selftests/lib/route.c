// SPDX-License-Identifier: GPL-2.0
/* On the module, the bare ioctls here share no code with the library. */
#include <stdlib.h>

#include "route.h"
#include "support.h"

static enum route selected;
static const struct proxy *selected_proxy;
static __thread unsigned int choices = 1;

void route_select(enum route route)
{
	selected = route;
}

void route_select_proxy(const struct proxy *proxy)
{
	selected_proxy = proxy;
}

bool on_holder_route(void)
{
	return selected_proxy;
}

struct syncobj *acting(struct syncobj *obj)
{
	return selected_proxy && obj ? selected_proxy->handle(obj) : obj;
}

void route_seed(unsigned int seed)
{
	choices = seed;
}

unsigned int route_flags(void)
{
	return SYNCOBJ_CREATE | (selected == ROUTE_ISOLATED ? SYNCOBJ_ISOLATED : 0);
}

bool go_bare(void)
{
	return selected == ROUTE_MIXED && (rand_r(&choices) & 0x100);
}

struct syncobj *new_sem(unsigned int flags, uint32_t value)
{
	struct syncobj *obj;

	MUST(syncobj_sem_open(&obj, NULL, route_flags() | flags, 0600, value));
	return obj;
}

struct syncobj *new_monitor(unsigned int flags, uint32_t conditions)
{
	struct syncobj *obj;

	MUST(syncobj_monitor_open(&obj, NULL, route_flags() | flags, 0600, conditions));
	return obj;
}

struct syncobj *new_rwlock(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_rwlock_open(&obj, NULL, route_flags() | flags, 0600));
	return obj;
}

struct syncobj *new_queue(unsigned int flags, uint32_t capacity, uint32_t msg_size)
{
	struct syncobj *obj;

	MUST(syncobj_queue_open(&obj, NULL, route_flags() | flags, 0600, capacity, msg_size));
	return obj;
}

struct syncobj *new_event(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_event_open(&obj, NULL, route_flags() | flags, 0600));
	return obj;
}

long acting_ioctl(struct syncobj *obj, unsigned long cmd, uintptr_t arg)
{
	return (selected_proxy ? selected_proxy->ioctl : bare_ioctl)(fd_of(obj), cmd, arg);
}

static int status(long ret)
{
	if (ret < 0)
		return ret;
	return ret & SYNCOBJ_RESULT_OWNER_DEAD ? -EOWNERDEAD : 0;
}

static long acquire(struct syncobj *obj, uint32_t mode, uint32_t units, int64_t timeout_ns)
{
	struct syncobj_acquire_args args = { .timeout.ns = timeout_ns,
					     .mode = mode,
					     .units = units };

	return acting_ioctl(obj, SYNCOBJ_IOC_ACQUIRE, (uintptr_t)&args);
}

int t_repaired(struct syncobj *obj)
{
	return go_bare() ? acting_ioctl(obj, SYNCOBJ_IOC_REPAIRED, 0) :
			   syncobj_repaired(acting(obj));
}

int t_sem_wait(struct syncobj *sem, uint32_t n, int64_t timeout_ns)
{
	long ret = go_bare() ? acquire(sem, SYNCOBJ_TAKE, n, timeout_ns) :
			       syncobj_sem_wait(acting(sem), n, timeout_ns);

	return ret < 0 ? ret : 0;
}

int t_sem_post(struct syncobj *sem, uint32_t n)
{
	return go_bare() ? acting_ioctl(sem, SYNCOBJ_IOC_SEM_POST, n) :
			   syncobj_sem_post(acting(sem), n);
}

int t_sem_acquire(struct syncobj *sem, uint32_t *permit, int64_t timeout_ns)
{
	long ret;

	if (!go_bare())
		return syncobj_sem_acquire(acting(sem), permit, timeout_ns);
	ret = acquire(sem, SYNCOBJ_TAKE, 1, timeout_ns);
	if (ret >= 0)
		*permit = ret & SYNCOBJ_RESULT_INDEX;
	return status(ret);
}

int t_sem_release(struct syncobj *sem, uint32_t permit)
{
	return go_bare() ? acting_ioctl(sem, SYNCOBJ_IOC_SEM_RELEASE, permit) :
			   syncobj_sem_release(acting(sem), permit);
}

int t_enter(struct syncobj *mon, int64_t timeout_ns)
{
	return go_bare() ? status(acquire(mon, SYNCOBJ_TAKE, 1, timeout_ns)) :
			   syncobj_monitor_enter(acting(mon), timeout_ns);
}

int t_leave(struct syncobj *mon)
{
	return go_bare() ? acting_ioctl(mon, SYNCOBJ_IOC_MONITOR_LEAVE, 0) :
			   syncobj_monitor_leave(acting(mon));
}

int t_wait(struct syncobj *mon, uint32_t cond, int64_t timeout_ns)
{
	struct syncobj_condition_args args = { .timeout.ns = timeout_ns, .condition = cond };
	long ret;

	if (!go_bare())
		return syncobj_monitor_wait(acting(mon), cond, timeout_ns);
	ret = acting_ioctl(mon, SYNCOBJ_IOC_MONITOR_WAIT, (uintptr_t)&args);
	if (ret != -EINTR)
		return status(ret);
	args.timeout.ns = 0;
	ret = acting_ioctl(mon, SYNCOBJ_IOC_MONITOR_WAIT, (uintptr_t)&args);
	return ret == -EAGAIN ? -EINTR : status(ret);
}

int t_signal(struct syncobj *mon, uint32_t cond)
{
	return go_bare() ? status(acting_ioctl(mon, SYNCOBJ_IOC_MONITOR_SIGNAL, cond)) :
			   syncobj_monitor_signal(acting(mon), cond);
}

int t_broadcast(struct syncobj *mon, uint32_t cond)
{
	return go_bare() ? status(acting_ioctl(mon, SYNCOBJ_IOC_MONITOR_BROADCAST, cond)) :
			   syncobj_monitor_broadcast(acting(mon), cond);
}

int t_signal_leave(struct syncobj *mon, uint32_t cond)
{
	return go_bare() ? status(acting_ioctl(mon, SYNCOBJ_IOC_MONITOR_SIGNAL_LEAVE, cond)) :
			   syncobj_monitor_signal_leave(acting(mon), cond);
}

int t_read(struct syncobj *rw, int64_t timeout_ns)
{
	return go_bare() ? status(acquire(rw, SYNCOBJ_READ, 1, timeout_ns)) :
			   syncobj_rwlock_read(acting(rw), timeout_ns);
}

int t_write(struct syncobj *rw, int64_t timeout_ns)
{
	return go_bare() ? status(acquire(rw, SYNCOBJ_WRITE, 1, timeout_ns)) :
			   syncobj_rwlock_write(acting(rw), timeout_ns);
}

int t_downgrade(struct syncobj *rw)
{
	return go_bare() ? acting_ioctl(rw, SYNCOBJ_IOC_RWLOCK_DOWNGRADE, 0) :
			   syncobj_rwlock_downgrade(acting(rw));
}

int t_unlock(struct syncobj *rw)
{
	return go_bare() ? acting_ioctl(rw, SYNCOBJ_IOC_RWLOCK_UNLOCK, 0) :
			   syncobj_rwlock_unlock(acting(rw));
}

static struct syncobj_transfer_args transfer(const void *addr, size_t size, unsigned int flags,
					     int64_t timeout_ns)
{
	return (struct syncobj_transfer_args){
		.timeout.ns = timeout_ns,
		.addr = (uintptr_t)addr,
		.size = size,
		.flags = flags,
	};
}

int t_send(struct syncobj *q, const void *msg, size_t len, unsigned int flags, int64_t timeout_ns)
{
	struct syncobj_transfer_args args = transfer(msg, len, flags, timeout_ns);

	return go_bare() ? acting_ioctl(q, SYNCOBJ_IOC_QUEUE_SEND, (uintptr_t)&args) :
			   syncobj_queue_send(acting(q), msg, len, flags, timeout_ns);
}

ssize_t t_recv(struct syncobj *q, void *buf, size_t size, unsigned int flags, int64_t timeout_ns)
{
	struct syncobj_transfer_args args = transfer(buf, size, flags, timeout_ns);

	return go_bare() ? acting_ioctl(q, SYNCOBJ_IOC_QUEUE_RECV, (uintptr_t)&args) :
			   syncobj_queue_recv(acting(q), buf, size, flags, timeout_ns);
}

ssize_t t_claim(struct syncobj *q, void *buf, size_t size, struct syncobj_claim *claim,
		int64_t timeout_ns)
{
	struct syncobj_transfer_args args = transfer(buf, size, SYNCOBJ_TRANSFER_CLAIM, timeout_ns);
	long ret;

	if (!go_bare())
		return syncobj_queue_claim(acting(q), buf, size, claim, timeout_ns);
	ret = acting_ioctl(q, SYNCOBJ_IOC_QUEUE_RECV, (uintptr_t)&args);
	if (ret >= 0)
		*claim = (struct syncobj_claim){ args.token, args.deliveries, 0 };
	return ret;
}

int t_ack(struct syncobj *q, uint64_t token)
{
	return go_bare() ? acting_ioctl(q, SYNCOBJ_IOC_QUEUE_ACK, (uintptr_t)&token) :
			   syncobj_queue_ack(acting(q), token);
}

int t_unclaim(struct syncobj *q, uint64_t token)
{
	return go_bare() ? acting_ioctl(q, SYNCOBJ_IOC_QUEUE_UNCLAIM, (uintptr_t)&token) :
			   syncobj_queue_unclaim(acting(q), token);
}

int t_event_wait(struct syncobj *ev, int64_t timeout_ns)
{
	return go_bare() ? status(acquire(ev, SYNCOBJ_TAKE, 1, timeout_ns)) :
			   syncobj_event_wait(acting(ev), timeout_ns);
}

int t_event_set(struct syncobj *ev)
{
	return go_bare() ? acting_ioctl(ev, SYNCOBJ_IOC_EVENT_SET, 0) :
			   syncobj_event_set(acting(ev));
}

int t_event_reset(struct syncobj *ev)
{
	return go_bare() ? acting_ioctl(ev, SYNCOBJ_IOC_EVENT_RESET, 0) :
			   syncobj_event_reset(acting(ev));
}

int t_event_adopt(struct syncobj *ev)
{
	return go_bare() ? acting_ioctl(ev, SYNCOBJ_IOC_EVENT_ADOPT, 0) :
			   syncobj_event_adopt(acting(ev));
}
