// SPDX-License-Identifier: GPL-2.0
/*
 * What a boost does to a thread. The scheduler's own priority inheritance is not exported, so
 * a boost is a change of policy, to SCHED_RR with reset-on-fork. Under SCHED_FIFO an owner on
 * the waiter's CPU would never let the waiter run to take the boost back, after a timeout or
 * the owner's exec.
 */
#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/moduleparam.h>
#include <linux/sched/signal.h>
#include <linux/user_namespace.h>
#include <uapi/linux/sched/types.h>

#include "compat.h"
#include "policy.h"

/*
 * sched_setscheduler() checks its caller's rights against the priority that the thread has,
 * and takes the scheduler's lock only afterwards. So a call that straddles the end of a boost
 * can keep the priority, and nothing in a module can come between the two.
 */
static bool boost_unprivileged = true;
module_param(boost_unprivileged, bool, 0644);
MODULE_PARM_DESC(boost_unprivileged, "lend a thread more priority than it could choose itself");

static struct so_policy policy_of(struct task_struct *task)
{
	return (struct so_policy){
		.policy = READ_ONCE(task->policy),
		.rt_priority = READ_ONCE(task->rt_priority),
		/* A bit field, so not for READ_ONCE(). */
		.reset_on_fork = data_race((bool)task->sched_reset_on_fork),
		.timer_slack = READ_ONCE(task->timer_slack_ns),
	};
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

static bool has_sys_nice(struct task_struct *task)
{
	const struct cred *cred;
	bool capable;

	rcu_read_lock();
	cred = __task_cred(task);
	capable = cred->user_ns == &init_user_ns && cap_raised(cred->cap_effective, CAP_SYS_NICE);
	rcu_read_unlock();
	return capable;
}

/* Whether the thread could have gone from its own policy to @new with no boost to start from. */
static bool may_choose(struct so_thread *thread, struct so_policy new)
{
	struct task_struct *task = thread->owner.task;

	/* Clearing reset-on-fork takes privilege, whoever did it. */
	if (has_sys_nice(task) || !new.reset_on_fork)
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

/* Return: as much of @priority as the thread may be lent. */
u32 so_policy_limit(struct so_thread *thread, u32 priority)
{
	struct task_struct *task = thread->owner.task;

	if (READ_ONCE(boost_unprivileged) || has_sys_nice(task))
		return priority;
	return min_t(unsigned long, priority, task_rlimit(task, RLIMIT_RTPRIO));
}

/* Recent kernels clear a real-time thread's timer slack, and give it the default afterwards. */
static void apply(struct task_struct *task, struct so_policy policy)
{
	bool slack_cleared = !READ_ONCE(task->timer_slack_ns);
	const struct sched_attr attr = {
		.sched_policy = policy.policy,
		.sched_priority = policy.rt_priority,
		.sched_nice = task_nice(task),
		.sched_runtime = so_custom_slice(task),
		.sched_flags = policy.reset_on_fork ? SCHED_FLAG_RESET_ON_FORK : 0,
	};

	sched_setattr_nocheck(task, &attr);
	if (slack_cleared && policy.timer_slack)
		WRITE_ONCE(task->timer_slack_ns, policy.timer_slack);
}

/**
 * so_policy_excuse() - keep an ordinary thread's boosted time out of its RLIMIT_RTTIME
 * @thread: left alone unless it is boosted
 *
 * The scheduler counts real-time ticks since the thread last woke as a real-time thread, and
 * kills it at the limit. A tick can undo this store, so it is repeated well before then.
 *
 * Context: any.
 * Return: how soon to call this again, if the boost goes on.
 */
ktime_t so_policy_excuse(struct so_thread *thread)
{
	struct task_struct *task = thread->owner.task;
	u64 limit_us = min_t(u64, task_rlimit(task, RLIMIT_RTTIME), U32_MAX);

	/* Either may be changing. A wrong answer is put right at the next call. */
	if (data_race(thread->links && !thread->own_policy.rt_priority))
		WRITE_ONCE(task->rt.timeout, 0);
	return max_t(u64, limit_us * NSEC_PER_USEC / 4, TICK_NSEC);
}

/**
 * so_policy_set() - give a thread the priority that is lent to it, or else its own
 * @thread: its policy_lock is held
 * @lent: as &sched_param.sched_priority, or 0
 *
 * Return: whether it is boosted now.
 */
bool so_policy_set(struct so_thread *thread, u32 lent)
{
	struct task_struct *task = thread->owner.task;
	struct so_policy now = policy_of(task), wanted;
	bool boosted;

	note_own_policy(thread, now);
	lent = so_policy_limit(thread, lent);
	wanted = thread->own_policy;
	boosted = lent > wanted.rt_priority && wanted.policy != SCHED_DEADLINE;
	if (boosted)
		wanted = boost_policy(lent);
	thread->lent_policy = boosted ? wanted : (struct so_policy){};
	if (!same_policy(now, wanted))
		apply(task, wanted);
	so_policy_excuse(thread);
	return boosted;
}
