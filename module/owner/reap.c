// SPDX-License-Identifier: GPL-2.0
/*
 * What a death sets off. To reap an owner is to visit each object that watches it, which takes
 * back the holds and serves the sleepers like any other visit.
 *
 * A probe must not sleep, so it leaves that to a job of the owner's user. Real-time load
 * can starve the job, so the probe also alerts real-time sleepers, who visit for themselves.
 * It alerts a few other sleepers too, which spares them the wait for a worker to be scheduled.
 */
#include "watch.h"

#define FEW 8
#define ALL UINT_MAX

static void (*visit)(struct so_object *obj) __ro_after_init;
static void (*alert)(struct so_object *obj) __ro_after_init;

static void run_visit(struct so_job *job)
{
	struct so_watched *watched = container_of(job, struct so_watched, visit_job);

	/* Fully ordered: whatever was done by one who found this set is seen by the visit. */
	xchg(&watched->visit_queued, false);
	visit(&watched->obj);
	so_object_put(&watched->obj);
}

/* Have a job of the object's creator visit it. Context: any. */
void so_visit_later(struct so_object *obj)
{
	if (!xchg(&to_watched(obj)->visit_queued, true) && so_object_tryget(obj))
		so_account_queue(obj->account, &to_watched(obj)->visit_job, run_visit);
}

/* The part of reaping that cannot wait. */
void so_announce_death(struct so_owner *owner)
{
	so_watch_alert(owner, 0, ALL, alert);
}

static void run_reap(struct so_job *job)
{
	struct so_owner *owner = container_of(job, struct so_owner, reap_job);

	xchg(&owner->reap_queued, false);
	so_reap(owner);
	so_owner_put(owner);
}

static void reap_later(struct so_owner *owner)
{
	if (!xchg(&owner->reap_queued, true))
		so_account_queue(so_owner_get(owner)->account, &owner->reap_job, run_reap);
}

/* For a dead owner. This may be repeated; for a thread, only by its job. */
void so_reap(struct so_owner *owner)
{
	struct so_thread *thread = to_thread(owner);
	struct so_object *obj;
	bool trusted = true;

	so_announce_death(owner);
	if (thread && thread->parked)
		thread->parked->abandon(thread->parked);
	while (trusted && (obj = so_watch_pop(owner, &trusted))) {
		/* Anyone can forge an id into an object of their own, and make its visits slow. */
		if (trusted)
			visit(obj);
		else
			so_visit_later(obj);
		so_object_put(obj);
	}
	/* The rest may be forged too, so the user's other work goes first. */
	if (!trusted)
		reap_later(owner);
}

/**
 * so_reap_soon() - what a probe does for a dead thread
 * @thread: the caller
 * @killed: its exit probe is still to come, and interrupts may be off
 *
 * A visit would end a boost, which a killed thread needs to get as far as its exit probe. The
 * sleepers are woken before the worker, or that would take the idle CPU and leave them the
 * dying thread's. None of them may preempt the caller before the job is queued.
 */
void so_reap_soon(struct so_thread *thread, bool killed)
{
	preempt_disable();
	if (!killed || list_empty(&thread->boosts))
		so_watch_alert(&thread->owner, FEW, killed ? FEW : ALL, alert);
	reap_later(&thread->owner);
	preempt_enable();
}

/**
 * so_reap_init() - say how to reach the layer above
 * @visit_fn: takes back what the dead hold of one object, and serves its sleepers
 * @alert_fn: has one of the object's sleepers make a visit; called in any context
 */
void __init so_reap_init(void (*visit_fn)(struct so_object *obj),
			 void (*alert_fn)(struct so_object *obj))
{
	visit = visit_fn;
	alert = alert_fn;
}
