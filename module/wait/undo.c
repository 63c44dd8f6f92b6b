// SPDX-License-Identifier: GPL-2.0
/*
 * Undoing an update of a lock's data. The model is libpmemobj's undo log.
 *
 * The owner writes an entry, raises "logged", and only then changes the data. It commits by
 * clearing "logged", before it releases the word. So at whatever instruction it dies, putting
 * back the logged bytes, newest first, gives the data of the last commit. Doing that twice
 * gives the same, so the owner may also die in a rollback of its own.
 *
 * A visit that finds a dead owner with a log does not release the lock. It puts UNDOER in the
 * word, so to every waiter, poller and fast path the lock is simply held. The copying goes in
 * steps, outside the spinlock, and the last step ends in the visit that releases the lock.
 *
 * Anyone may take the next step, since the cursor is the object's: whoever waits for the lock,
 * and a job that sees to it when nobody does. A step is short, holds a mutex that lends
 * priority, and cannot be cut off. So it does not matter who is killed between two of them.
 */
#include <linux/sched/signal.h>
#include <linux/sizes.h>

#include "object/data.h"
#include "undo.h"

#include "internal/log.h"

/* It is in no table, so it counts as dead, and no call can act for it. */
#define UNDOER SYNCOBJ_WORD_OWNER

/* A step copies about this much. Finding an entry's pages costs as much as ENTRY_BYTES more. */
#define STEP_BYTES  SZ_256K
#define ENTRY_BYTES 256

/* For &so_kind.init. The last three arguments are those of struct so_undo. */
void so_undo_init(struct so_object *obj, struct so_undo *undo, u64 *word, u32 *logged, u32 *mark)
{
	if (!(obj->shape.flags & SYNCOBJ_ROLLBACK))
		return;
	*undo = (struct so_undo){ .word = word, .logged = logged, .mark = mark };
	rt_mutex_init(&undo->lock);
	to_waitable(obj)->undo = undo;
}

static u32 log_capacity(const struct so_data *data)
{
	return data->log.size / SO_LOG_UNIT;
}

/* Return: false if the log is damaged. */
static bool next_entry(struct so_data *data, struct so_undo_cursor *cursor)
{
	const struct syncobj_saved *last = NULL;

	if (cursor->logged <= log_capacity(data))
		last = so_area_at(&data->log, (cursor->logged - 1) * SO_LOG_UNIT);
	return last && so_log_pop(&cursor->logged, last, data->bytes.size, &cursor->entry);
}

/* One step. Return: 0 if that was all; -EAGAIN; or -EIO if the rest of the log is damaged. */
static int put_back_some(struct so_data *data, struct so_undo_cursor *cursor)
{
	struct syncobj_saved *entry = &cursor->entry;

	for (u32 spent = 0, chunk; entry->length || cursor->logged; spent += chunk + ENTRY_BYTES) {
		if (spent >= STEP_BYTES)
			return -EAGAIN;
		if (!entry->length && !next_entry(data, cursor))
			return -EIO;
		chunk = min_t(u32, entry->length, STEP_BYTES);
		entry->length -= chunk;
		so_area_copy(&data->bytes, entry->offset + entry->length, &data->log,
			     cursor->logged * SO_LOG_UNIT + entry->length, chunk);
	}
	return 0;
}

/* The count is read once, so nobody can prolong the rollback. */
static void begin_rollback(struct so_object *obj, u32 logged)
{
	struct so_undo *undo = to_waitable(obj)->undo;

	so_word_set(undo->word, UNDOER);
	undo->cursor = (struct so_undo_cursor){ .logged = logged };
	/* After the cursor. Pairs with so_undo_is_due(). */
	smp_store_release(&undo->due, true);
	so_counters(obj)->rollbacks += !!logged;
	so_visit_later(obj);
}

/**
 * so_owner_died() - deal with the death of a monitor's owner, or of a writer
 * @obj: locked, with the word shut
 * @role: what the dead owner held
 * @mark: the dead owner's mark, for a lock that does not roll back
 *
 * Return: true if the kind is to release the lock. If not, it asks again at each visit.
 */
bool so_owner_died(struct so_object *obj, u32 role, u32 *mark)
{
	struct so_undo *undo = to_waitable(obj)->undo;
	u32 logged;

	if (!undo || so_word_owner(undo->word) != UNDOER)
		so_count_death(obj, role);
	if (!undo) {
		WRITE_ONCE(*mark, 1);
		return true;
	}
	logged = so_data(obj) ? READ_ONCE(*undo->logged) : 0;
	/* A holder can die during a call for it, whose stores must not follow the release. */
	if (!undo->due && (logged || undo->in_use))
		begin_rollback(obj, logged);
	return !undo->due;
}

/* One visit, so that a real-time sleeper never finds the rollback over and the lock held. */
static void end_rollback(struct so_object *obj, int err)
{
	struct so_undo *undo = to_waitable(obj)->undo;

	spin_lock(&obj->lock);
	if (err)
		WRITE_ONCE(*undo->mark, 1);
	so_undo_commit(obj);
	WRITE_ONCE(undo->due, false);
	obj->kind->shut(obj);
	so_unlock(obj);
}

