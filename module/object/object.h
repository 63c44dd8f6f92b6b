/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_OBJECT_H
#define SO_OBJECT_H

#include <linux/kref.h>
#include <linux/rbtree.h>
#include <linux/spinlock.h>

#include "account.h"

#define SO_MAX_USERS 16

struct address_space;
struct file;
struct mm_struct;
struct page;
struct so_bill;
struct so_mapper;

/* What the openers of a name must agree on. */
struct so_shape {
	u32 kind;
	u32 flags;
	u32 count;
	u32 msg_size;
};

/* An object as one open file has it. @private is NULL unless &so_kind.attach has set it. */
struct so_handle {
	struct so_object *obj;
	void *private;
};

/**
 * struct so_open - a checked request to open
 * @kind: NULL for any
 * @shape: as asked for
 * @value: the first value, for a kind that has one in place of a count
 * @name: empty for an anonymous object
 * @flags: SYNCOBJ_CREATE, EXCL, PERSIST and INSPECT
 * @mode: permission bits
 * @gid: the group that the object must have; INVALID_GID for any, and the caller's if new
 * @create: makes the object, with the parts of every layer
 * @created: set if the call made the object
 */
struct so_open {
	const struct so_kind *kind;
	struct so_shape shape;
	u32 value;
	const char *name;
	u32 flags;
	umode_t mode;
	kgid_t gid;
	struct so_object *(*create)(const struct so_open *open, struct so_account *account);
	bool created;
};

/**
 * struct so_object - the first part of every object
 * @kind: for the layers above; constant, like every field down to @destroy
 * @pages: the state that user space may map
 * @bytes: its size
 * @shape: the only source of bounds for an index into @pages
 * @id: see struct syncobj_info
 * @name: empty if anonymous
 * @uid: its creator
 * @gid: group
 * @mode: permission bits
 * @account: who pays for it, but for what is in @bills
 * @charged: how many bytes
 * @mappings: see object.c
 * @destroy: clears up the other parts, which may still be zeroed
 * @ref: one for each handle, the name if persistent, and passing visitors
 * @lock: guards the words in @pages while they are shut, and all down to @users
 * @retries: spent during this visit; see so_word_update()
 * @data: what a lock carries, or NULL; set once, and read with so_data()
 * @bills: who pays for what it has gained since its creation
 * @nr_users: also read without the lock
 * @users: who has used the object, and so trusts what its words say
 * @space: registry lock, like every later field
 * @by_id: in @space
 * @by_name: in @space, or cleared
 * @handles: open files
 * @persistent: the name holds a reference
 * @retired: it has left @space, and its quota is released
 *
 * It is the start of a struct so_watched, that of a struct so_waitable, and that of the kind's
 * own structure. Each of those belongs to one layer, and the others use that layer's functions.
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
	struct so_account *account;
	size_t charged;
	struct so_mappings *mappings;
	void (*destroy)(struct so_object *obj);

	struct kref ref;
	spinlock_t lock; /* see above */
	u32 retries;
	struct so_data *data;
	struct so_bill *bills;
	u32 nr_users;
	kuid_t users[SO_MAX_USERS];

	struct so_space *space;
	struct rb_node by_id;
	struct rb_node by_name;
	unsigned long handles;
	bool persistent;
	bool retired;
};

struct so_object *so_object_create(const struct so_open *open, struct so_account *account,
				   size_t size, size_t mapped, size_t later,
				   void (*destroy)(struct so_object *obj));
void so_object_retire(struct so_object *obj);
void so_object_put(struct so_object *obj);
void so_object_add_user(struct so_object *obj);
bool so_object_trusted_by(struct so_object *obj, kuid_t uid);

struct page *so_object_page(struct so_object *obj, pgoff_t index);
struct address_space *so_object_mapping(struct so_object *obj, struct file *file);
struct so_mapper *so_object_add_mapper(struct so_object *obj, struct mm_struct *mm);
void so_object_del_mapper(struct so_object *obj, struct so_mapper *mapper);
bool so_object_mapped_by(struct so_object *obj, struct task_struct *task);

static inline struct so_object *so_object_get(struct so_object *obj)
{
	kref_get(&obj->ref);
	return obj;
}

static inline struct so_object *so_object_tryget(struct so_object *obj)
{
	return kref_get_unless_zero(&obj->ref) ? obj : NULL;
}

static inline bool so_object_is_retired(struct so_object *obj)
{
	return READ_ONCE(obj->retired);
}

static inline struct syncobj_page_header *so_header(struct so_object *obj)
{
	return obj->pages;
}

#endif /* SO_OBJECT_H */
