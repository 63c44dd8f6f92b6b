// SPDX-License-Identifier: GPL-2.0
/* What each request does: the system calls of this small kernel. */
#include <linux/miscdevice.h>

#include "dev/dev.h"
#include "server.h"

static struct file *device;

int calls_init(void)
{
	device = anon_inode_getfile("", misc_device->fops, NULL, O_RDWR);
	return IS_ERR(device) ? PTR_ERR(device) : 0;
}

/* These name no object, so a thread that has joined may make them with no descriptor. */
static bool concerns_only_caller(unsigned int cmd)
{
	return cmd == SYNCOBJ_IOC_VERSION || cmd == SYNCOBJ_IOC_HOLDER_CLOSE;
}

static long do_ioctl(const struct so_message *request)
{
	bool bare = request->fd < 0 && concerns_only_caller(request->cmd);
	struct file *file = bare ? get_file(device) : fget(request->fd);
	long ret;

	if (!file)
		return -EBADF;
	ret = file->f_op->unlocked_ioctl(file, request->cmd, request->arg);
	fput(file);
	return ret;
}

static int map_file(struct file *file, u64 offset, u64 size)
{
	struct vm_area_struct vma = {
		.vm_file = file,
		.vm_flags = VM_SHARED,
		.vm_pgoff = offset >> PAGE_SHIFT,
		.pages = DIV_ROUND_UP(size, PAGE_SIZE),
	};
	int ret = file->f_op->mmap ? files_get_socket() : -ENODEV;

	ret = ret ?: file->f_op->mmap(file, &vma) ?: pages_memfd(so_file_object(file), offset);
	return ret < 0 ? ret : files_pass(ret);
}

static long do_map(const struct so_message *request)
{
	struct file *file = fget(request->fd);
	int ret;

	if (!file)
		return -EBADF;
	ret = map_file(file, request->arg, request->size);
	fput(file);
	return ret;
}

static long do_poll(const struct so_message *request)
{
	struct descriptor *descriptor = files_find(request->fd);

	if (!descriptor)
		return -EBADF;
	descriptor_show_readiness(descriptor);
	return 0;
}

long call_run(const struct so_message *request)
{
	switch (request->op) {
	case SO_OP_IOCTL:
		return do_ioctl(request);
	case SO_OP_MAP:
		return do_map(request);
	case SO_OP_POLL:
		return do_poll(request);
	default:
		return -EOPNOTSUPP;
	}
}
