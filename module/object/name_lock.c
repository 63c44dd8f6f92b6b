// SPDX-License-Identifier: GPL-2.0
/*
 * A lock on a name, held while its object is being made. A creator can be held up for
 * long, by reclaim in its own cgroup, so the lock excludes only the same user's creators.
 * Other users have their own quotas, and the registry settles a race with them.
 */
#include <linux/nsproxy.h>
#include <linux/sched/signal.h>
#include <linux/wait.h>

#include "account.h"

static bool is_locked(const struct so_name_lock *wanted)
{
	struct so_name_lock *other;

	lockdep_assert_held(&wanted->account->names_lock);
	list_for_each_entry(other, &wanted->account->locked_names, node) {
		if (other->ns == wanted->ns && !strcmp(other->name, wanted->name))
			return true;
	}
	return false;
}

static bool trylock(struct so_name_lock *lock)
{
	bool free;

	spin_lock(&lock->account->names_lock);
	free = !is_locked(lock);
	if (free)
		list_add(&lock->node, &lock->account->locked_names);
	spin_unlock(&lock->account->names_lock);
	return free;
}

/**
 * so_lock_name() - become the user's only creator of a name
 * @lock: filled in
 * @account: the caller's
 * @name: must outlast the lock
 *
 * Return: 0, or -ERESTARTNOINTR: an open never fails for a signal.
 */
int so_lock_name(struct so_name_lock *lock, struct so_account *account, const char *name)
{
	lock->ns = current->nsproxy->ipc_ns;
	lock->account = account;
	lock->name = name;
	return wait_event_interruptible(account->name_unlocked, trylock(lock)) ? -ERESTARTNOINTR :
										 0;
}

void so_unlock_name(struct so_name_lock *lock)
{
	spin_lock(&lock->account->names_lock);
	list_del(&lock->node);
	spin_unlock(&lock->account->names_lock);
	wake_up_all(&lock->account->name_unlocked);
}
