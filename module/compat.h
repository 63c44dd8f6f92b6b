/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between kernels. Distributions backport, so Kbuild looks in the kernel's
 * headers for each SO_HAVE_ feature.
 */
#ifndef SO_COMPAT_H
#define SO_COMPAT_H

#include <linux/hrtimer.h>
#include <linux/mm.h>
#include <linux/ns_common.h>
#include <linux/proc_ns.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 1, 0)
#error "syncobj needs Linux 6.1 or later"
#endif

#ifndef CONFIG_64BIT
#error "syncobj needs a 64-bit kernel: it shares 64-bit atomics with user space"
#endif

#ifndef CONFIG_TRACEPOINTS
#error "syncobj needs CONFIG_TRACEPOINTS to learn of a thread's death"
#endif

#ifndef SO_HAVE_VM_FLAGS_SET
static inline void vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
}

#define vm_flags_set(vma, flags) vm_flags_mod(vma, flags, 0)
#endif

#ifndef SO_HAVE_HRTIMER_SETUP
static inline void hrtimer_setup(struct hrtimer *timer,
				 enum hrtimer_restart (*function)(struct hrtimer *timer),
				 clockid_t clock, enum hrtimer_mode mode)
{
	hrtimer_init(timer, clock, mode);
	timer->function = function;
}
#endif

/* As &sched_attr.sched_runtime. */
static inline u64 so_custom_slice(struct task_struct *task)
{
#ifdef SO_HAVE_CUSTOM_SLICE
	if (READ_ONCE(task->se.custom_slice))
		return READ_ONCE(task->se.slice);
#endif
	return 0;
}

#ifdef SO_HAVE_SHMEM_VMA_FLAGS
#define SO_NO_SHMEM_FLAGS ((vma_flags_t){})
#else
#define SO_NO_SHMEM_FLAGS 0
#endif

#ifdef SO_HAVE_ASSIGN_STR_SOURCE
#define so_assign_str(field, source) __assign_str(field, source)
#else
#define so_assign_str(field, ...) __assign_str(field)
#endif

#ifndef SO_HAVE_EXIT_GROUP_DEAD
#define SO_EXIT_PROBE_ARGS void *data, struct task_struct *task
#else
#define SO_EXIT_PROBE_ARGS void *data, struct task_struct *task, bool group_dead
#endif

static inline unsigned int so_ns_users(struct ns_common *ns)
{
#ifndef SO_HAVE_NS_REF
	return refcount_read(&ns->count);
#else
	return refcount_read(&ns->__ns_ref);
#endif
}

#endif /* SO_COMPAT_H */
