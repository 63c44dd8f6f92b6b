// SPDX-License-Identifier: GPL-2.0
#include "wait_kinds.h"
#include "route.h"
#include "support.h"

#define ROOMY 8

static struct syncobj *make_sem(unsigned int flags)
{
	return new_sem(flags, 0);
}

static struct syncobj *make_permit(unsigned int flags)
{
	struct syncobj *sem = new_sem(flags | SYNCOBJ_OWNED, 1);

	MUST(t_sem_wait(sem, 1, 0));
	return sem;
}

static long wait_unit(void *sem, int64_t timeout_ns)
{
	return t_sem_wait(sem, 1, timeout_ns);
}

static int unit_until(struct syncobj *sem, clockid_t clock, int64_t deadline_ns)
{
	return syncobj_sem_wait_until(sem, 1, clock, deadline_ns);
}

static int permit_until(struct syncobj *sem, clockid_t clock, int64_t deadline_ns)
{
	uint32_t permit;

	return syncobj_sem_acquire_until(sem, &permit, clock, deadline_ns);
}

static long post_unit(void *sem, int64_t unused)
{
	return t_sem_post(sem, 1);
}

static struct syncobj *make_condition(unsigned int flags)
{
	return new_monitor(flags, 1);
}

static struct syncobj *make_monitor(unsigned int flags)
{
	struct syncobj *mon = new_monitor(flags, 0);

	MUST(t_enter(mon, 0));
	return mon;
}

static int leave_with(struct syncobj *mon, int result)
{
	MUST(t_leave(mon));
	return result;
}

static long wait_condition(void *mon, int64_t timeout_ns)
{
	MUST(t_enter(mon, FOREVER));
	return leave_with(mon, t_wait(mon, 0, timeout_ns));
}

static int condition_until(struct syncobj *mon, clockid_t clock, int64_t deadline_ns)
{
	MUST(t_enter(mon, FOREVER));
	return leave_with(mon, syncobj_monitor_wait_until(mon, 0, clock, deadline_ns));
}

static long signal_condition(void *mon, int64_t unused)
{
	MUST(t_enter(mon, FOREVER));
	return leave_with(mon, t_signal(mon, 0));
}

static struct syncobj *make_rwlock(unsigned int flags)
{
	struct syncobj *rw = new_rwlock(flags);

	MUST(t_write(rw, 0));
	return rw;
}

/* The messages are empty, so that receiving one gives 0. */
static long wait_send(void *q, int64_t timeout_ns)
{
	return t_send(q, NULL, 0, 0, timeout_ns);
}

static long wait_recv(void *q, int64_t timeout_ns)
{
	return t_recv(q, NULL, 0, 0, timeout_ns);
}

static long wait_claim(void *q, int64_t timeout_ns)
{
	struct syncobj_claim claim;

	return t_claim(q, NULL, 0, &claim, timeout_ns);
}

static int send_until(struct syncobj *q, clockid_t clock, int64_t deadline_ns)
{
	return syncobj_queue_send_until(q, NULL, 0, 0, clock, deadline_ns);
}

static int recv_until(struct syncobj *q, clockid_t clock, int64_t deadline_ns)
{
	return syncobj_queue_recv_until(q, NULL, 0, 0, clock, deadline_ns);
}

static int claim_until(struct syncobj *q, clockid_t clock, int64_t deadline_ns)
{
	struct syncobj_claim claim;

	return syncobj_queue_claim_until(q, NULL, 0, &claim, clock, deadline_ns);
}

static long send_one(void *q, int64_t unused)
{
	return wait_send(q, FOREVER);
}

static long recv_one(void *q, int64_t unused)
{
	return wait_recv(q, FOREVER);
}

static struct syncobj *make_empty_queue(unsigned int flags)
{
	return new_queue(flags, ROOMY, 1);
}

static struct syncobj *make_full_queue(unsigned int flags)
{
	struct syncobj *q = new_queue(flags, 1, 1);

	MUST(send_one(q, 0));
	return q;
}

static struct syncobj *make_event(unsigned int flags)
{
	return new_event(flags | SYNCOBJ_AUTO_RESET);
}

static long wait_any(void *sem, int64_t timeout_ns)
{
	const struct syncobj_wait_item item = { .obj = sem };
	size_t index;

	return syncobj_wait_any(&item, 1, &index, timeout_ns);
}

static int any_until(struct syncobj *sem, clockid_t clock, int64_t deadline_ns)
{
	const struct syncobj_wait_item item = { .obj = sem };
	size_t index;

	return syncobj_wait_any_until(&item, 1, &index, clock, deadline_ns);
}

static long wait_all(void *sem, int64_t timeout_ns)
{
	return syncobj_wait_all(&(struct syncobj_wait_item){ .obj = sem }, 1, timeout_ns);
}

static int all_until(struct syncobj *sem, clockid_t clock, int64_t deadline_ns)
{
	const struct syncobj_wait_item item = { .obj = sem };

	return syncobj_wait_all_until(&item, 1, clock, deadline_ns);
}

const struct wait_kind wait_kinds[] = {
	{ "semaphore", make_sem, wait_unit, unit_until, .release = post_unit },
	{ "permit", make_permit, wait_unit, permit_until, .release = post_unit },
	{ "monitor", make_monitor, job_enter_for, syncobj_monitor_enter_until,
	  .release = job_leave },
	{ "condition", make_condition, wait_condition, condition_until, signal_condition,
	  .fleeting = true },
	{ "read", make_rwlock, job_read_for, syncobj_rwlock_read_until, job_unlock,
	  .unordered = true },
	{ "write", make_rwlock, job_write_for, syncobj_rwlock_write_until, .release = job_unlock },
	{ "send", make_full_queue, wait_send, send_until, .release = recv_one },
	{ "receive", make_empty_queue, wait_recv, recv_until, .release = send_one },
	{ "claim", make_empty_queue, wait_claim, claim_until, .release = send_one },
	{ "event", make_event, job_event_wait_for, syncobj_event_wait_until,
	  .release = job_event_set },
	{ "any", make_sem, wait_any, any_until, .release = post_unit },
	{ "all", make_sem, wait_all, all_until, post_unit, .unordered = true },
	{}
};
