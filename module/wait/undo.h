/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_UNDO_H
#define SO_UNDO_H

#include <linux/rtmutex.h>

#include "visit.h"

/**
 * struct so_undo_cursor - how far a rollback has got
 * @logged: the elements of the log that are left, below the bytes of @entry
 * @entry: what is left of the entry in hand
 */
struct so_undo_cursor {
	u32 logged;
	struct syncobj_saved entry;
};

/**
 * struct so_undo - what a lock needs to undo an update
 * @word: names whoever may change the data; in the lock's page, like @logged and @mark
 * @logged: the elements of the log that are in use
 * @mark: the dead owner's mark
 * @lock: held to read or write the log. It comes before the object's lock.
 * @in_use: the owner's ioctl is working on the log; written under both locks
 * @due: a dead owner's update is still to be undone; set under the object's lock, and
 *	cleared under both
 * @cursor: of that rollback; set with @due, and then under @lock
 */
struct so_undo {
	u64 *word;
	u32 *logged;
	u32 *mark;
	struct rt_mutex lock;
	bool in_use;
	bool due;
	struct so_undo_cursor cursor;
};

void so_undo_init(struct so_object *obj, struct so_undo *undo, u64 *word, u32 *logged, u32 *mark);
bool so_owner_died(struct so_object *obj, u32 role, u32 *mark);
bool so_undo_step(struct so_object *obj);
void so_recover(struct so_object *obj);
int so_undo_save(struct so_object *obj, u64 offset, u64 length);
int so_undo_own(struct so_object *obj);

static inline bool so_rolls_back(struct so_object *obj)
{
	return to_waitable(obj)->undo;
}

static inline bool so_undo_is_due(struct so_object *obj)
{
	/* Pairs with begin_rollback(). */
	return to_waitable(obj)->undo && smp_load_acquire(&to_waitable(obj)->undo->due);
}

/* The object is locked, and its owner is giving it up. */
static inline void so_undo_commit(struct so_object *obj)
{
	if (to_waitable(obj)->undo)
		WRITE_ONCE(*to_waitable(obj)->undo->logged, 0);
}

/* A rollback ends in a visit, so it needs no watch. The lookout does not leave it to a job. */
static inline bool so_open_lock_word(struct so_object *obj, u64 *word, u32 routing)
{
	if (likely(!so_undo_is_due(obj)))
		return so_open_owner_word(obj, word, routing);
	so_word_open(word, SYNCOBJ_WORD_ROUTED);
	so_alert(obj);
	return true;
}

#endif /* SO_UNDO_H */
