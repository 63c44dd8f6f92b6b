// SPDX-License-Identifier: GPL-2.0
/* The ioctls that open, close and act for a holder, and an inheritable one's descriptor. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/syncobj.h>
#include <linux/uaccess.h>

#include "dev.h"
#include "owner/watch.h"

static void close_and_put(struct so_holder *holder)
{
	so_holder_close(holder);
	so_owner_put(&holder->owner);
}

static int holder_release(struct inode *inode, struct file *file)
{
	close_and_put(file->private_data);
	return 0;
}

static long holder_file_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	if (cmd == SYNCOBJ_IOC_BY_ADDRESS)
		return so_by_address_ioctl(file, (void __user *)arg);
	if (cmd != SYNCOBJ_IOC_HOLDER_ADOPT)
		return -ENOTTY;
	if (arg)
		return -EINVAL;
	so_holder_adopt(file->private_data);
	return 0;
}

static const struct file_operations holder_fops = {
	.owner = THIS_MODULE,
	.unlocked_ioctl = holder_file_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.release = holder_release,
};

/* Return: the descriptor of an inheritable holder, else 0. */
static long open_ioctl(struct syncobj_holder_args __user *uargs)
{
	struct syncobj_holder_args args;
	struct so_holder *holder;
	int ret;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	if ((args.flags & ~SYNCOBJ_INHERITABLE) ||
	    memchr_inv(args.reserved, 0, sizeof(args.reserved)))
		return -EINVAL;
	holder = so_holder_open(args.flags);
	if (IS_ERR(holder))
		return PTR_ERR(holder);

	ret = put_user(holder->owner.id, &uargs->id);
	if (!ret && args.flags)
		ret = anon_inode_getfd("[syncobj-holder]", &holder_fops, holder,
				       O_RDWR | O_CLOEXEC);
	if (ret < 0)
		close_and_put(holder);
	else if (!args.flags)
		so_owner_put(&holder->owner);
	return ret;
}

static long close_ioctl(const u64 __user *uid)
{
	struct so_holder *holder;
	bool closed;
	u64 id;

	if (get_user(id, uid))
		return -EFAULT;
	holder = so_holder_get_plain(id);
	if (!holder)
		return -EPERM;
	closed = so_holder_close(holder);
	so_owner_put(&holder->owner);
	return closed ? 0 : -EPERM;
}

/* The file is not kept, so that closing its last copy ends a call that sleeps for it. */
static struct so_holder *get_inheritable(u64 fd)
{
	struct file *file = fd <= INT_MAX ? fget(fd) : NULL;
	struct so_holder *holder = ERR_PTR(-EBADF);

	if (!file)
		return holder;
	if (file->f_op == &holder_fops) {
		holder = file->private_data;
		so_owner_get(&holder->owner);
	}
	fput(file);
	return holder;
}

/* The call that would resume such a wait is refused, and the wait may owe a signal. */
static void abandon_cancelled_wait(struct so_thread *thread)
{
	struct so_parked *parked = thread->parked;

	if (parked && parked->holder && so_owner_has_died(&parked->holder->owner))
		parked->abandon(parked);
}

static long for_holder_ioctl(struct file *file, struct syncobj_for_holder_args __user *uargs)
{
	struct syncobj_for_holder_args args;
	struct so_thread *thread;
	struct so_holder *holder;
	long ret;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	thread = so_thread_register();
	if (IS_ERR(thread))
		return PTR_ERR(thread);
	if ((args.flags & ~SYNCOBJ_INHERITABLE) || args.reserved || thread->acting_for)
		return -EINVAL;
	holder = args.flags ? get_inheritable(args.holder) : so_holder_get_plain(args.holder);
	if (IS_ERR_OR_NULL(holder)) {
		abandon_cancelled_wait(thread);
		return holder ? PTR_ERR(holder) : -EPERM;
	}

	so_holder_adopt(holder);
	thread->acting_for = holder;
	ret = file->f_op->unlocked_ioctl(file, args.cmd, args.arg);
	thread->acting_for = NULL;
	so_owner_put(&holder->owner);
	return ret;
}

/* @file is the device, or an object's. */
long so_holder_ioctl(struct file *file, unsigned int cmd, void __user *uarg)
{
	switch (cmd) {
	case SYNCOBJ_IOC_HOLDER_OPEN:
		return open_ioctl(uarg);
	case SYNCOBJ_IOC_HOLDER_CLOSE:
		return close_ioctl(uarg);
	case SYNCOBJ_IOC_FOR_HOLDER:
		return for_holder_ioctl(file, uarg);
	default:
		return -ENOTTY;
	}
}
