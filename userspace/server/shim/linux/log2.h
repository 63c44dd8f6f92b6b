/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_LOG2_H
#define SHIM_LINUX_LOG2_H

/* @n is at least 2. */
static inline unsigned long roundup_pow_of_two(unsigned long n)
{
	return 2UL << (63 - __builtin_clzll(n - 1));
}

#endif /* SHIM_LINUX_LOG2_H */
