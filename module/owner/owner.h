/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_OWNER_H
#define SO_OWNER_H

#include <linux/cred.h>
#include <linux/list.h>
#include <linux/refcount.h>
#include <linux/rtmutex.h>
#include <linux/sched.h>
#include <linux/spinlock.h>
#include <linux/uidgid.h>

#include "object/account.h"

struct so_cycle;
struct so_holder;
struct so_object;
struct so_wait;

/* A wait that outlasts a system call. @abandon runs if the thread, or @holder, dies meanwhile. */
struct so_parked {
	void (*abandon)(struct so_parked *parked);
	struct so_holder *holder; /* with a reference; or NULL */
};

/* How a thread is scheduled. */
struct so_policy {
	u32 policy;
	u32 rt_priority;
	bool reset_on_fork;
	u64 timer_slack;
};

/**
 * struct so_owner - whoever may hold things: a thread, or a holder
 * @id: what it stores in an owner word; constant, like every field down to @account
 * @task: the thread, pinned until the record is freed; NULL for a holder
 * @process: for a plain holder, stands for its process, which it dies with; else NULL
 * @account: its user when it was made
 * @ref: one while it is in the table, and one for each job, boost or call that needs it
 * @by_id: in the live table; table lock and RCU
 * @dead: set once, when it is sure never to act again
 * @lock: guards down to @nr_lasting, and some fields of a thread or a holder. Other users
 *	take it, so it is held only for single steps. Held with interrupts off; see death.c.
 * @uid: its effective user, when a thread last waited or a holder was last acted for
 * @urgent_watches: those to be told of its death without fail, and without a job
 * @watches: the rest
 * @nr_lasting: how many of them all it has asked for itself
 * @reap_job: does what cannot be done at the moment of death
 * @reap_queued: owns @reap_job; changed with xchg()
 * @free: frees the record; constant
 * @rcu: for @free
 */
struct so_owner {
	u64 id;
	struct task_struct *task;
	struct so_owner *process;
	struct so_account *account;
	refcount_t ref;
	struct hlist_node by_id;
	bool dead;

	raw_spinlock_t lock; /* see above */
	kuid_t uid;
	struct list_head urgent_watches;
	struct list_head watches;
	unsigned int nr_lasting;

	struct so_job reap_job;
	int reap_queued;
	rcu_callback_t free;
	struct rcu_head rcu;
};

/**
 * struct so_thread - a thread that has made itself known
 * @owner: the thread as an owner
 * @by_task: in the live table; table lock and RCU
 * @boosts: monitors that lend it their priority; the owner's lock, down to @last_wait_seq
 * @wait: the wait that blocks it, for deadlock detection
 * @wait_seq: names that wait, or 0
 * @last_wait_seq: how many there have been
 * @policy_lock: guards down to @links
 * @own_policy: what to go back to after a boost
 * @lent_policy: what a boost has set; its priority is 0 if there is none
 * @links: how many monitors that boost has come through, or 0; also read without the lock
 * @acting_for: the holder of its present ioctl, or NULL; the thread's own, like the rest
 * @parked: kmalloc()ed. Once the thread is dead, this is its reap job's.
 * @cycle: its last deadlock; kvmalloc()ed
 * @grace_ends: how long its interrupted try for a busy queue may still wait, or 0
 */
struct so_thread {
	struct so_owner owner;
	struct hlist_node by_task;

	struct list_head boosts;
	struct so_wait *wait;
	u64 wait_seq;
	u64 last_wait_seq;

	struct rt_mutex policy_lock;
	struct so_policy own_policy;
	struct so_policy lent_policy;
	u32 links;

	struct so_holder *acting_for;
	struct so_parked *parked;
	struct so_cycle *cycle;
	ktime_t grace_ends;
};

/**
 * struct so_holder - an owner that threads act for
 * @owner: the holder as an owner
 * @number: stands for a thread id in reports; constant
 * @in_process: empty once it is closed; the process's lock
 * @tgid: the process that made it, or last acted for it; the owner's lock
 * @closed: calls that sleep for it
 */
struct so_holder {
	struct so_owner owner;
	u32 number;
	struct list_head in_process;
	struct pid *tgid;
	wait_queue_head_t closed;
};

void so_owner_prepare(struct so_owner *owner, struct so_account *account, rcu_callback_t free);
void so_owner_add(struct so_owner *owner, struct so_account *account, rcu_callback_t free);
void so_owner_del(struct so_owner *owner);
void so_owner_put(struct so_owner *owner);
struct so_owner *so_owner_find(u64 id);
bool so_owner_alive(u64 id);
u64 so_current_id(void);
struct so_owner *so_owner_register(void);

struct so_thread *so_thread_current(void);
struct so_thread *so_thread_register(void);
void so_thread_unregister(struct so_thread *thread);
bool so_thread_in_process(u64 id, struct task_struct *task);

void so_owner_init(void);

/* holder.c */
struct so_holder *so_holder_open(bool inheritable);
struct so_holder *so_holder_get_plain(u64 id);
void so_holder_adopt(struct so_holder *holder);
bool so_holder_close(struct so_holder *holder);
void so_process_die(void);
void so_process_announce_death(void);

/* death.c */
int so_death_init(void);
void so_death_exit(void);

static inline struct so_owner *so_owner_get(struct so_owner *owner)
{
	refcount_inc(&owner->ref);
	return owner;
}

/* Takes no lock, and may be repeated. */
static inline void so_owner_die(struct so_owner *owner)
{
	/* Its last stores come before its death. Pairs with so_owner_find(). */
	smp_store_release(&owner->dead, true);
}

/* pthread_join() returns a little before the exit tracepoint fires, hence PF_EXITING. */
static inline bool so_owner_has_died(struct so_owner *owner)
{
	if (READ_ONCE(owner->dead))
		return true;
	if (owner->task)
		return READ_ONCE(owner->task->flags) & PF_EXITING;
	return owner->process && READ_ONCE(owner->process->dead);
}

static inline bool so_owner_dead(u64 id)
{
	return id && !so_owner_alive(id);
}

static inline struct so_owner *so_acting_owner(struct so_thread *thread)
{
	return thread->acting_for ? &thread->acting_for->owner : &thread->owner;
}

static inline bool so_owner_is_current(u64 id)
{
	return id && id == so_current_id();
}

static inline kuid_t so_owner_uid(struct so_owner *owner)
{
	/* For a holder that is changing hands, either user will do. */
	return owner->task ? task_cred_xxx(owner->task, euid) : data_race(owner->uid);
}

/* Return: NULL for a holder, or for NULL. */
static inline struct so_thread *to_thread(struct so_owner *owner)
{
	return owner && owner->task ? container_of(owner, struct so_thread, owner) : NULL;
}

static inline struct so_holder *to_holder(struct so_owner *owner)
{
	return owner && !owner->task ? container_of(owner, struct so_holder, owner) : NULL;
}

/* As so_owner_find(). */
static inline struct so_thread *so_thread_find(u64 id)
{
	return to_thread(so_owner_find(id));
}

#endif /* SO_OWNER_H */
