/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_OWNER_H
#define SO_OWNER_H

#include <linux/list.h>
#include <linux/refcount.h>
#include <linux/rtmutex.h>
#include <linux/sched.h>
#include <linux/spinlock.h>
#include <linux/uidgid.h>

#include "object/account.h"

struct so_cycle;
struct so_object;
struct so_wait;

/* A wait that outlasts a system call. @abandon runs if the thread dies meanwhile. */
struct so_parked {
	void (*abandon)(struct so_parked *parked);
};

/* How a thread is scheduled. */
struct so_policy {
	u32 policy;
	u32 rt_priority;
	bool reset_on_fork;
};

/**
 * struct so_thread - a thread that may hold things
 * @id: what it stores in an owner word; constant
 * @task: pinned until the record is freed; constant
 * @account: its user when it registered; constant
 * @ref: one while it is in the table, one for @reap_job, and one for each boost
 * @by_id: in the live table; table lock and RCU
 * @by_task: likewise
 * @dead: set once, by the thread, when it is sure never to run its program again
 * @lock: guards down to @nr_robust. Other users take it, so it is held only for single
 *	steps. Nests inside an object's lock.
 * @watches: those to be told of its death
 * @rt_watches: likewise, for objects that have had a real-time sleeper
 * @boosts: monitors that lend it their priority
 * @wait: the wait that blocks it, for deadlock detection
 * @wait_seq: names that wait, or 0; written under @lock
 * @last_wait_seq: how many there have been; @lock
 * @uid: its effective user as of that wait; written under @lock
 * @robust: its robust list
 * @nr_robust: the length of that list
 * @policy_lock: guards @own_policy and @lent_policy
 * @own_policy: what to go back to after a boost
 * @lent_policy: what a boost has set; its priority is 0 if there is none
 * @parked: the thread's own, until it is dead; kmalloc()ed
 * @cycle: its last deadlock; likewise, but kvmalloc()ed
 * @grace_ends: how long its interrupted try for a busy queue may still wait, or 0
 * @reap_job: does what cannot be done at the moment of death
 * @reap_queued: owns @reap_job; changed with xchg()
 * @rcu: frees the record
 */
struct so_thread {
	u64 id;
	struct task_struct *task;
	struct so_account *account;
	refcount_t ref;
	struct hlist_node by_id;
	struct hlist_node by_task;
	bool dead;

	raw_spinlock_t lock; /* see above */
	struct list_head watches;
	struct list_head rt_watches;
	struct list_head boosts;
	struct so_wait *wait;
	u64 wait_seq;
	u64 last_wait_seq;
	kuid_t uid;
	struct list_head robust;
	unsigned int nr_robust;

	struct rt_mutex policy_lock;
	struct so_policy own_policy;
	struct so_policy lent_policy;

	struct so_parked *parked;
	struct so_cycle *cycle;
	ktime_t grace_ends;
	struct so_job reap_job;
	int reap_queued;
	struct rcu_head rcu;
};

struct so_thread *so_thread_current(void);
struct so_thread *so_thread_register(void);
struct so_thread *so_thread_find(u64 id);
void so_thread_die(struct so_thread *thread);
void so_thread_unregister(struct so_thread *thread);
void so_thread_put(struct so_thread *thread);
bool so_owner_alive(u64 id);
bool so_owner_is_current(u64 id);
bool so_owner_in_process(u64 id, struct task_struct *task);

void so_owner_init(void);

static inline struct so_thread *so_thread_get(struct so_thread *thread)
{
	refcount_inc(&thread->ref);
	return thread;
}

static inline bool so_owner_dead(u64 id)
{
	return id && !so_owner_alive(id);
}

#endif /* SO_OWNER_H */
