// SPDX-License-Identifier: GPL-2.0
/* The module, and /dev/syncobj: where objects are opened, unlinked and listed. */
#include <linux/cdev.h>
#include <linux/cred.h>
#include <linux/major.h>
#include <linux/miscdevice.h>
#include <linux/module.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "wait/undo.h"

#define OPEN_FLAGS (SYNCOBJ_CREATE | SYNCOBJ_EXCL | SYNCOBJ_PERSIST | SYNCOBJ_INSPECT)

/* Room for a leading slash, the terminator, and one byte too many. */
#define NAME_BUFFER (SYNCOBJ_MAX_NAME + 3)

static const struct so_kind *const kinds[] = {
	&so_sem_kind,	 &so_permits_kind, &so_monitor_kind,
	&so_rwlock_kind, &so_queue_kind,   &so_event_kind,
};

static const struct so_kind *find_kind(const struct so_shape *shape)
{
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		u32 optional = kinds[i]->options | SYNCOBJ_ISOLATED | SYNCOBJ_FIFO;

		if (kinds[i]->kind == shape->kind &&
		    kinds[i]->selector == (shape->flags & ~optional))
			return kinds[i];
	}
	return NULL;
}

/* Return: the name, within @buffer, or an error pointer. */
static const char *read_name(char *buffer, u64 uname)
{
	long length = strncpy_from_user(buffer, u64_to_user_ptr(uname), NAME_BUFFER);
	const char *name = buffer;

	if (length < 0)
		return ERR_PTR(length);
	if (*name == '/') {
		name++;
		length--;
	}
	if (length > SYNCOBJ_MAX_NAME)
		return ERR_PTR(-ENAMETOOLONG);
	for (long i = 0; i < length; i++) {
		if ((u8)name[i] < ' ' || name[i] == 0x7f)
			return ERR_PTR(-EINVAL);
	}
	return length ? name : ERR_PTR(-EINVAL);
}

static bool open_args_valid(const struct syncobj_open_args *args)
{
	bool create = args->flags & SYNCOBJ_CREATE;

	if (memchr_inv(args->reserved, 0, sizeof(args->reserved)) || (args->mode & ~0777))
		return false;
	if (args->kind == SYNCOBJ_KIND_ANY)
		return args->name && !(args->flags & ~SYNCOBJ_INSPECT) && !args->count &&
		       !args->msg_size;
	if (args->flags & SYNCOBJ_INSPECT)
		return args->name && (args->flags & OPEN_FLAGS) == SYNCOBJ_INSPECT;
	if (!args->name)
		return !(args->flags & SYNCOBJ_PERSIST);
	return create || !(args->flags & SYNCOBJ_EXCL);
}

static long open_ioctl(struct syncobj_open_args __user *uargs, kgid_t gid)
{
	struct syncobj_open_args args;
	char buffer[NAME_BUFFER];
	struct so_open open;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	if (!open_args_valid(&args))
		return -EINVAL;

	open = (struct so_open){
		.shape = { args.kind, args.flags & ~OPEN_FLAGS, args.count, args.msg_size },
		.name = args.name ? read_name(buffer, args.name) : "",
		.flags = (args.flags & OPEN_FLAGS) | (args.name ? 0 : SYNCOBJ_CREATE),
		.mode = args.mode,
		.gid = gid,
		.create = so_create,
	};
	if (IS_ERR(open.name))
		return PTR_ERR(open.name);
	open.kind = find_kind(&open.shape);
	if (!open.kind && args.kind != SYNCOBJ_KIND_ANY)
		return -EINVAL;
	if (open.kind && open.kind->count_is_value)
		swap(open.value, open.shape.count);
	return so_file_open(&open);
}

static long open_in_group_ioctl(struct syncobj_group_args __user *uargs)
{
	struct syncobj_group_args args;
	kgid_t gid;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	gid = make_kgid(current_user_ns(), args.gid);
	if (!gid_valid(gid) || memchr_inv(args.reserved, 0, sizeof(args.reserved)))
		return -EINVAL;
	return open_ioctl(&uargs->open, gid);
}

