// SPDX-License-Identifier: GPL-2.0
/*
 * Names, and who may use them.
 *
 * An object is in the space of its creator's IPC namespace while it has handles
 * or a persistent name. A space exists while it has objects, and pins its
 * namespace, whose address is therefore a sound key.
 */
#include <linux/cred.h>
#include <linux/fs.h>
#include <linux/hashtable.h>
#include <linux/ipc_namespace.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/nsproxy.h>
#include <linux/slab.h>

#include "compat.h"
#include "name_lock.h"
#include "registry.h"

#define REAP_INTERVAL HZ

struct so_space {
	struct hlist_node node;
	struct ipc_namespace *ns;
	struct rb_root by_id;
	struct rb_root by_name;
	unsigned long persistent;
};

/* Guards the spaces, and the registry's fields of every object. */
static DEFINE_MUTEX(registry_lock);
static DEFINE_HASHTABLE(spaces, 8);
static u64 last_id;

static void reap_spaces(struct work_struct *work);
static DECLARE_DELAYED_WORK(reaper, reap_spaces);

static struct so_space *current_space(void)
{
	struct ipc_namespace *ns = current->nsproxy->ipc_ns;
	struct so_space *space;

	lockdep_assert_held(&registry_lock);
	hash_for_each_possible(spaces, space, node, (unsigned long)ns) {
		if (space->ns == ns)
			return space;
	}
	return NULL;
}

/* put_ipc_ns() is not exported. Without CONFIG_IPC_NS there are no operations. */
static struct so_space *space_create(void)
{
	struct so_space *space = kzalloc(sizeof(*space), GFP_KERNEL_ACCOUNT);

	if (!space)
		return NULL;
	space->ns = current->nsproxy->ipc_ns;
	if (IS_ENABLED(CONFIG_IPC_NS))
		space->ns->ns.ops->get(current);
	hash_add(spaces, &space->node, (unsigned long)space->ns);
	return space;
}

static void space_free_if_empty(struct so_space *space)
{
	if (!RB_EMPTY_ROOT(&space->by_id))
		return;
	hash_del(&space->node);
	if (IS_ENABLED(CONFIG_IPC_NS))
		space->ns->ns.ops->put(&space->ns->ns);
	kfree(space);
}

static bool space_needs_reaper(struct so_space *space)
{
	return space->persistent && space->ns->ns.inum != PROC_IPC_INIT_INO;
}

static bool space_capable(struct so_space *space)
{
	return ns_capable(space->ns->user_ns, CAP_IPC_OWNER);
}

static bool mode_allows(struct so_object *obj, umode_t wanted)
{
	umode_t granted = obj->mode;

	if (uid_eq(current_fsuid(), obj->uid))
		granted >>= 6;
	else if (in_group_p(obj->gid))
		granted >>= 3;
	return !(wanted & ~granted);
}

static bool may_access(struct so_object *obj, umode_t wanted)
{
	lockdep_assert_held(&registry_lock);
	return mode_allows(obj, wanted) || space_capable(obj->space);
}

static bool may_unlink(struct so_object *obj)
{
	return uid_eq(current_fsuid(), obj->uid) || space_capable(obj->space);
}

/* Whether the caller would find the object in a listing. */
bool so_registry_may_inspect(struct so_object *obj)
{
	bool allowed;

	mutex_lock(&registry_lock);
	allowed = obj->space && obj->space == current_space() && may_access(obj, MAY_READ);
	mutex_unlock(&registry_lock);
	return allowed;
}

static struct so_object *named(const struct rb_node *node)
{
	return rb_entry_safe((struct rb_node *)node, struct so_object, by_name);
}

static struct so_object *numbered(const struct rb_node *node)
{
	return rb_entry_safe((struct rb_node *)node, struct so_object, by_id);
}

static int compare_name(const void *name, const struct rb_node *node)
{
	return strcmp(name, named(node)->name);
}

static bool name_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_name(named(a)->name, b) < 0;
}

static bool id_less(struct rb_node *a, const struct rb_node *b)
{
	return numbered(a)->id < numbered(b)->id;
}

/* Every later object matches, so that rb_find_first() gives the next one. */
static int compare_after(const void *id, const struct rb_node *node)
{
	return numbered(node)->id <= *(const u64 *)id;
}

