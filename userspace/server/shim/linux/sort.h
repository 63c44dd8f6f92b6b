/* SPDX-License-Identifier: GPL-2.0 */
/* Sorting. */
#ifndef SHIM_LINUX_SORT_H
#define SHIM_LINUX_SORT_H

#include <linux/kernel.h>

void sort_r(void *base, size_t count, size_t size,
	    int (*compare)(const void *a, const void *b, const void *arg),
	    void (*exchange)(void *a, void *b, int size, const void *arg), const void *arg);

#endif /* SHIM_LINUX_SORT_H */
