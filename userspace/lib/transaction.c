// SPDX-License-Identifier: MIT
/* Updates of a lock's data that are rolled back unless they are told to commit. */
#include "monitor.h"

static bool acquired(int ret)
{
	return !ret || ret == -EOWNERDEAD;
}

static int release(struct syncobj *lock)
{
	return lock->kind == SYNCOBJ_KIND_MONITOR ? syncobj_monitor_leave(lock) :
						    syncobj_rwlock_unlock(lock);
}

/*
 * The caller is inside @mon. If it was already, a rollback would undo the first half of the
 * outer level's update, and that level would go on to commit the second.
 */
static int check_outermost(struct syncobj *mon)
{
	struct syncobj_state state;
	int err;

	if (so_monitor_is_own(mon))
		return READ_ONCE(mon->monitor->nesting) ? -EDEADLK : 0;
	err = syncobj_query(mon, &state, NULL, 0);
	if (err < 0)
		return err;
	return state.value > 1 ? -EDEADLK : 0;
}

static int enter_outermost(struct syncobj *mon, int64_t timeout_ns)
{
	int ret = syncobj_monitor_enter(mon, timeout_ns);
	int err = acquired(ret) ? check_outermost(mon) : 0;

	if (err)
		syncobj_monitor_leave(mon);
	return err ?: ret;
}

static int take(struct syncobj *lock, int64_t timeout_ns)
{
	if (!lock)
		return -EINVAL;
	if (lock->kind != SYNCOBJ_KIND_MONITOR && lock->kind != SYNCOBJ_KIND_RWLOCK)
		return -EPROTOTYPE;
	if (!(lock->flags & SYNCOBJ_ROLLBACK))
		return -EINVAL;
	return lock->kind == SYNCOBJ_KIND_MONITOR ? enter_outermost(lock, timeout_ns) :
						    syncobj_rwlock_write(lock, timeout_ns);
}

int syncobj_transaction_begin(struct syncobj_transaction *tx, struct syncobj *lock,
			      int64_t timeout_ns)
{
	if (!tx)
		return -EINVAL;
	tx->err = take(lock, timeout_ns);
	tx->held = acquired(tx->err) ? lock : NULL;
	return tx->err;
}

int syncobj_transaction_commit(struct syncobj_transaction *tx)
{
	struct syncobj *lock;
	int doom, err;

	if (!tx)
		return -EINVAL;
	lock = tx->held;
	if (!lock)
		return acquired(tx->err) ? -EPERM : tx->err;
	tx->held = NULL;
	doom = so_doom_of(lock);
	if (doom)
		syncobj_rollback(lock);
	err = release(lock);
	return doom ?: err;
}

/* After a downgrade there is nothing to roll back, but still a lock to release. */
int syncobj_transaction_abort(struct syncobj_transaction *tx)
{
	int undone, released;

	if (!tx)
		return -EINVAL;
	if (!tx->held)
		return 0;
	undone = syncobj_rollback(tx->held);
	released = syncobj_transaction_commit(tx);
	return undone ?: released;
}
