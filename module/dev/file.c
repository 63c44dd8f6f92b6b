// SPDX-License-Identifier: GPL-2.0
/* The descriptor of an object. Its access was fixed, in f_mode, when it was opened. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/seq_file.h>

#include "compat.h"
#include "data.h"
#include "file.h"
#include "kinds/queue/members.h"
#include "msync.h"
#include "object/registry.h"
#include "owner/watch.h"
#include "pending.h"
#include "query.h"
#include "thread.h"
#include "wait/report.h"
#include "wait/wait.h"

static long info_ioctl(struct file *file, struct syncobj_info __user *uinfo)
{
	struct syncobj_info info;

	so_query_info(file->private_data, file, &info);
	return copy_to_user(uinfo, &info, sizeof(info)) ? -EFAULT : 0;
}

static long acquire_ioctl(struct file *file, struct syncobj_acquire_args __user *uargs)
{
	struct so_object *obj = file->private_data;
	struct syncobj_acquire_args args;
	struct so_timeout timeout;
	struct so_request req;
	long ret;

	if (copy_from_user(&args, uargs, sizeof(args)))
		return -EFAULT;
	if ((args.flags & ~SYNCOBJ_ACQUIRE_RECEIPT) || args.receipt || args.reserved)
		return -EINVAL;
	req = (struct so_request){ .mode = args.mode, .units = args.units, .file = file };
	ret = so_timeout_init(&timeout, &args.timeout) ?: obj->kind->prepare(obj, &req);
	if (ret)
		return ret;

	if (!obj->kind->try_take || !obj->kind->try_take(obj, req.units))
		ret = so_wait_one(obj, &req, &timeout);
	/* It is acquired either way, so a fault here cannot be reported. */
	if (ret >= 0 && (args.flags & SYNCOBJ_ACQUIRE_RECEIPT))
		put_user(1, &uargs->receipt);
	return so_timeout_restart(&timeout, &uargs->timeout, ret);
}

/* Return: a descriptor, not yet installed, and in @file a file that has no object yet. */
static int new_descriptor(struct file **file, int access)
{
	int fd = get_unused_fd_flags(O_CLOEXEC);

	if (fd < 0)
		return fd;
	*file = anon_inode_getfile("[syncobj]", &so_object_fops, NULL, access);
	if (!IS_ERR(*file))
		return fd;
	put_unused_fd(fd);
	return PTR_ERR(*file);
}

/* @obj is the file's object, or the error that there was instead. Return: @fd, or that. */
static int finish_descriptor(int fd, struct file *file, struct so_object *obj)
{
	if (IS_ERR(obj)) {
		fput(file);
		put_unused_fd(fd);
		return PTR_ERR(obj);
	}
	file->private_data = obj;
	/* Every anonymous file starts with the same one, whose lock mmap() and munmap() take. */
	file->f_mapping = &obj->mapping;
	fd_install(fd, file);
	return fd;
}

static long attach_ioctl(struct file *parent, unsigned long side)
{
	struct so_object *obj = parent->private_data;
	struct file *file;
	int fd, err;

	if (side != SYNCOBJ_READ && side != SYNCOBJ_WRITE)
		return -EINVAL;
	fd = new_descriptor(&file, O_RDWR);
	if (fd < 0)
		return fd;
	err = so_member_add(obj, file, parent, side);
	return finish_descriptor(fd, file, err ? ERR_PTR(err) : obj);
}

static long object_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct so_object *obj = file->private_data;
	void __user *uarg = (void __user *)arg;

	switch (cmd) {
	case SYNCOBJ_IOC_INFO:
		return info_ioctl(file, uarg);
	case SYNCOBJ_IOC_QUERY:
		return so_query_ioctl(obj, file, uarg);
	}
	if (_IOC_TYPE(cmd) != SYNCOBJ_IOC_MAGIC || _IOC_NR(cmd) < _IOC_NR(SYNCOBJ_IOC_INFO))
		return so_thread_ioctl(file, cmd, uarg);
	if (!(file->f_mode & FMODE_WRITE))
		return -EACCES;
	if (cmd == SYNCOBJ_IOC_ACQUIRE)
		return acquire_ioctl(file, uarg);
	if (cmd == SYNCOBJ_IOC_BEGIN)
		return so_begin_ioctl(file, uarg);
	if (cmd == SYNCOBJ_IOC_DATA || cmd == SYNCOBJ_IOC_SAVE || cmd == SYNCOBJ_IOC_ROLLBACK)
		return so_data_ioctl(obj, cmd, arg);
	if (cmd == SYNCOBJ_IOC_QUEUE_ATTACH && obj->shape.kind == SYNCOBJ_KIND_QUEUE)
		return attach_ioctl(file, arg);
	return obj->kind->ioctl(obj, file, cmd, arg);
}

