// SPDX-License-Identifier: GPL-2.0
/*
 * What a death sets off. To reap an owner is to visit each object concerned, which takes
 * back the holds and serves the sleepers like any other visit.
 *
 * A probe must not sleep, so it leaves that to a job of the owner's user. Real-time load
 * can starve the job, so the probe also alerts real-time sleepers, who visit for themselves.
 * It alerts a few other sleepers too, which spares them the wait for a worker to be scheduled.
 */
#include "owner.h"
#include "reap.h"
#include "robust.h"
#include "watch.h"

static void (*visit)(struct so_object *obj) __ro_after_init;
static void (*alert)(struct so_object *obj) __ro_after_init;
static void (*try_alert)(struct so_object *obj) __ro_after_init;

static void run_visit(struct so_job *job)
{
	struct so_object *obj = container_of(job, struct so_object, visit_job);

	/* Fully ordered: whatever was done by one who found this set is seen by the visit. */
	xchg(&obj->visit_queued, false);
	visit(obj);
	so_object_put(obj);
}

/* Have a job of the object's creator visit it. Context: as so_account_queue(). */
void so_visit_later(struct so_object *obj)
{
	if (!xchg(&obj->visit_queued, true) && so_object_tryget(obj))
		so_account_queue(obj->account, &obj->visit_job, run_visit);
}

/* The part of reaping that a probe can do. */
void so_announce_death(struct so_owner *owner)
{
	so_robust_mark_all(owner, alert);
	so_watch_alert_rt(owner, alert);
}

/*
 * Anyone can forge an id into an object of their own, and make visits to that object
 * slow. So one that the owner's user never used is visited in its creator's time.
 *
 * Return: false for such an object.
 */
static bool visit_watcher(struct so_object *obj, struct so_owner *owner)
{
	bool trusted = so_object_trusted_by(obj, so_owner_uid(owner));

	so_watch_unlink_all(obj, owner);
	if (trusted)
		visit(obj);
	else
		so_visit_later(obj);
	so_object_put(obj);
	return trusted;
}

/* For a dead owner. This may be repeated; for a thread, only by its job. */
void so_reap(struct so_owner *owner)
{
	struct so_thread *thread = to_thread(owner);
	struct so_watch *watch;
	struct so_object *obj;

	so_announce_death(owner);
	if (thread && thread->parked)
		thread->parked->abandon(thread->parked);
	while ((obj = so_robust_pop(owner))) {
		visit(obj);
		so_object_put(obj);
		cond_resched();
	}
	while ((watch = so_watch_pop(owner, &owner->watches))) {
		/* The rest may be forged too, so the user's other work goes first. */
		if (!visit_watcher(watch->obj, owner))
			return so_reap_later(owner);
		cond_resched();
	}
}

static void run_reap(struct so_job *job)
{
	struct so_owner *owner = container_of(job, struct so_owner, reap_job);

	xchg(&owner->reap_queued, false);
	so_reap(owner);
	so_owner_put(owner);
}

/* The caller has a reference, so this takes none of the module's locks. */
void so_reap_later(struct so_owner *owner)
{
	if (!xchg(&owner->reap_queued, true))
		so_account_queue(so_owner_get(owner)->account, &owner->reap_job, run_reap);
}

/*
 * As so_reap_later(), for a probe, which may hold the siglock. The sleepers are woken first,
 * or the worker would take the idle CPU and leave them the dying thread's. None of them may
 * preempt the caller before the job is queued.
 */
void so_reap_soon(struct so_thread *thread)
{
	preempt_disable();
	so_watch_try_alert(thread, try_alert);
	so_reap_later(&thread->owner);
	preempt_enable();
}

/**
 * so_reap_init() - say how to reach the layer above
 * @visit_fn: takes back what the dead hold of one object, and serves its sleepers
 * @alert_fn: has the object's real-time sleeper, if any, make a visit; may not sleep
 * @try_alert_fn: tries the same with a sleeper of any priority; safe under the siglock
 */
void __init so_reap_init(void (*visit_fn)(struct so_object *obj),
			 void (*alert_fn)(struct so_object *obj),
			 void (*try_alert_fn)(struct so_object *obj))
{
	visit = visit_fn;
	alert = alert_fn;
	try_alert = try_alert_fn;
}
