// SPDX-License-Identifier: GPL-2.0
/*
 * A wait for an event loop: it has a place in an object's line, but no thread. Its
 * descriptor becomes readable once the object has been handed to it.
 */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "dev.h"
#include "wait/wait.h"

/**
 * struct pending - one such wait
 * @file: the object's, which it keeps open
 * @timeout: none
 * @wait: holds references to its task and its holder
 * @waiter: its place
 * @pollers: of its own descriptor
 * @on_close: in the holder's wait queue
 * @ended: it has left the line; set with xchg()
 */
struct pending {
	struct file *file;
	struct so_timeout timeout;
	struct so_wait wait;
	struct so_waiter waiter;
	wait_queue_head_t pollers;
	wait_queue_entry_t on_close;
	int ended;
};

/* The visit takes it out of the way of those behind it. */
static int holder_closed(wait_queue_entry_t *entry, unsigned int mode, int flags, void *key)
{
	struct pending *pending = container_of(entry, struct pending, on_close);

	so_visit_later(pending->waiter.obj);
	wake_up_poll(&pending->pollers, SO_POLL_IN);
	return 0;
}

/* Return: as an acquire; -EAGAIN if it had not been served, and now will not be. */
static long end(struct pending *pending)
{
	int ret;

	if (xchg(&pending->ended, true))
		return -EALREADY;
	ret = so_wait_leave(&pending->wait, -EAGAIN);
	return so_wait_cancelled(&pending->wait) &&
			       (ret < 0 || pending->waiter.obj->kind->gives_holds) ?
		       -ECANCELED :
		       ret;
}

static long pending_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	if (cmd == SYNCOBJ_IOC_BY_ADDRESS)
		return so_by_address_ioctl(file, (void __user *)arg);
	if (cmd != SYNCOBJ_IOC_END)
		return -ENOTTY;
	return arg ? -EINVAL : end(file->private_data);
}

static __poll_t pending_poll(struct file *file, poll_table *table)
{
	struct pending *pending = file->private_data;

	poll_wait(file, &pending->pollers, table);
	return so_wait_decided(&pending->wait) || so_wait_cancelled(&pending->wait) ? SO_POLL_IN :
										      0;
}

static void pending_free(struct pending *pending)
{
	kfree(pending->waiter.req.spare);
	kfree(pending);
}

static int pending_release(struct inode *inode, struct file *file)
{
	struct pending *pending = file->private_data;
	struct so_holder *holder = pending->wait.holder;
	struct so_object *obj = pending->waiter.obj;

	if (end(pending) >= 0 && obj->kind->give_back)
		obj->kind->give_back(obj, pending->waiter.req.units);
	if (holder) {
		remove_wait_queue(&holder->closed, &pending->on_close);
		so_owner_put(&holder->owner);
	}
	put_task_struct(pending->wait.task);
	fput(pending->file);
	pending_free(pending);
	return 0;
}

static const struct file_operations pending_fops = {
	.owner = THIS_MODULE,
	.unlocked_ioctl = pending_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.poll = pending_poll,
	.release = pending_release,
};

/* Everything that can fail comes before the wait begins, so that a failure takes nothing. */
static int prepare(struct pending *pending, struct so_object *obj, struct so_request *req)
{
	pending->timeout = so_timeout_in(KTIME_MAX);
	so_wait_init(&pending->wait, &pending->waiter, 1, &pending->timeout);
	/* A thread could not tell from when on it held a lock, and may be gone by then. */
	if ((obj->kind->gives_holds && !pending->wait.holder) || req->mode == SYNCOBJ_QUIET)
		return -EINVAL;
	return obj->kind->prepare(obj, req) ?: so_wait_add(&pending->wait, 0, obj, req);
}

static void begin(struct pending *pending, struct file *object_file)
{
	struct so_holder *holder = pending->wait.holder;

	pending->file = get_file(object_file);
	get_task_struct(pending->wait.task);
	init_waitqueue_head(&pending->pollers);
	if (holder) {
		so_owner_get(&holder->owner);
		init_waitqueue_func_entry(&pending->on_close, holder_closed);
		add_wait_queue(&holder->closed, &pending->on_close);
	}
	so_wait_begin(&pending->wait, &pending->pollers);
}

/* SYNCOBJ_IOC_BEGIN, on an object's file. Return: a descriptor, or a negative errno. */
long so_begin_ioctl(struct file *object_file, struct syncobj_begin_args __user *uargs)
{
	struct syncobj_begin_args args;
	struct pending *pending;
	struct so_request req;
	struct file *file;
	int fd;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	if (args.reserved)
		return -EINVAL;
	pending = kzalloc(sizeof(*pending), GFP_KERNEL_ACCOUNT);
	if (!pending)
		return -ENOMEM;
	req = (struct so_request){ .mode = args.mode,
				   .units = args.units,
				   .handle = so_file_handle(object_file) };
	fd = prepare(pending, req.handle->obj, &req) ?: get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0) {
		pending_free(pending);
		return fd;
	}
	file = anon_inode_getfile("[syncobj-wait]", &pending_fops, pending, O_RDONLY);
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		pending_free(pending);
		return PTR_ERR(file);
	}
	begin(pending, object_file);
	fd_install(fd, file);
	return fd;
}
