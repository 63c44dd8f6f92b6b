// SPDX-License-Identifier: GPL-2.0
/*
 * Holders: owners that are not threads. They are in the same table, so words, watches and
 * reaping work alike. Only the way in which one dies is its own.
 *
 * An inheritable holder dies with its file. A plain one dies when it is closed, or with its
 * process. A process may have very many, so they all point to one flag that a probe sets,
 * and a job closes them afterwards. Their claims cannot wait for that job, since whoever has
 * seen the process end must find those first. So the process has lasting watches too.
 */
#include <linux/hashtable.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "watch.h"

/* Above every thread id, so that a report never confuses the two. */
#define FIRST_NUMBER BIT(30)
/* Of one process. They share a chain, which is walked under locks that other users need. */
#define MAX_RECORDS 16

/**
 * struct so_process - a program, from its first plain holder until it exits or calls exec
 * @owner: for its flag, watches and job. Each holder has a reference. No id finds it.
 * @task: any of its threads, pinned for the sake of the signal_struct that is the key
 * @node: in the table; its lock and RCU
 * @lock: guards @holders and @nr_charged
 * @holders: those that are open
 * @nr_charged: how many of those still count against the quota
 */
struct so_process {
	struct so_owner owner;
	struct task_struct *task;
	struct hlist_node node;
	raw_spinlock_t lock; /* see above */
	struct list_head holders;
	unsigned long nr_charged;
};

static DEFINE_RAW_SPINLOCK(processes_lock);
static DEFINE_HASHTABLE(processes, 10);
static atomic_t last_number;

/* There is one for each user that it has been, and after an exec there may be dead ones. */
#define for_each_record_of_current(process)                                                  \
	hash_for_each_possible_rcu(processes, process, node, (unsigned long)current->signal, \
				   lockdep_is_held(&processes_lock))

static struct so_process *process_of(struct so_holder *holder)
{
	struct so_owner *owner = holder->owner.process;

	return owner ? container_of(owner, struct so_process, owner) : NULL;
}

static bool is_current(struct so_process *process)
{
	return process && process->task->signal == current->signal;
}

static bool is_running(struct so_process *process)
{
	return is_current(process) && !READ_ONCE(process->owner.dead);
}

/*
 * Return: the record for @account, or the oldest if there is no room for one; or NULL. It lasts
 * while the caller runs its program. Under RCU or the table's lock.
 */
static struct so_process *current_process(struct so_account *account)
{
	struct so_process *process;
	unsigned int seen = 0;

	for_each_record_of_current(process) {
		if (is_running(process) &&
		    (process->owner.account == account || ++seen == MAX_RECORDS))
			break;
	}
	return process;
}

static void process_free(struct rcu_head *rcu)
{
	struct so_process *process = container_of(rcu, struct so_process, owner.rcu);

	put_task_struct(process->task);
	kfree(process);
}

/* Return: as current_process(), but made if need be; NULL if memory is short. */
static struct so_process *process_for(struct so_account *account)
{
	struct so_process *process, *fresh = NULL;

	rcu_read_lock();
	process = current_process(account);
	rcu_read_unlock();
	if (!process) {
		fresh = kzalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT);
		if (!fresh)
			return NULL;
		raw_spin_lock_init(&fresh->lock);
		INIT_LIST_HEAD(&fresh->holders);

		raw_spin_lock(&processes_lock);
		process = current_process(account);
		if (!process) {
			fresh->task = get_task_struct(current);
			so_owner_prepare(&fresh->owner, so_account_get(account), process_free);
			hash_add_rcu(processes, &fresh->node, (unsigned long)current->signal);
			swap(process, fresh);
		}
		raw_spin_unlock(&processes_lock);
		kfree(fresh);
	}
	return process;
}

static void holder_free(struct rcu_head *rcu)
{
	struct so_holder *holder = container_of(rcu, struct so_holder, owner.rcu);

	put_pid(holder->tgid);
	kfree(holder);
}

/* Return: the holder, which is in the table; or an error pointer. */
static struct so_holder *holder_new(struct so_account *account, struct so_owner *process)
{
	int err = so_quota_charge(account, SO_HOLDERS, 1);
	struct so_holder *holder;

	if (err)
		return ERR_PTR(err);
	holder = kzalloc(sizeof(*holder), GFP_KERNEL_ACCOUNT);
	if (!holder) {
		so_quota_uncharge(account, SO_HOLDERS, 1);
		return ERR_PTR(-ENOMEM);
	}
	holder->owner.process = process ? so_owner_get(process) : NULL;
	holder->number = FIRST_NUMBER | atomic_inc_return(&last_number) % FIRST_NUMBER;
	holder->tgid = get_pid(task_tgid(current));
	INIT_LIST_HEAD(&holder->in_process);
	init_waitqueue_head(&holder->closed);
	so_owner_add(&holder->owner, so_account_get(account), holder_free);
	return holder;
}

