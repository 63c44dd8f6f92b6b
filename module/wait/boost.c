// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance. The scheduler's own is not exported, so a boost is a change of
 * policy, to SCHED_RR with reset-on-fork. Under SCHED_FIFO an owner on the waiter's CPU would
 * never let the waiter run to take the boost back, after a timeout or the owner's exec.
 *
 * A visit records what the monitor lends, and to whom. Once the spinlock is dropped, the
 * visitor sets each thread concerned to the most that any monitor lends it. Every visitor
 * does so, changed or not, since the one who made the change may have been preempted.
 *
 * A thread that is waiting when its priority changes is woken, and passes the change on by
 * visiting what it waits for.
 *
 *	set_policy()			so_sleep()
 *	  change the priority		  lock(thread), publish the wait, unlock
 *	  lock(thread), wake its wait	  compare the priority, then sleep
 *
 * One that has been lowered may be starved by the very owner that it boosts, so whoever
 * lowers it makes those visits too.
 */
#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/sched/signal.h>
#include <linux/user_namespace.h>
#include <uapi/linux/sched/types.h>

#include "boost.h"
#include "line.h"

/* Bounds the recursion in adjust(). The rest of a chain is left to its own threads. */
#define MAX_DEPTH 16

/* Return: a reference to the owner, unless the word that names it may be forged. */
static struct so_thread *get_true_owner(struct so_object *obj, u64 owner)
{
	struct so_thread *thread;

	rcu_read_lock();
	thread = so_thread_find(owner);
	if (thread && owner != obj->boost->granted &&
	    !so_object_mapped_by(obj, READ_ONCE(thread->owner.task->mm)))
		thread = NULL;
	if (thread && !refcount_inc_not_zero(&thread->owner.ref))
		thread = NULL;
	rcu_read_unlock();
	return thread;
}

/**
 * so_boost_lend() - record what the sleepers lend the owner, once in each visit
 * @obj: locked, with its real-time sleeper found
 * @owner: its owner, or 0
 *
 * Return: true if there is a boost. The release must then be routed, to take it back.
 */
