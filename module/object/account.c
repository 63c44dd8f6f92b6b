// SPDX-License-Identifier: GPL-2.0
/*
 * Accounts: one for each user who pays for something, or has registered threads.
 *
 * Whatever a user can make long is kept in the account, so that other users never
 * wait behind it. That includes deferred work: a user's jobs run one at a time, so
 * they take one CPU at most, and another user's jobs run beside them.
 */
#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>

#include "account.h"

static DEFINE_RAW_SPINLOCK(accounts_lock);
static DEFINE_HASHTABLE(accounts, 8);
static struct workqueue_struct *jobs_wq __ro_after_init;

/* A user namespace must not multiply its creator's quota by its number of ids. */
static kuid_t paying_user(void)
{
	kuid_t uid = current_euid();

	for (struct user_namespace *ns = current_user_ns(); ns->parent; ns = ns->parent) {
		if (!uid_eq(ns->owner, GLOBAL_ROOT_UID))
			uid = ns->owner;
	}
	return uid;
}

/* Return: a reference to the user's account; if there is none, to @fresh, which may be NULL. */
static struct so_account *find_or_add(kuid_t uid, struct so_account *fresh)
{
	struct so_account *account;

	raw_spin_lock(&accounts_lock);
	hash_for_each_possible(accounts, account, node, __kuid_val(uid)) {
		if (uid_eq(account->uid, uid) && refcount_inc_not_zero(&account->ref))
			break;
	}
	if (!account && fresh)
		hash_add(accounts, &fresh->node, __kuid_val(uid));
	raw_spin_unlock(&accounts_lock);
	return account ?: fresh;
}

static void run_jobs(struct work_struct *work)
{
	struct so_account *account = container_of(work, struct so_account, work);
	struct llist_node *batch = llist_reverse_order(llist_del_all(&account->jobs));
	struct so_job *job, *next;

	llist_for_each_entry_safe(job, next, batch, node) {
		job->run(job);
		cond_resched();
	}
	so_account_put(account);
}

/* Return: a reference to the caller's account, or NULL if it has none. */
struct so_account *so_account_find(void)
{
	return find_or_add(paying_user(), NULL);
}

/* Return: a reference to the caller's account, made if need be; NULL if memory is short. */
struct so_account *so_account_current(void)
{
	struct so_account *account = so_account_find(), *fresh;

	if (account)
		return account;
	fresh = kzalloc(sizeof(*fresh), GFP_KERNEL);
	if (!fresh)
		return NULL;
	fresh->uid = paying_user();
	refcount_set(&fresh->ref, 1);
	raw_spin_lock_init(&fresh->quota_lock);
	spin_lock_init(&fresh->names_lock);
	INIT_LIST_HEAD(&fresh->locked_names);
	init_waitqueue_head(&fresh->name_unlocked);
	INIT_WORK(&fresh->work, run_jobs);

	account = find_or_add(fresh->uid, fresh);
	if (account != fresh)
		kfree(fresh);
	return account;
}

/* Context: any but an interrupt, including preemption off on PREEMPT_RT. */
void so_account_put(struct so_account *account)
{
	if (!refcount_dec_and_test(&account->ref))
		return;
	raw_spin_lock(&accounts_lock);
	hash_del(&account->node);
	raw_spin_unlock(&accounts_lock);
	kfree_rcu(account, rcu);
}

/**
 * so_account_queue() - have a worker run a job, after the user's earlier ones
 * @account: the user, to which @job keeps a reference until it runs
 * @job: not queued already
 * @run: may sleep, and may free @job
 *
 * Context: any. It takes none of the module's locks.
 */
void so_account_queue(struct so_account *account, struct so_job *job,
		      void (*run)(struct so_job *job))
{
	job->run = run;
	/*
	 * Whoever finds the list empty queues the work, and nothing runs the job until then.
	 * Later callers count on that one, so it must not be starved.
	 */
	preempt_disable();
	if (llist_add(&job->node, &account->jobs))
		queue_work(jobs_wq, &so_account_get(account)->work);
	preempt_enable();
}

int __init so_accounts_init(void)
{
	jobs_wq = alloc_workqueue("syncobj", WQ_UNBOUND | WQ_HIGHPRI, 0);
	return jobs_wq ? 0 : -ENOMEM;
}

/* Waits for the jobs, and then for the RCU callbacks that they have queued. */
void so_accounts_exit(void)
{
	destroy_workqueue(jobs_wq);
	rcu_barrier();
}