/* Return: a new holder, with a reference for the caller; or an error pointer. */
struct so_holder *so_holder_open(bool inheritable)
{
	struct so_holder *holder = ERR_PTR(-ENOMEM);
	struct so_account *account = so_account_current();
	struct so_process *process;

	if (!account)
		return holder;
	process = inheritable ? NULL : process_for(account);
	if (inheritable)
		holder = holder_new(account, NULL);
	else if (process)
		holder = holder_new(process->owner.account, &process->owner);
	so_account_put(account);
	if (IS_ERR(holder))
		return holder;
	so_owner_get(&holder->owner);
	if (process) {
		raw_spin_lock(&process->lock);
		list_add(&holder->in_process, &process->holders);
		process->nr_charged++;
		raw_spin_unlock(&process->lock);
	}
	return holder;
}

/* Return: a reference to the holder, if it is a live, plain one of the caller's process. */
struct so_holder *so_holder_get_plain(u64 id)
{
	struct so_holder *holder;

	rcu_read_lock();
	holder = to_holder(so_owner_find(id));
	if (holder &&
	    !(is_current(process_of(holder)) && refcount_inc_not_zero(&holder->owner.ref)))
		holder = NULL;
	rcu_read_unlock();
	return holder;
}

/* The caller acts for it, and may not be the process or the user that made it. */
void so_holder_adopt(struct so_holder *holder)
{
	struct pid *tgid = task_tgid(current);

	/* Racing callers leave the name of either, which is as good. */
	if (data_race(holder->tgid == tgid && uid_eq(holder->owner.uid, current_euid())))
		return;
	get_pid(tgid);
	raw_spin_lock_irq(&holder->owner.lock);
	swap(holder->tgid, tgid);
	holder->owner.uid = current_euid();
	raw_spin_unlock_irq(&holder->owner.lock);
	put_pid(tgid);
}

static void release_quota(struct so_process *process, unsigned long count)
{
	lockdep_assert_held(&process->lock);
	count = min(count, process->nr_charged);
	process->nr_charged -= count;
	/* With none left, the job may have dropped the account. */
	if (count)
		so_quota_release(process->owner.account, SO_HOLDERS, count);
}

/* Of all who would close a plain holder, the one who takes it off the list does. */
static bool take_off_list(struct so_holder *holder)
{
	struct so_process *process = process_of(holder);
	bool listed;

	raw_spin_lock(&process->lock);
	listed = !list_empty(&holder->in_process);
	list_del_init(&holder->in_process);
	release_quota(process, listed);
	raw_spin_unlock(&process->lock);
	return listed;
}

static void holder_die(struct so_holder *holder)
{
	so_owner_die(&holder->owner);
	so_owner_del(&holder->owner);
	so_quota_free(holder->owner.account, SO_HOLDERS, 1);
	wake_up_all(&holder->closed);
}

/* The caller has a reference, and keeps it. Return: false if it was closed already. */
bool so_holder_close(struct so_holder *holder)
{
	if (!process_of(holder))
		so_quota_release(holder->owner.account, SO_HOLDERS, 1);
	else if (!take_off_list(holder))
		return false;
	holder_die(holder);
	so_reap(&holder->owner);
	so_owner_put(&holder->owner);
	return true;
}

/* What whoever has seen the process end may count on. */
static void announce_death(struct so_process *process)
{
	so_announce_death(&process->owner);
	raw_spin_lock(&process->lock);
	release_quota(process, ULONG_MAX);
	raw_spin_unlock(&process->lock);
}

/* No thread of the process is left to touch its list. */
static void close_all(struct so_job *job)
{
	struct so_process *process = container_of(job, struct so_process, owner.reap_job);
	struct so_holder *holder, *next;

	/* First, since so_process_announce_death() counts on it once the record is gone. */
	announce_death(process);
	so_reap(&process->owner);
	raw_spin_lock(&processes_lock);
	hash_del_rcu(&process->node);
	raw_spin_unlock(&processes_lock);
	list_for_each_entry_safe(holder, next, &process->holders, in_process) {
		so_holder_close(holder);
		cond_resched();
	}
	so_owner_put(&process->owner);
}

/* No thread of the caller's will run its program again. Takes none of the module's locks. */
void so_process_die(void)
{
	struct so_process *process;

	rcu_read_lock();
	for_each_record_of_current(process) {
		if (!is_running(process))
			continue;
		so_owner_die(&process->owner);
		if (!xchg(&process->owner.reap_queued, true))
			so_account_queue(process->owner.account, &process->owner.reap_job,
					 close_all);
	}
	rcu_read_unlock();
}

/* After so_process_die(), for a probe that may take locks. */
void so_process_announce_death(void)
{
	struct so_process *process;

	rcu_read_lock();
	for_each_record_of_current(process) {
		if (is_current(process))
			announce_death(process);
	}
	rcu_read_unlock();
}