static struct so_object *lookup(const char *name)
{
	struct so_space *space = current_space();

	return space ? named(rb_find(name, &space->by_name, compare_name)) : NULL;
}

static int publish(struct so_object *obj)
{
	obj->space = current_space() ?: space_create();
	if (!obj->space)
		return -ENOMEM;
	obj->id = ++last_id;
	rb_add(&obj->by_id, &obj->space->by_id, id_less);
	if (*obj->name)
		rb_add(&obj->by_name, &obj->space->by_name, name_less);
	return 0;
}

static void persist(struct so_object *obj)
{
	obj->persistent = true;
	obj->space->persistent++;
	so_object_get(obj);
	__module_get(THIS_MODULE);
	if (space_needs_reaper(obj->space))
		schedule_delayed_work(&reaper, REAP_INTERVAL);
}

/* Return: true if the caller now has the name's reference, to put once unlocked. */
static bool drop_name(struct so_object *obj)
{
	struct so_space *space = obj->space;
	bool persistent = obj->persistent;

	lockdep_assert_held(&registry_lock);
	if (!RB_EMPTY_NODE(&obj->by_name)) {
		rb_erase(&obj->by_name, &space->by_name);
		RB_CLEAR_NODE(&obj->by_name);
	}
	if (persistent) {
		obj->persistent = false;
		space->persistent--;
		module_put(THIS_MODULE);
	}
	if (!obj->handles) {
		rb_erase(&obj->by_id, &space->by_id);
		obj->space = NULL;
		space_free_if_empty(space);
	}
	return persistent;
}

/* An opener that would not create may leave a size 0, to accept any. */
static bool size_agrees(const struct so_open *open, u32 asked, u32 actual)
{
	return asked == actual || (!asked && !(open->flags & SYNCOBJ_CREATE));
}

/* Whether another user got to the name first, and lets in more than @mode would. */
static bool is_squatter(struct so_object *obj, umode_t mode)
{
	const umode_t use = MAY_READ | MAY_WRITE;

	if (uid_eq(current_fsuid(), obj->uid))
		return false;
	/* To a caller who gets in only by a capability, the owner is one of the others. */
	return (obj->mode & ~mode & 0666) || (!mode_allows(obj, use) && (mode & use) != use);
}

static int check_existing(struct so_object *obj, const struct so_open *open)
{
	const struct so_shape *shape = &open->shape;

	if (open->flags & SYNCOBJ_EXCL)
		return -EEXIST;
	if (!may_access(obj, open->flags & SYNCOBJ_INSPECT ? MAY_READ : MAY_READ | MAY_WRITE))
		return -EACCES;
	if ((open->flags & SYNCOBJ_CREATE) && is_squatter(obj, open->mode))
		return -EACCES;
	if (!open->kind)
		return 0;
	if (shape->kind != obj->shape.kind)
		return -EPROTOTYPE;
	if (shape->flags != obj->shape.flags ||
	    !size_agrees(open, shape->msg_size, obj->shape.msg_size) ||
	    !(obj->kind->count_is_value || size_agrees(open, shape->count, obj->shape.count)))
		return -EPROTO;
	if ((open->flags & SYNCOBJ_PERSIST) && !obj->persistent && !may_unlink(obj))
		return -EPERM;
	return 0;
}

/* Open the object of that name, or else give the name to @fresh, if not NULL. */
static struct so_object *attach(const struct so_open *open, struct so_object *fresh)
{
	struct so_object *obj;
	int err = -ENOENT;

	mutex_lock(&registry_lock);
	obj = lookup(open->name);
	if (obj) {
		err = check_existing(obj, open);
	} else if (fresh) {
		obj = fresh;
		obj->creator = open->file;
		err = publish(obj);
	}
	if (!err) {
		obj->handles++;
		so_object_get(obj);
		if ((open->flags & SYNCOBJ_PERSIST) && !obj->persistent)
			persist(obj);
	}
	mutex_unlock(&registry_lock);
	return err ? ERR_PTR(err) : obj;
}

static struct so_object *attach_or_create(const struct so_open *open)
{
	struct so_object *obj = attach(open, NULL), *fresh;

