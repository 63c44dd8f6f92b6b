/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_OWNER_H
#define SO_OWNER_H

#include <linux/list.h>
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

/**
 * struct so_thread - a thread that may hold things
 * @id: what it stores in an owner word; constant
 * @task: pinned until the record is freed; constant
 * @account: its user when it registered; constant
 * @by_id: in the live table; table lock and RCU
 * @by_task: likewise
 * @dead: set once, by the thread as it leaves the live table
 * @lock: guards down to @nr_robust. Other users take it, so it is held only for single
 *	steps. Nests inside an object's lock.
 * @watches: those to be told of its death
 * @wait: the wait that blocks it, for deadlock detection
 * @wait_seq: names that wait, or 0; written under @lock
 * @last_wait_seq: how many there have been; @lock
 * @uid: its effective user as of that wait; written under @lock
 * @robust: its robust list
 * @nr_robust: the length of that list
 * @parked: the thread's own, until it is dead; kmalloc()ed
 * @cycle: its last deadlock; likewise, but kvmalloc()ed
 * @grace_ends: how long its interrupted try for a busy queue may still wait, or 0
 * @reap_job: does what cannot be done at the moment of death
 * @rcu: frees the record
 */
struct so_thread {
	u64 id;
	struct task_struct *task;
	struct so_account *account;
	struct hlist_node by_id;
	struct hlist_node by_task;
	bool dead;

	raw_spinlock_t lock; /* see above */
	struct list_head watches;
	struct so_wait *wait;
	u64 wait_seq;
	u64 last_wait_seq;
	kuid_t uid;
	struct list_head robust;
	unsigned int nr_robust;

	struct so_parked *parked;
	struct so_cycle *cycle;
	ktime_t grace_ends;
	struct so_job reap_job;
	struct rcu_head rcu;
};

struct so_thread *so_thread_current(void);
struct so_thread *so_thread_register(void);
struct so_thread *so_thread_find(u64 id);
struct so_thread *so_thread_die(void);
void so_thread_free(struct so_thread *thread);
bool so_owner_alive(u64 id);
bool so_owner_is_current(u64 id);
bool so_owner_in_process(u64 id, struct task_struct *task);

void so_owner_init(void);

static inline bool so_owner_dead(u64 id)
{
	return id && !so_owner_alive(id);
}

#endif /* SO_OWNER_H */
