// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance: who lends what to whom.
 *
 * A visit records what the monitor lends its owner. Once the spinlock is dropped, the visitor
 * sets each thread concerned to the most that any monitor lends it. Every visitor does so,
 * changed or not, since the one who made the change may have been preempted.
 *
 * A thread that is waiting when its boost changes is woken, and passes the change on by
 * visiting what it waits for.
 *
 *	so_boost_update()		so_sleep()
 *	  change the priority		  lock(thread), publish the wait, unlock
 *	  lock(thread), wake its wait	  compare the priority, then sleep
 *
 * Waits can form a cycle that is no deadlock, such as two waits for any. A priority that was
 * simply passed on would then keep itself up. So it goes with a count of the links since the
 * thread whose own it is, as a route goes with its hops. When that thread stops waiting, the
 * count rises with each turn round the cycle, and at MAX_LINKS the boost ends.
 *
 * Nothing announces that a sleeper's priority was lowered from outside. So while a boost
 * lasts, a timer has the monitor visited.
 */
#include "boost.h"
#include "compat.h"
#include "line.h"
#include "policy.h"

#define MAX_LINKS 64
#define REVIEW_NS (100 * NSEC_PER_MSEC)

static bool is_better(struct so_lent a, struct so_lent b)
{
	return a.priority != b.priority ? a.priority > b.priority : a.links < b.links;
}

/* As &sched_param.sched_priority. SCHED_DEADLINE counts as the highest. */
static u32 rt_priority(int prio)
{
	return MAX_RT_PRIO - 1 - clamp(prio, 0, MAX_RT_PRIO - 1);
}

static void find_best_lender(struct so_line *line, struct so_lent *best)
{
	struct so_waiter *waiter = NULL;

	so_for_each_rt_waiter(waiter, line) {
		struct so_thread *thread = waiter->wait->thread;
		struct so_lent offer = { rt_priority(so_waiter_prio(waiter)),
					 READ_ONCE(thread->links) + 1 };

		if (offer.links > MAX_LINKS) {
			/* If this is changing, the next review sees the result. */
			offer.priority = data_race(thread->own_policy.rt_priority);
			offer.links = 1;
		}
		if (is_better(offer, *best) && !so_waiter_gone(waiter))
			*best = offer;
	}
}

/* Return: a reference to the owner, unless the word that names it may be forged. */
static struct so_thread *get_true_owner(struct so_object *obj, u64 owner)
{
	struct so_thread *thread;

	rcu_read_lock();
	thread = so_thread_find(owner);
	if (thread && owner != to_waitable(obj)->boost->granted &&
	    !so_object_mapped_by(obj, thread->owner.task))
		thread = NULL;
	if (thread && !refcount_inc_not_zero(&thread->owner.ref))
		thread = NULL;
	rcu_read_unlock();
	return thread;
}

static void review_later(struct so_boost *boost, struct so_thread *thread)
{
	hrtimer_start(&boost->timer, min_t(ktime_t, so_policy_excuse(thread), REVIEW_NS),
		      HRTIMER_MODE_REL_HARD);
}

/* An interrupt is a reader for RCU, and so keeps the thread's record. */
static enum hrtimer_restart review(struct hrtimer *timer)
{
	struct so_boost *boost = container_of(timer, struct so_boost, timer);
	struct so_thread *thread, *reviewed = NULL;

	/* A visit may move the boost meanwhile, to a thread that needs a shorter period. */
	while ((thread = READ_ONCE(boost->thread)) && thread != reviewed) {
		review_later(boost, thread);
		reviewed = thread;
	}
	if (thread)
		so_visit_later(boost->obj);
	return HRTIMER_NORESTART;
}

void so_boost_init(struct so_object *obj, struct so_boost *boost)
{
	if (!(obj->shape.flags & SYNCOBJ_PRIO_INHERIT))
		return;
	boost->obj = obj;
	/* A boosted owner could starve a timer that runs in a thread. */
	hrtimer_setup(&boost->timer, review, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	to_waitable(obj)->boost = boost;
}

/**
 * so_boost_lend() - record what the sleepers lend the owner, once in each visit
 * @obj: locked
 * @owner: its owner, or 0
 *
 * Return: true if there is a boost. The release must then be routed, to take it back.
 */
bool so_boost_lend(struct so_object *obj, u64 owner)
{
	struct so_boost *boost = to_waitable(obj)->boost;
	struct so_thread *thread = boost->thread;
	struct so_lent lent = {};

	so_for_each_line(line, obj)
		find_best_lender(line, &lent);
	if (!lent.priority)
		owner = 0;
	if (thread && thread->owner.id != owner) {
		raw_spin_lock_irq(&thread->owner.lock);
		list_del(&boost->node);
		raw_spin_unlock_irq(&thread->owner.lock);
		boost->before = thread;
		WRITE_ONCE(boost->thread, NULL);
	}
	thread = boost->thread ?: owner ? get_true_owner(obj, owner) : NULL;
	if (!thread)
		return false;
	raw_spin_lock_irq(&thread->owner.lock);
	boost->lent = lent;
	if (!boost->thread)
		list_add(&boost->node, &thread->boosts);
	raw_spin_unlock_irq(&thread->owner.lock);
	if (!boost->thread) {
		WRITE_ONCE(boost->thread, thread);
		review_later(boost, thread);
	}
	return true;
}

/* At the end of a visit. */
struct so_boosted so_boost_collect(struct so_boost *boost)
{
	struct so_boosted boosted = { .before = boost->before };

	boost->before = NULL;
	if (boost->thread)
		boosted.now = to_thread(so_owner_get(&boost->thread->owner));
	return boosted;
}

/* Each entry has a real-time sleeper, so only those who may starve a CPU can make this long. */
static struct so_lent lent_to(struct so_thread *thread)
{
	struct so_lent best = {};
	struct so_boost *boost;

	raw_spin_lock_irq(&thread->owner.lock);
	list_for_each_entry(boost, &thread->boosts, node) {
		if (is_better(boost->lent, best))
			best = boost->lent;
	}
	raw_spin_unlock_irq(&thread->owner.lock);
	return best;
}

static struct so_lent passed_on_by(struct so_thread *thread)
{
	return (struct so_lent){ rt_priority(so_task_prio(thread->owner.task)), thread->links };
}

/* Bring a thread's boost up to date. Return: true if it has less to pass on than before. */
bool so_boost_update(struct so_thread *thread)
{
	struct so_lent lent, before, after;

	rt_mutex_lock(&thread->policy_lock);
	lent = lent_to(thread);
	before = passed_on_by(thread);
	/* The count first, so that a visit does not take a new boost for the thread's own. */
	if (lent.priority > before.priority)
		WRITE_ONCE(thread->links, lent.links);
	WRITE_ONCE(thread->links, so_policy_set(thread, lent.priority) ? lent.links : 0);
	after = passed_on_by(thread);
	if (is_better(before, after) || is_better(after, before)) {
		raw_spin_lock_irq(&thread->owner.lock);
		if (thread->wait)
			so_wait_send_back(thread->wait);
		raw_spin_unlock_irq(&thread->owner.lock);
	}
	rt_mutex_unlock(&thread->policy_lock);
	return is_better(before, after);
}