	if (obj != ERR_PTR(-ENOENT))
		return obj;
	fresh = so_object_create(open->kind, &open->shape, open->name, open->mode);
	if (IS_ERR(fresh))
		return fresh;
	obj = attach(open, fresh);
	so_object_put(fresh);
	return obj;
}

/**
 * so_registry_open() - find or create an object, and count a handle to it
 * @open: the request
 *
 * An object is made outside the lock, which clearing 256 MiB would hold too long.
 * Its name is locked meanwhile, or every racing creator would pay for a copy.
 *
 * Return: a reference for so_registry_close() to drop, or an error pointer.
 */
struct so_object *so_registry_open(const struct so_open *open)
{
	struct so_name_lock lock;
	struct so_object *obj;
	int err;

	if (!*open->name)
		return attach_or_create(open);
	obj = attach(open, NULL);
	if (obj != ERR_PTR(-ENOENT) || !(open->flags & SYNCOBJ_CREATE))
		return obj;
	err = so_lock_name(&lock, open->name);
	if (err)
		return ERR_PTR(err);
	obj = attach_or_create(open);
	so_unlock_name(&lock);
	return obj;
}

void so_registry_close(struct so_object *obj, struct file *file)
{
	mutex_lock(&registry_lock);
	if (obj->creator == file)
		obj->creator = NULL;
	if (!--obj->handles && !obj->persistent)
		drop_name(obj);
	mutex_unlock(&registry_lock);
	so_object_put(obj);
}

int so_registry_unlink(const char *name)
{
	struct so_object *obj;
	bool put = false;
	int err = 0;

	mutex_lock(&registry_lock);
	obj = lookup(name);
	if (!obj)
		err = -ENOENT;
	else if (!may_unlink(obj))
		err = -EPERM;
	else
		put = drop_name(obj);
	mutex_unlock(&registry_lock);
	if (put)
		so_object_put(obj);
	return err;
}

/* Return: a reference to the first object past an id that the caller may inspect. */
struct so_object *so_registry_next(u64 after)
{
	struct so_object *obj = NULL;
	struct so_space *space;

	mutex_lock(&registry_lock);
	space = current_space();
	if (space)
		obj = numbered(rb_find_first(&after, &space->by_id, compare_after));
	if (obj && !mode_allows(obj, MAY_READ) && !space_capable(space)) {
		while (obj && !mode_allows(obj, MAY_READ)) {
			obj = numbered(rb_next(&obj->by_id));
			cond_resched();
		}
	}
	if (obj)
		so_object_get(obj);
	mutex_unlock(&registry_lock);
	return obj;
}

/* Return: the registry's part of &syncobj_info.flags; @file may be NULL. */
u32 so_registry_flags(struct so_object *obj, struct file *file)
{
	u32 flags = 0;

	mutex_lock(&registry_lock);
	if (obj->persistent)
		flags |= SYNCOBJ_PERSIST;
	if (file && obj->creator == file)
		flags |= SYNCOBJ_CREATED;
	if (*obj->name && RB_EMPTY_NODE(&obj->by_name))
		flags |= SYNCOBJ_UNLINKED;
	mutex_unlock(&registry_lock);
	return flags;
}

/* Return: the reference that one name of a dead namespace held, or NULL. */
static struct so_object *reap_one(void)
{
	struct so_object *obj;
	struct so_space *space;
	int bucket;

	hash_for_each(spaces, bucket, space, node) {
		if (!space_needs_reaper(space))
			continue;
		if (so_ns_users(&space->ns->ns) > 1) {
			schedule_delayed_work(&reaper, REAP_INTERVAL);
			continue;
		}
		/* Nobody can look up a name here again, so every one may go. */
		do {
			obj = named(space->by_name.rb_node);
		} while (!drop_name(obj));
		return obj;
	}
	return NULL;
}

/* Nothing announces that a namespace has lost its last task, so this polls. */
static void reap_spaces(struct work_struct *work)
{
	for (;;) {
		struct so_object *obj;

		mutex_lock(&registry_lock);
		obj = reap_one();
		mutex_unlock(&registry_lock);
		if (!obj)
			return;
		so_object_put(obj);
		cond_resched();
	}
}

void so_registry_exit(void)
{
	cancel_delayed_work_sync(&reaper);
}
