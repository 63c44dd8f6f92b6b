/* SPDX-License-Identifier: GPL-2.0 */
/* Time, in nanoseconds. */
#ifndef SHIM_LINUX_KTIME_H
#define SHIM_LINUX_KTIME_H

#include <linux/kernel.h>
#include <time.h>

typedef s64 ktime_t;

#define KTIME_MAX     S64_MAX
#define NSEC_PER_MSEC 1000000LL
#define NSEC_PER_SEC  1000000000LL

static inline ktime_t ktime_on(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * NSEC_PER_SEC + now.tv_nsec;
}

#define ktime_get()	 ktime_on(CLOCK_MONOTONIC)
#define ktime_get_real() ktime_on(CLOCK_REALTIME)

static inline ktime_t ktime_add_safe(ktime_t a, ktime_t b)
{
	ktime_t sum;

	return check_add_overflow(a, b, &sum) ? KTIME_MAX : sum;
}

#endif /* SHIM_LINUX_KTIME_H */
