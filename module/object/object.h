/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_OBJECT_H
#define SO_OBJECT_H

#include <linux/fs.h>
#include <linux/kref.h>
#include <linux/poll.h>
#include <linux/rbtree.h>
#include <linux/spinlock.h>
#include <linux/syncobj.h>
#include <linux/uidgid.h>
#include <linux/wait.h>

#include "account.h"
#include "internal/backoff.h"
#include "kind.h"

#define SO_MAX_LINES 5
#define SO_MAX_USERS 16

#define SO_POLL_IN  (EPOLLIN | EPOLLRDNORM)
#define SO_POLL_OUT (EPOLLOUT | EPOLLWRNORM)

struct so_boost;
struct so_data;
struct so_mapper;
struct so_owner;
struct so_space;
struct so_undo;
struct so_wait;

/**
 * struct so_watch - asks for an object to be looked at when an owner dies
 * @node: in the owner's list; the owner's lock
 * @owner: whose list, or NULL; written under the owner's lock
 * @obj: constant; holds no reference, since the object unlinks its watches
 * @robust: it belongs in a robust list; constant
 * @rt: the object had a real-time sleeper when it was linked; the object's lock
 */
struct so_watch {
	struct list_head node;
	struct so_owner __rcu *owner;
	struct so_object *obj;
	bool robust;
	bool rt;
};

/* Waiters in the order of service. Some want more than one unit, and some are real-time. */
struct so_line {
	struct list_head waiters;
	u32 count;
	u32 nr_multi_unit;
	u32 nr_rt;
};

/**
 * struct so_object - what every kind of object has
 * @kind: constant, like every field down to @account
 * @pages: the state that user space may map
 * @bytes: its size
 * @shape: the only source of bounds for an index into @pages
 * @id: see struct syncobj_info
 * @name: empty if anonymous
 * @uid: owner
 * @gid: group
 * @mode: permission bits
 * @nr_watches: length of @watches
 * @undo: how it recovers from a death, if it has SYNCOBJ_ROLLBACK; else NULL
 * @account: who pays for it, but not for @data
 * @ref: one for each handle, the name if persistent, and passing visitors
 * @lock: guards the words in @pages while they are shut, and all down to @users
 * @lines: those who want to take something
 * @observers: those who hold up nobody, and so are each looked at in every visit
 * @blocked_elsewhere: waits for all that some other object keeps waiting
 * @retries: spent during this visit; see so_word_update()
 * @gained: poll events that a release since so_lock() has renewed
 * @polled: what pollers last knew to be ready
 * @counters: contention
 * @robust: its entries in owners' robust lists, by owner
 * @lookout: the sleeper to alert after a death, or NULL; written under both locks
 * @lookout_rt: that is a real-time thread; likewise
 * @lookout_lock: lets a probe read those two
 * @boost: what it lends its owner, if it is a monitor that does; constant
 * @mappers: if so, the address spaces that map it
 * @data: what a lock carries, or NULL; set once, and read with so_data()
 * @nr_users: also read without the lock
 * @users: who has used the object, and so trusts what its words say
 * @watches: allocated by the first sleeper, with cmpxchg()
 * @unwatch: unlinks and frees @watches; set by whoever allocated them
 * @pollers: has its own lock
 * @visit_job: a visit that was left to its creator's account
 * @visit_queued: owns @visit_job; changed with xchg()
 * @mapping: lists the mappings of its files
 * @robust_died: one of those owners has died; see so_robust_test_and_clear()
 * @backoff: a hint, unguarded
 * @wake_ns: typical time from a wake-up to running; likewise
 * @space: registry lock, like every later field
 * @by_id: in @space
 * @by_name: in @space, or cleared
 * @handles: open files
 * @persistent: the name holds a reference
 * @retired: it has left @space, and its quota is released
 */
struct so_object {
	const struct so_kind *kind;
	void *pages;
	size_t bytes;
	struct so_shape shape;
	u64 id;
	const char *name;
	kuid_t uid;
	kgid_t gid;
	umode_t mode;
	u32 nr_watches;
	struct so_undo *undo;
	struct so_account *account;

	struct kref ref;
	spinlock_t lock; /* see above */
	struct so_line lines[SO_MAX_LINES];
	struct so_line observers;
	struct so_line blocked_elsewhere;
	u32 retries;
	__poll_t gained;
	__poll_t polled;
	struct syncobj_counters counters;
	struct rb_root robust;
	struct so_wait *lookout;
	bool lookout_rt;
	raw_spinlock_t lookout_lock; /* see above */
	struct so_boost *boost;
	struct list_head mappers;
	struct so_data *data;
	u32 nr_users;
	kuid_t users[SO_MAX_USERS];

	struct so_watch *watches;
	void (*unwatch)(struct so_object *obj);
	wait_queue_head_t pollers;
	struct so_job visit_job;
	int visit_queued;
	struct address_space mapping;
	int robust_died;
	struct so_backoff backoff;
	u32 wake_ns;

	struct so_space *space;
	struct rb_node by_id;
	struct rb_node by_name;
	unsigned long handles;
	bool persistent;
	bool retired;
};

struct so_object *so_object_create(struct so_account *account, const struct so_kind *kind,
				   const struct so_shape *shape, const char *name, umode_t mode);
void so_object_retire(struct so_object *obj);
void so_object_put(struct so_object *obj);
struct address_space *so_object_mapping(struct so_object *obj, struct file *file);
struct page *so_object_page(struct so_object *obj, pgoff_t index);
void so_object_add_user(struct so_object *obj);
struct so_mapper *so_object_add_mapper(struct so_object *obj, struct mm_struct *mm);
void so_object_del_mapper(struct so_object *obj, struct so_mapper *mapper);
bool so_object_mapped_by(struct so_object *obj, struct mm_struct *mm);
bool so_object_trusted_by(struct so_object *obj, kuid_t uid);

static inline struct so_object *so_object_get(struct so_object *obj)
{
	kref_get(&obj->ref);
	return obj;
}

static inline struct so_object *so_object_tryget(struct so_object *obj)
{
	return kref_get_unless_zero(&obj->ref) ? obj : NULL;
}

static inline struct syncobj_page_header *so_header(struct so_object *obj)
{
	return obj->pages;
}

static inline void so_line_init(struct so_line *line)
{
	*line = (struct so_line){ LIST_HEAD_INIT(line->waiters) };
}

#endif /* SO_OBJECT_H */
