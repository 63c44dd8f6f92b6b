/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_WATCH_H
#define SO_WATCH_H

#include "object/ids.h"
#include "object/object.h"
#include "owner.h"

/**
 * struct so_watch - an object's subscription to one owner's death
 * @obj: constant, like @lasting; holds no reference, since the object unlinks its watches
 * @lasting: the owner asked for it, and it stays until either is gone
 * @owner: in whose list it is, or NULL; written under that owner's lock
 * @node: in that list
 * @by_id: in the object's tree, unless the id is 0; the object's lock, like the rest
 * @in_pool: unless it is @lasting
 * @listed: where the object's page tells the library of it, or NULL
 */
struct so_watch {
	struct so_object *obj;
	bool lasting;
	struct so_owner __rcu *owner;
	struct list_head node;
	struct so_id_node by_id;
	struct list_head in_pool;
	u64 *listed;
};

/**
 * struct so_watched - this layer's part of an object; the object's lock guards down to @calm
 * @obj: the part below
 * @pool_size: how many owners one visit may have to watch; constant
 * @pool: that many watches, from the first sleeper on; also read without the lock
 * @by_age: those, the one that has been needed least recently first
 * @by_id: the watches that are in use
 * @urgent: a real-time thread would be woken by a death
 * @calm: some watch has been linked while that was not so
 * @death_noted: the owner of a lasting watch may have died; see so_take_death_note()
 * @visit_queued: owns @visit_job; changed with xchg()
 * @visit_job: a visit that was left to its creator's account
 */
struct so_watched {
	struct so_object obj;
	u32 pool_size;
	struct so_watch *pool;
	struct list_head by_age;
	struct rb_root by_id;
	bool urgent;
	bool calm;
	int death_noted;
	int visit_queued;
	struct so_job visit_job;
};

static inline struct so_watched *to_watched(struct so_object *obj)
{
	return container_of(obj, struct so_watched, obj);
}

void so_watched_init(struct so_object *obj, u32 pool_size);
void so_watched_destroy(struct so_object *obj);
int so_watch_prepare(struct so_object *obj);
int so_watch_for_good(struct so_object *obj, struct so_owner *owner, u64 *slot);
void so_watch_alert(struct so_owner *owner, unsigned int nr_calm, unsigned int nr_urgent,
		    void (*alert)(struct so_object *obj));
struct so_object *so_watch_pop(struct so_owner *owner, bool *trusted);

/* These need the object locked. */
bool so_watch(struct so_object *obj, u64 id, u64 *slot);
void so_watch_hurry(struct so_object *obj);
bool so_take_death_note(struct so_object *obj);

/* reap.c */
void so_reap_init(void (*visit_fn)(struct so_object *obj), void (*alert_fn)(struct so_object *obj));
void so_visit_later(struct so_object *obj);
void so_announce_death(struct so_owner *owner);
void so_reap(struct so_owner *owner);
void so_reap_soon(struct so_thread *thread, bool killed);

static inline bool so_can_watch(struct so_object *obj)
{
	return !to_watched(obj)->pool_size || READ_ONCE(to_watched(obj)->pool);
}

/* If not, no death can concern its waiters. */
static inline bool so_has_watched(struct so_object *obj)
{
	return to_watched(obj)->pool;
}

/* In each visit, before it watches anyone for the sake of its sleepers. */
static inline void so_watch_set_urgent(struct so_object *obj, bool urgent)
{
	to_watched(obj)->urgent = urgent;
	if (unlikely(urgent) && to_watched(obj)->calm)
		so_watch_hurry(obj);
}

static inline bool so_death_is_noted(struct so_object *obj)
{
	return READ_ONCE(to_watched(obj)->death_noted);
}

/* pthread_join() reports a death a moment before the dying thread notes it. */
static inline void so_suspect_death(struct so_object *obj)
{
	WRITE_ONCE(to_watched(obj)->death_noted, true);
}

#endif /* SO_WATCH_H */