/* It gives no handle, so the messages of a queue without a name stay private. */
static long shutdown_by_id_ioctl(const u64 __user *uid)
{
	struct so_handle handle = {};
	long ret;
	u64 id;

	if (get_user(id, uid))
		return -EFAULT;
	handle.obj = so_registry_get_own(id);
	if (IS_ERR(handle.obj))
		return PTR_ERR(handle.obj);
	ret = handle.obj->kind->ioctl(&handle, SYNCOBJ_IOC_QUEUE_SHUTDOWN, 0);
	so_object_put(handle.obj);
	return ret == -ENOTTY ? -EPROTOTYPE : ret;
}

static long unlink_ioctl(struct syncobj_unlink_args __user *uargs)
{
	struct syncobj_unlink_args args;
	char buffer[NAME_BUFFER];
	const char *name;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	if (args.reserved || !args.name)
		return -EINVAL;
	name = read_name(buffer, args.name);
	return IS_ERR(name) ? PTR_ERR(name) : so_registry_unlink(name);
}

static long usage_ioctl(struct syncobj_usage __user *uusage)
{
	struct syncobj_usage usage = {};

	so_quota_usage(&usage);
	return copy_to_user(uusage, &usage, sizeof(usage)) ? -EFAULT : 0;
}

static long device_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	void __user *uarg = (void __user *)arg;

	switch (cmd) {
	case SYNCOBJ_IOC_OPEN:
		return open_ioctl(uarg, INVALID_GID);
	case SYNCOBJ_IOC_OPEN_IN_GROUP:
		return open_in_group_ioctl(uarg);
	case SYNCOBJ_IOC_SHUTDOWN_BY_ID:
		return shutdown_by_id_ioctl(uarg);
	case SYNCOBJ_IOC_UNLINK:
		return unlink_ioctl(uarg);
	case SYNCOBJ_IOC_LIST:
		return so_query_ioctl(NULL, uarg);
	case SYNCOBJ_IOC_USAGE:
		return usage_ioctl(uarg);
	default:
		return so_thread_ioctl(file, cmd, uarg);
	}
}

static const struct file_operations device_fops = {
	.owner = THIS_MODULE,
	.open = nonseekable_open,
	.unlocked_ioctl = device_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "syncobj",
	.fops = &device_fops,
	.mode = 0666,
};

/*
 * misc_open() holds one mutex for all its devices, and a user can be preempted in there.
 * A cdev for our one minor is found before the one for all minors, and so bypasses it.
 */
static struct cdev direct;

static int __init device_init(void)
{
	int err = misc_register(&device);

	if (err)
		return err;
	cdev_init(&direct, &device_fops);
	direct.owner = THIS_MODULE;
	err = cdev_add(&direct, MKDEV(MISC_MAJOR, device.minor), 1);
	if (err)
		misc_deregister(&device);
	return err;
}

static int __init syncobj_init(void)
{
	int err;

	so_owner_init();
	so_reap_init(so_recover, so_alert);
	err = so_accounts_init();
	if (err)
		return err;
	err = so_death_init();
	if (err)
		goto no_probes;
	err = device_init();
	if (!err)
		return 0;
	so_death_exit();
no_probes:
	so_accounts_exit();
	return err;
}

static void __exit syncobj_exit(void)
{
	cdev_del(&direct);
	misc_deregister(&device);
	so_registry_exit();
	so_death_exit();
	so_accounts_exit();
}

module_init(syncobj_init);
module_exit(syncobj_exit);

MODULE_DESCRIPTION("Named semaphores, monitors, reader-writer locks, queues and events");
MODULE_LICENSE("GPL");
#ifdef SO_VERSION
MODULE_VERSION(SO_VERSION);
#endif
