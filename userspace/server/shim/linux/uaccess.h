/* SPDX-License-Identifier: GPL-2.0 */
/* The calling client's memory; see memory.c. */
#ifndef SHIM_LINUX_UACCESS_H
#define SHIM_LINUX_UACCESS_H

#include <linux/kernel.h>

unsigned long copy_from_user(void *to, const void __user *from, unsigned long size);
unsigned long copy_to_user(void __user *to, const void *from, unsigned long size);
long strncpy_from_user(char *to, const char __user *from, long size);
void *memdup_user(const void __user *from, size_t size);

#define u64_to_user_ptr(addr) ((void __user *)(uintptr_t)(addr))
#define get_user(x, ptr)      (copy_from_user(&(x), ptr, sizeof(*(ptr))) ? -EFAULT : 0)
#define put_user(x, ptr)                                                  \
	({                                                                \
		typeof(*(ptr)) value_ = (x);                              \
		copy_to_user(ptr, &value_, sizeof(value_)) ? -EFAULT : 0; \
	})

#endif /* SHIM_LINUX_UACCESS_H */
