// SPDX-License-Identifier: GPL-2.0
/*
 * A counting semaphore for a process that has no descriptor at all.
 *
 * POSIX lets a program close every descriptor, then fill its table or leave the device
 * behind in a chroot, and still post and wait. All that it has left is the mapping.
 * msync() is the call that reaches a file through its mapping and may sleep there. It
 * passes on nothing but a range, so each operation has a page of its own.
 */
#include <linux/sched/signal.h>

#include "compat.h"
#include "dev.h"
#include "kinds/kinds.h"
#include "wait/report.h"
#include "wait/wait.h"

static bool may_use(struct file *file)
{
	struct so_object *obj = so_file_object(file);

	return obj->kind == &so_sem_kind && (file->f_mode & FMODE_WRITE);
}

static vm_fault_t msync_fault(struct vm_fault *vmf)
{
	struct so_object *obj = so_file_object(vmf->vma->vm_file);

	if (vmf->pgoff != SO_MSYNC_PGOFF || (obj->shape.flags & SYNCOBJ_ISOLATED))
		return VM_FAULT_SIGBUS;
	vmf->page = so_object_page(obj, 0);
	get_page(vmf->page);
	return 0;
}

/* msync() goes area by area. In pieces, a sync of the whole mapping would post or take. */
static int msync_may_split(struct vm_area_struct *vma, unsigned long addr)
{
	return -EINVAL;
}

static const struct vm_operations_struct msync_vm_ops = {
	.fault = msync_fault,
	.may_split = msync_may_split,
};

int so_msync_mmap(struct file *file, struct vm_area_struct *vma)
{
	if (!may_use(file) || !(vma->vm_flags & VM_SHARED) || vma_pages(vma) != SYNCOBJ_MSYNC_PAGES)
		return -EINVAL;
	vm_flags_set(vma, VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_ops = &msync_vm_ops;
	return 0;
}

static int value_of(struct so_object *obj)
{
	struct syncobj_state state = {};
	struct so_report report = { .state = &state };

	so_report(obj, &report);
	return state.value;
}

static int take(struct so_object *obj, struct so_timeout *timeout)
{
	struct so_request req = { .mode = SYNCOBJ_TAKE, .units = 1 };

	return obj->kind->prepare(obj, &req) ?: so_wait_one(obj, &req, timeout);
}

static int try_take(struct so_object *obj)
{
	struct so_timeout timeout = { .clock = CLOCK_MONOTONIC, .try = true };

	return take(obj, &timeout);
}

/*
 * A restarted call cannot remember its deadline. Ending at a multiple of @period gives it
 * the same one again, so that frequent signals cannot prolong the wait for ever.
 */
static int take_within(struct so_object *obj, s64 period)
{
	struct so_timeout timeout = {
		.expires = round_up(ktime_get(), period),
		.clock = CLOCK_MONOTONIC,
		.started = true,
	};
	int ret = take(obj, &timeout);

	/* The caller is about to wait again, and would not learn that a handler has run. */
	return ret == -ETIMEDOUT && signal_pending(current) ? -ERESTARTSYS : ret;
}

/* &file_operations.fsync. Any range but one of the pages is refused, as it is by a pipe. */
int so_msync(struct file *file, loff_t start, loff_t end, int datasync)
{
	struct so_object *obj = so_file_object(file);

	if (!may_use(file) || !PAGE_ALIGNED(start) || end != (start | ~PAGE_MASK))
		return -EINVAL;
	switch ((start >> PAGE_SHIFT) - SO_MSYNC_PGOFF) {
	case SYNCOBJ_MSYNC_VALUE:
		return value_of(obj);
	case SYNCOBJ_MSYNC_POST:
		return obj->kind->ioctl(so_file_handle(file), SYNCOBJ_IOC_SEM_POST, 1);
	case SYNCOBJ_MSYNC_TRY:
		return try_take(obj);
	case SYNCOBJ_MSYNC_SHORT_WAIT:
		return take_within(obj, SYNCOBJ_MSYNC_SHORT_NS);
	case SYNCOBJ_MSYNC_LONG_WAIT:
		return take_within(obj, SYNCOBJ_MSYNC_LONG_NS);
	default:
		return -EINVAL;
	}
}
