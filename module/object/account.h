/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_ACCOUNT_H
#define SO_ACCOUNT_H

#include <linux/llist.h>
#include <linux/refcount.h>
#include <linux/syncobj.h>
#include <linux/uidgid.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

/* The bytes are those of the user's objects, and what is on the user's bills. */
enum so_quota {
	SO_OBJECTS,
	SO_BYTES,
	SO_HOLDERS,
	SO_NR_QUOTAS
};

/**
 * struct so_account - what the module keeps for one user
 * @uid: constant
 * @ref: one for each object, bill, owner, creator and batch of jobs
 * @node: in the table of accounts
 * @quota_lock: guards @in_use and @unfreed. Whoever frees what they count takes it.
 * @in_use: what is charged and not yet released; see quota.c
 * @unfreed: what is charged and not yet freed
 * @names_lock: guards @locked_names. Only this user takes it.
 * @locked_names: see name_lock.c
 * @name_unlocked: where creators wait for one of those
 * @jobs: not yet begun
 * @work: runs them
 * @rcu: frees the account
 */
struct so_account {
	kuid_t uid;
	refcount_t ref;
	struct hlist_node node;

	raw_spinlock_t quota_lock; /* see above */
	unsigned long in_use[SO_NR_QUOTAS];
	unsigned long unfreed[SO_NR_QUOTAS];

	spinlock_t names_lock; /* see above */
	struct list_head locked_names;
	wait_queue_head_t name_unlocked;

	struct llist_head jobs;
	struct work_struct work;
	struct rcu_head rcu;
};

struct so_job {
	struct llist_node node;
	void (*run)(struct so_job *job);
};

/* On the creator's stack. */
struct so_name_lock {
	struct list_head node;
	struct ipc_namespace *ns;
	struct so_account *account;
	const char *name;
};

struct so_account *so_account_find(void);
struct so_account *so_account_current(void);
void so_account_put(struct so_account *account);
void so_account_queue(struct so_account *account, struct so_job *job,
		      void (*run)(struct so_job *job));
int so_accounts_init(void);
void so_accounts_exit(void);

int so_lock_name(struct so_name_lock *lock, struct so_account *account, const char *name);
void so_unlock_name(struct so_name_lock *lock);

int so_quota_charge(struct so_account *account, enum so_quota quota, unsigned long amount);
void so_quota_release(struct so_account *account, enum so_quota quota, unsigned long amount);
void so_quota_free(struct so_account *account, enum so_quota quota, unsigned long amount);
unsigned long so_quota_left(struct so_account *account, enum so_quota quota);
void so_quota_usage(struct syncobj_usage *usage);

/* Both steps at once. */
static inline void so_quota_uncharge(struct so_account *account, enum so_quota quota,
				     unsigned long amount)
{
	so_quota_release(account, quota, amount);
	so_quota_free(account, quota, amount);
}

static inline struct so_account *so_account_get(struct so_account *account)
{
	refcount_inc(&account->ref);
	return account;
}

#endif /* SO_ACCOUNT_H */
