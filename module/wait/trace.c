// SPDX-License-Identifier: GPL-2.0
/* The events that have both a counter and a tracepoint. */
#include "waiter.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

void so_count_wait(struct so_waiter *waiter)
{
	trace_syncobj_block(waiter->obj, current, waiter->req.role);
	so_counters(waiter->obj)->waits++;
}

void so_count_wake(struct so_waiter *waiter)
{
	trace_syncobj_wake(waiter->obj, waiter->wait->task, waiter->req.role);
	so_counters(waiter->obj)->wakeups++;
}

void so_count_deadlock(struct so_waiter *waiter)
{
	trace_syncobj_deadlock(waiter->obj, current, waiter->req.role);
	so_counters(waiter->obj)->deadlocks++;
}

/* A kind has taken a hold back from a dead owner. */
void so_count_death(struct so_object *obj, u32 role)
{
	trace_syncobj_owner_death(obj, NULL, role);
	so_counters(obj)->deaths++;
}