static __poll_t object_poll(struct file *file, poll_table *table)
{
	struct so_object *obj = file->private_data;
	__poll_t ready;

	/* A poller shuts everyone's fast path, which takes more than the right to look. */
	if (!(file->f_mode & FMODE_WRITE))
		return EPOLLERR;
	/* Even if memory is short: epoll asks again before it reports, but queues only once. */
	poll_wait(file, &obj->pollers, table);
	if (so_object_expect_sleepers(obj))
		return EPOLLERR;
	so_lock(obj);
	ready = obj->kind->poll(obj) | so_member_poll(obj, file);
	so_unlock(obj);
	return ready;
}

static vm_fault_t object_fault(struct vm_fault *vmf)
{
	vmf->page = so_object_page(vmf->vma->vm_file->private_data, vmf->pgoff);
	if (!vmf->page)
		return VM_FAULT_SIGBUS;
	get_page(vmf->page);
	return 0;
}

static void object_vm_open(struct vm_area_struct *vma)
{
	vma->vm_private_data = so_object_add_mapper(vma->vm_file->private_data, vma->vm_mm);
}

static void object_vm_close(struct vm_area_struct *vma)
{
	so_object_del_mapper(vma->vm_file->private_data, vma->vm_private_data);
}

static const struct vm_operations_struct object_vm_ops = {
	.open = object_vm_open,
	.close = object_vm_close,
	.fault = object_fault,
};

static int object_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct so_object *obj = file->private_data;

	if (!(file->f_mode & FMODE_WRITE))
		return -EACCES;
	if (vma->vm_pgoff == SO_MSYNC_PGOFF)
		return so_msync_mmap(file, vma);
	if (vma->vm_pgoff >= SO_DATA_PGOFF)
		return so_data_mmap(obj, vma);
	if (obj->shape.flags & SYNCOBJ_ISOLATED)
		return -EPERM;
	if (!(vma->vm_flags & VM_SHARED) || vma->vm_pgoff ||
	    vma_pages(vma) > obj->bytes >> PAGE_SHIFT)
		return -EINVAL;
	so_object_add_user(obj);
	vma_set_file(vma, so_member_base(obj, file));
	vm_flags_set(vma, VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_ops = &object_vm_ops;
	object_vm_open(vma);
	return 0;
}

static void object_show_fdinfo(struct seq_file *seq, struct file *file)
{
	struct so_object *obj = file->private_data;
	struct syncobj_state state = {};
	struct so_report report = { .state = &state };

	so_report(obj, &report);
	seq_printf(seq, "syncobj-id:\t%llu\n", obj->id);
	seq_printf(seq, "syncobj-kind:\t%s\n", obj->kind->name);
	seq_printf(seq, "syncobj-name:\t%s\n", obj->name);
	seq_printf(seq, "syncobj-value:\t%u\n", state.value);
	seq_printf(seq, "syncobj-holders:\t%u\n", state.holders);
	seq_printf(seq, "syncobj-waiters:\t%u\n", state.waiters);
	seq_printf(seq, "syncobj-owner-dead:\t%d\n", !!(state.flags & SYNCOBJ_STATE_OWNER_DEAD));
}

static int object_release(struct inode *inode, struct file *file)
{
	struct so_object *obj = file->private_data;
	struct file *base = obj ? so_member_del(obj, file) : NULL;

	if (base)
		fput(base);
	else if (obj)
		so_registry_close(obj, file);
	return 0;
}

const struct file_operations so_object_fops = {
	.owner = THIS_MODULE,
	.unlocked_ioctl = object_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.poll = object_poll,
	.mmap = object_mmap,
	.fsync = so_msync,
	.show_fdinfo = object_show_fdinfo,
	.release = object_release,
};

/**
 * so_file_open() - open an object and give the caller a descriptor for it
 * @open: the request, less its file
 *
 * The registry comes last, so that a failure never leaves a name behind.
 *
 * Return: the descriptor, or a negative errno.
 */
int so_file_open(struct so_open *open)
{
	bool inspect = open->flags & SYNCOBJ_INSPECT;
	int fd = new_descriptor(&open->file, inspect ? O_RDONLY : O_RDWR);
	struct so_object *obj;

	if (fd < 0)
		return fd;
	obj = so_registry_open(open);
	if (!IS_ERR(obj) && !inspect)
		so_object_add_user(obj);
	return finish_descriptor(fd, open->file, obj);
}