/*
 * A job does not wait for the mutex, whose owner might be starved. So whoever has had it
 * queues the job again, unless the object has lost its handles and its name.
 *
 *	unlock_log()			so_recover()
 *	  unlock			  the visit sets "due"
 *	  smp_mb()			  smp_mb()
 *	  is it due?			  try to lock
 */
static void unlock_log(struct so_object *obj)
{
	rt_mutex_unlock(&to_waitable(obj)->undo->lock);
	smp_mb(); /* see above */
	if (so_undo_is_due(obj) && !so_object_is_retired(obj))
		so_visit_later(obj);
}

/* Return: true if more is left. */
static bool step_and_unlock(struct so_object *obj)
{
	int err = 0;

	if (so_undo_is_due(obj)) {
		err = put_back_some(so_data(obj), &to_waitable(obj)->undo->cursor);
		if (err != -EAGAIN)
			end_rollback(obj, err);
	}
	unlock_log(obj);
	return err == -EAGAIN;
}

/* Take a step of a dead owner's rollback. Return: true if the caller could take another. */
bool so_undo_step(struct so_object *obj)
{
	bool more = !rt_mutex_lock_killable(&to_waitable(obj)->undo->lock) && step_and_unlock(obj);

	cond_resched();
	return more && !fatal_signal_pending(current);
}

/* What reaping does to an object. It takes one step at most, and leaves the rest to a job. */
void so_recover(struct so_object *obj)
{
	so_visit(obj);
	if (!so_undo_is_due(obj))
		return;
	smp_mb(); /* see unlock_log() */
	if (rt_mutex_trylock(&to_waitable(obj)->undo->lock))
		step_and_unlock(obj);
}

static bool is_own(struct so_undo *undo)
{
	u64 owner = so_word_owner(undo->word);

	return !undo->due && so_owner_is_current(owner) && so_owner_alive(owner);
}

/* Begin the owner's work on the log. Return: 0 with *@logged set, -EPERM or -EINTR. */
static int take_log(struct so_object *obj, u32 *logged)
{
	struct so_undo *undo = to_waitable(obj)->undo;
	bool own;

	/* Others must not get the mutex, or they could keep the owner waiting. */
	if (!so_owner_is_current(so_word_owner(undo->word)))
		return -EPERM;
	if (rt_mutex_lock_killable(&undo->lock))
		return -EINTR;
	spin_lock(&obj->lock);
	own = is_own(undo);
	undo->in_use = own;
	*logged = READ_ONCE(*undo->logged);
	spin_unlock(&obj->lock);
	if (!own)
		unlock_log(obj);
	return own ? 0 : -EPERM;
}

/* Return: 0; or -EPERM if the caller's holder was closed meanwhile, and the log is unchanged. */
static int release_log(struct so_object *obj, u32 logged)
{
	struct so_undo *undo = to_waitable(obj)->undo;
	bool own;

	spin_lock(&obj->lock);
	own = is_own(undo);
	if (own)
		WRITE_ONCE(*undo->logged, logged);
	undo->in_use = false;
	spin_unlock(&obj->lock);
	unlock_log(obj);
	return own ? 0 : -EPERM;
}

static int append(struct so_data *data, u32 *logged, struct syncobj_saved entry)
{
	u64 start = *logged * SO_LOG_UNIT, size = so_log_cost(entry.length) * SO_LOG_UNIT;
	struct syncobj_saved *last;
	int err;

	if (!so_log_has_room(*logged, entry.length, log_capacity(data)))
		return -ENOBUFS;
	err = so_area_populate(&data->log, start, size);
	if (err)
		return err;
	so_area_copy(&data->log, start, &data->bytes, entry.offset, entry.length);
	last = so_area_at(&data->log, start + size - SO_LOG_UNIT);
	*last = entry;
	*logged += so_log_cost(entry.length);
	return 0;
}

/* SYNCOBJ_IOC_SAVE. If it fails, nothing has changed. */
int so_undo_save(struct so_object *obj, u64 offset, u64 length)
{
	struct so_data *data = so_data(obj);
	u32 logged;
	int err;

	if (!data || !so_within(offset, length, data->bytes.size))
		return -EINVAL;
	err = take_log(obj, &logged);
	if (err)
		return err;
	if (length)
		err = append(data, &logged, (struct syncobj_saved){ offset, length });
	return release_log(obj, logged) ?: err;
}

/* A holder may outlive the caller, and would then commit whatever had been left half undone. */
static bool owner_is_dying(void)
{
	return fatal_signal_pending(current) && !so_thread_current()->acting_for;
}

/* SYNCOBJ_IOC_ROLLBACK. */
int so_undo_own(struct so_object *obj)
{
	struct so_undo_cursor cursor = {};
	struct so_data *data = so_data(obj);
	u32 logged;
	int err;

	if (!data)
		return so_owner_is_current(so_word_owner(to_waitable(obj)->undo->word)) ? 0 :
											  -EPERM;
	err = take_log(obj, &logged);
	if (err)
		return err;
	cursor.logged = logged;
	while ((err = put_back_some(data, &cursor)) == -EAGAIN) {
		if (owner_is_dying())
			return release_log(obj, logged) ?: -EINTR;
		cond_resched();
	}
	return release_log(obj, 0) ?: err;
}
