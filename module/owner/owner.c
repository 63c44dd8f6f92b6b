// SPDX-License-Identifier: GPL-2.0
/*
 * The table of live owners: threads and holders.
 *
 * An id is never reused, and one that is not in the table is dead. So an owner
 * that dies with nobody waiting needs no clean-up: the next caller finds out.
 */
#include <linux/hashtable.h>
#include <linux/module.h>
#include <linux/random.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/siphash.h>
#include <linux/slab.h>
#include <linux/syncobj.h>

#include "owner.h"

#define ID_BITS	     16
#define TASK_BITS    13
#define ID_HALF_BITS 30
#define ID_ROUNDS    8

/* Raw, because a thread leaves the table from a tracepoint. */
static DEFINE_RAW_SPINLOCK(table_lock);
static DEFINE_HASHTABLE(owners_by_id, ID_BITS);
static DEFINE_HASHTABLE(threads_by_task, TASK_BITS);

static siphash_key_t id_key __ro_after_init;
static atomic64_t id_serial;

/* A Feistel network permutes the serial numbers: unpredictable, yet never twice. */
static u64 encrypt_serial(u64 serial)
{
	const u64 mask = BIT_ULL(ID_HALF_BITS) - 1;
	u64 left = (serial >> ID_HALF_BITS) & mask, right = serial & mask;

	for (u64 round = 0; round < ID_ROUNDS; round++) {
		left ^= siphash_1u64(round << 32 | right, &id_key) & mask;
		swap(left, right);
	}
	return left << ID_HALF_BITS | right;
}

static u64 new_id(void)
{
	u64 id;

	do {
		id = encrypt_serial(atomic64_inc_return(&id_serial));
	} while (!id);
	return id << SYNCOBJ_WORD_SHIFT;
}

/**
 * so_thread_current() - the caller's record
 *
 * Return: the record, valid while the caller runs; NULL if it has none.
 */
struct so_thread *so_thread_current(void)
{
	struct so_thread *thread;

	rcu_read_lock();
	hash_for_each_possible_rcu(threads_by_task, thread, by_task, (unsigned long)current) {
		if (thread->owner.task == current)
			break;
	}
	rcu_read_unlock();
	return thread;
}

/**
 * so_owner_prepare() - give an owner its id, its lists and one reference
 * @owner: zeroed, but for what tells a thread from a holder
 * @account: the caller's; takes over a reference
 * @free: called once the last reference is gone, after a grace period
 *
 * An owner pins the module, whose probes must be there when it dies.
 */
void so_owner_prepare(struct so_owner *owner, struct so_account *account, rcu_callback_t free)
{
	owner->id = new_id();
	owner->account = account;
	owner->uid = current_euid();
	refcount_set(&owner->ref, 1);
	raw_spin_lock_init(&owner->lock);
	INIT_LIST_HEAD(&owner->watches);
	INIT_LIST_HEAD(&owner->urgent_watches);
	owner->free = free;
	__module_get(THIS_MODULE);
}

/* Likewise, and put it in the table, which gets that reference. */
void so_owner_add(struct so_owner *owner, struct so_account *account, rcu_callback_t free)
{
	so_owner_prepare(owner, account, free);
	raw_spin_lock(&table_lock);
	hash_add_rcu(owners_by_id, &owner->by_id, owner->id);
	raw_spin_unlock(&table_lock);
}

/* Once, after so_owner_die(). The caller gets the table's reference. */
void so_owner_del(struct so_owner *owner)
{
	smp_wmb(); /* its absence is a death too; pairs with so_owner_find() */
	raw_spin_lock(&table_lock);
	hash_del_rcu(&owner->by_id);
	raw_spin_unlock(&table_lock);
}

/*
 * Unloading waits for probes and jobs, and then for the RCU callback.
 *
 * Context: any but an interrupt, including preemption off on PREEMPT_RT.
 */
void so_owner_put(struct so_owner *owner)
{
	struct so_owner *process = owner->process;

	if (!refcount_dec_and_test(&owner->ref))
		return;
	so_account_put(owner->account);
	call_rcu(&owner->rcu, owner->free);
	if (process)
		so_owner_put(process);
	module_put(THIS_MODULE);
}

/**
 * so_owner_find() - look up an id, under rcu_read_lock()
 * @id: any value
 *
 * Return: the owner if it is alive, else NULL.
 */
struct so_owner *so_owner_find(u64 id)
{
	struct so_owner *owner;

	hash_for_each_possible_rcu(owners_by_id, owner, by_id, id) {
		if (owner->id != id)
			continue;
		if (!so_owner_has_died(owner))
			return owner;
		break;
	}
	/*
	 * Whoever finds it dead goes on to read what it wrote. Pairs with so_owner_die(),
	 * or with do_exit(), which drops and retakes the siglock before it sets PF_EXITING:
	 * an unlock and then a lock keep earlier stores ahead of later ones.
	 */
	smp_rmb();
	return NULL;
}

bool so_owner_alive(u64 id)
{
	bool alive;

	rcu_read_lock();
	alive = so_owner_find(id);
	rcu_read_unlock();
	return alive;
}

/* Return: the id of whoever the caller acts for, or 0 if it has not registered. */
u64 so_current_id(void)
{
	struct so_thread *thread = so_thread_current();

	return thread ? so_acting_owner(thread)->id : 0;
}

static void thread_free(struct rcu_head *rcu)
{
	struct so_thread *thread = container_of(rcu, struct so_thread, owner.rcu);

	put_task_struct(thread->owner.task);
	kfree(thread->parked);
	kvfree(thread->cycle);
	kfree(thread);
}

/* Return: the caller's record, made if need be; or an error pointer. */
struct so_thread *so_thread_register(void)
{
	struct so_thread *thread = so_thread_current();
	struct so_account *account;

	if (likely(thread))
		return thread;

	thread = kzalloc(sizeof(*thread), GFP_KERNEL_ACCOUNT);
	account = thread ? so_account_current() : NULL;
	if (!account) {
		kfree(thread);
		return ERR_PTR(-ENOMEM);
	}
	thread->owner.task = get_task_struct(current);
	INIT_LIST_HEAD(&thread->boosts);
	rt_mutex_init(&thread->policy_lock);
	so_owner_add(&thread->owner, account, thread_free);

	raw_spin_lock(&table_lock);
	hash_add_rcu(threads_by_task, &thread->by_task, (unsigned long)current);
	raw_spin_unlock(&table_lock);
	return thread;
}

/* Return: whoever the caller acts for, which is valid during this ioctl; or an error pointer. */
struct so_owner *so_owner_register(void)
{
	struct so_thread *thread = so_thread_register();

	return IS_ERR(thread) ? ERR_CAST(thread) : so_acting_owner(thread);
}

/* As so_owner_del(), for the caller itself. */
void so_thread_unregister(struct so_thread *thread)
{
	raw_spin_lock(&table_lock);
	hash_del_rcu(&thread->by_task);
	raw_spin_unlock(&table_lock);
	so_owner_del(&thread->owner);
}

bool so_thread_in_process(u64 id, struct task_struct *task)
{
	struct so_thread *thread;
	bool same;

	rcu_read_lock();
	thread = so_thread_find(id);
	same = thread && same_thread_group(thread->owner.task, task);
	rcu_read_unlock();
	return same;
}

void __init so_owner_init(void)
{
	get_random_bytes(&id_key, sizeof(id_key));
}
