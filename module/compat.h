/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between kernel versions. 6.1 and 6.12 are tested; the cases
 * for later kernels follow their published interfaces and are not.
 */
#ifndef SO_COMPAT_H
#define SO_COMPAT_H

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

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 10, 0)
#define so_assign_str(field, source) __assign_str(field, source)
#else
#define so_assign_str(field, ...) __assign_str(field)
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 16, 0)
#define SO_EXIT_PROBE_ARGS void *data, struct task_struct *task
#else
#define SO_EXIT_PROBE_ARGS void *data, struct task_struct *task, bool group_dead
#endif

static inline unsigned int so_ns_users(struct ns_common *ns)
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 18, 0)
	return refcount_read(&ns->count);
#else
	return refcount_read(&ns->__ns_ref);
#endif
}

#endif /* SO_COMPAT_H */
