// SPDX-License-Identifier: GPL-2.0
/*
 * The table of live threads.
 *
 * An id is never reused, and one that is not in the table is dead. So a thread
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

#define TABLE_BITS   13
#define ID_HALF_BITS 30
#define ID_ROUNDS    8

/* Raw, because a thread leaves the table from a tracepoint. */
static DEFINE_RAW_SPINLOCK(table_lock);
static DEFINE_HASHTABLE(threads_by_id, TABLE_BITS);
static DEFINE_HASHTABLE(threads_by_task, TABLE_BITS);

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
		if (thread->task == current)
			break;
	}
	rcu_read_unlock();
	return thread;
}

/**
 * so_thread_register() - the caller's record, made if need be
 *
 * A record pins the module, whose probes must be there when the thread dies.
 *
 * Return: the record, or an error pointer.
 */
struct so_thread *so_thread_register(void)
{
	struct so_thread *thread = so_thread_current();

	if (likely(thread))
		return thread;

	thread = kzalloc(sizeof(*thread), GFP_KERNEL_ACCOUNT);
	if (!thread)
		return ERR_PTR(-ENOMEM);
	thread->account = so_account_current();
	if (!thread->account) {
		kfree(thread);
		return ERR_PTR(-ENOMEM);
	}
	thread->id = new_id();
	thread->task = get_task_struct(current);
	raw_spin_lock_init(&thread->lock);
	INIT_LIST_HEAD(&thread->watches);
	INIT_LIST_HEAD(&thread->rt_watches);
	INIT_LIST_HEAD(&thread->boosts);
	INIT_LIST_HEAD(&thread->robust);
	rt_mutex_init(&thread->policy_lock);
	refcount_set(&thread->ref, 1);
	__module_get(THIS_MODULE);

	raw_spin_lock(&table_lock);
	hash_add_rcu(threads_by_id, &thread->by_id, thread->id);
	hash_add_rcu(threads_by_task, &thread->by_task, (unsigned long)current);
	raw_spin_unlock(&table_lock);
	return thread;
}

/**
 * so_thread_find() - look up an id, under rcu_read_lock()
 * @id: any value
 *
 * pthread_join() returns a little before the exit tracepoint fires, so a thread
 * that has begun to exit is dead already.
 *
 * Return: the thread if it is alive, else NULL.
 */
struct so_thread *so_thread_find(u64 id)
{
	struct so_thread *thread;

	hash_for_each_possible_rcu(threads_by_id, thread, by_id, id) {
		if (thread->id != id)
			continue;
		if (!READ_ONCE(thread->dead) && !(READ_ONCE(thread->task->flags) & PF_EXITING))
			return thread;
		break;
	}
	/*
	 * Whoever finds it dead goes on to read what it wrote. Pairs with so_thread_die(),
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
	alive = so_thread_find(id);
	rcu_read_unlock();
	return alive;
}

bool so_owner_is_current(u64 id)
{
	struct so_thread *thread = so_thread_current();

	return thread && thread->id == id;
}

bool so_owner_in_process(u64 id, struct task_struct *task)
{
	struct so_thread *thread;
	bool same;

	rcu_read_lock();
	thread = so_thread_find(id);
	same = thread && same_thread_group(thread->task, task);
	rcu_read_unlock();
	return same;
}

/* For the caller itself. Takes no lock, and may be repeated. */
void so_thread_die(struct so_thread *thread)
{
	/* Its last stores come before its death. Pairs with so_thread_find(). */
	smp_store_release(&thread->dead, true);
}

/* For the caller itself, once it is dead. Context: as so_thread_put(). */
void so_thread_unregister(struct so_thread *thread)
{
	smp_wmb(); /* its absence is a death too; pairs with so_thread_find() */
	raw_spin_lock(&table_lock);
	hash_del_rcu(&thread->by_id);
	hash_del_rcu(&thread->by_task);
	raw_spin_unlock(&table_lock);
}

static void thread_free_rcu(struct rcu_head *rcu)
{
	struct so_thread *thread = container_of(rcu, struct so_thread, rcu);

	put_task_struct(thread->task);
	kfree(thread->parked);
	kvfree(thread->cycle);
	kfree(thread);
}

/*
 * Unloading waits for probes and jobs, and then for the RCU callback.
 *
 * Context: any but an interrupt, including preemption off on PREEMPT_RT.
 */
void so_thread_put(struct so_thread *thread)
{
	if (!refcount_dec_and_test(&thread->ref))
		return;
	so_account_put(thread->account);
	call_rcu(&thread->rcu, thread_free_rcu);
	module_put(THIS_MODULE);
}

void __init so_owner_init(void)
{
	get_random_bytes(&id_key, sizeof(id_key));
}