bool so_boost_lend(struct so_object *obj, u64 owner)
{
	struct so_boost *boost = obj->boost;
	struct so_thread *thread = boost->thread;

	if (obj->rt_prio == MAX_RT_PRIO)
		owner = 0;
	if (thread && thread->owner.id != owner) {
		raw_spin_lock(&thread->owner.lock);
		list_del(&boost->node);
		raw_spin_unlock(&thread->owner.lock);
		boost->before = thread;
		boost->thread = NULL;
	}
	thread = boost->thread ?: owner ? get_true_owner(obj, owner) : NULL;
	if (!thread)
		return false;
	raw_spin_lock(&thread->owner.lock);
	boost->prio = obj->rt_prio;
	if (!boost->thread)
		list_add(&boost->node, &thread->boosts);
	raw_spin_unlock(&thread->owner.lock);
	boost->thread = thread;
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
static u32 priority_lent_to(struct so_thread *thread)
{
	struct so_boost *boost;
	u32 priority = 0;

	raw_spin_lock(&thread->owner.lock);
	list_for_each_entry(boost, &thread->boosts, node)
		priority = max(priority, so_rt_priority(boost->prio));
	raw_spin_unlock(&thread->owner.lock);
	return priority;
}

static struct so_policy policy_of(struct task_struct *task)
{
	/* A bit field, so not for READ_ONCE(). */
	bool reset = data_race((bool)task->sched_reset_on_fork);

	return (struct so_policy){ READ_ONCE(task->policy), READ_ONCE(task->rt_priority), reset };
}

static struct so_policy boost_policy(u32 priority)
{
	return (struct so_policy){ SCHED_RR, priority, true };
}

static bool same_policy(struct so_policy a, struct so_policy b)
{
	return a.policy == b.policy && a.rt_priority == b.rt_priority &&
	       a.reset_on_fork == b.reset_on_fork;
}

/* Whether the thread could have gone from its own policy to @new with no boost to start from. */
static bool may_choose(struct so_thread *thread, struct so_policy new)
{
	struct task_struct *task = thread->owner.task;
	const struct cred *cred;
	bool capable;

	rcu_read_lock();
	cred = __task_cred(task);
	capable = cred->user_ns == &init_user_ns && cap_raised(cred->cap_effective, CAP_SYS_NICE);
	rcu_read_unlock();
	/* Clearing reset-on-fork takes privilege, whoever did it. */
	if (capable || !new.reset_on_fork)
		return true;
	if (thread->own_policy.policy == SCHED_IDLE && new.policy != SCHED_IDLE &&
	    nice_to_rlimit(task_nice(task)) > task_rlimit(task, RLIMIT_NICE))
		return false;
	return new.rt_priority <= thread->own_policy.rt_priority ||
	       new.rt_priority <= task_rlimit(task, RLIMIT_RTPRIO);
}

/*
 * A policy that was chosen during a boost stays. But any thread may lower its real-time
 * priority, and must not get to keep a part of the boost that way.
 */
static void note_own_policy(struct so_thread *thread, struct so_policy now)
{
	struct so_policy *own = &thread->own_policy;
	bool boosted = thread->lent_policy.rt_priority;

	if (boosted && (same_policy(now, thread->lent_policy) || !may_choose(thread, now)))
		return;
	if (boosted && own->rt_priority && same_policy(now, boost_policy(now.rt_priority)))
		own->rt_priority = now.rt_priority; /* sched_setparam() chooses no more than that */
	else
		*own = now;
}

static void set_policy(struct so_thread *thread, struct so_policy policy)
{
	const struct sched_attr attr = {
		.sched_policy = policy.policy,
		.sched_priority = policy.rt_priority,
		.sched_nice = task_nice(thread->owner.task),
		.sched_flags = policy.reset_on_fork ? SCHED_FLAG_RESET_ON_FORK : 0,
	};

	sched_setattr_nocheck(thread->owner.task, &attr);
	raw_spin_lock(&thread->owner.lock);
	if (thread->wait)
		so_wait_wake(thread->wait);
	raw_spin_unlock(&thread->owner.lock);
}

/* Give a thread the priority that is lent to it, or else its own. Return: true if that is lower. */
static bool update_policy(struct so_thread *thread)
{
	struct so_policy now, wanted;
	u32 lent;

	rt_mutex_lock(&thread->policy_lock);
	lent = priority_lent_to(thread);
	now = policy_of(thread->owner.task);
	note_own_policy(thread, now);
	wanted = thread->own_policy;
	thread->lent_policy = (struct so_policy){};
	if (lent > wanted.rt_priority && wanted.policy != SCHED_DEADLINE) {
		wanted = boost_policy(lent);
		thread->lent_policy = wanted;
	}
	if (!same_policy(now, wanted))
		set_policy(thread, wanted);
	rt_mutex_unlock(&thread->policy_lock);
	return wanted.rt_priority < now.rt_priority;
}

/* Return: a reference to an object that the thread waits for, or NULL if there are no more. */
static struct so_object *get_awaited(struct so_thread *thread, u32 index)
{
	struct so_object *obj = NULL;

	raw_spin_lock(&thread->owner.lock);
	if (thread->wait && index < thread->wait->count)
		obj = so_object_get(thread->wait->waiters[index].obj);
	raw_spin_unlock(&thread->owner.lock);
	return obj;
}

static void adjust(struct so_thread *thread, unsigned int depth)
{
	struct so_object *obj;
	bool pass_on;

	if (!thread)
		return;
	pass_on = update_policy(thread) && depth < MAX_DEPTH;
	for (u32 i = 0; pass_on && (obj = get_awaited(thread, i)); i++) {
		if (obj->boost) {
			struct so_boosted boosted;

			so_lock(obj);
			boosted = so_unlock_atomic(obj);
			adjust(boosted.now, depth + 1);
			adjust(boosted.before, depth + 1);
		}
		so_object_put(obj);
	}
	so_owner_put(&thread->owner);
}

/* Bring a thread's priority up to date, and drop a reference to the thread. */
void so_boost_adjust(struct so_thread *thread)
{
	adjust(thread, 0);
}
