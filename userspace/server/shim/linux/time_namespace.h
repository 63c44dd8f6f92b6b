/* SPDX-License-Identifier: GPL-2.0 */
/* A client's monotonic clock may be ahead of the server's, or behind it. */
#ifndef SHIM_LINUX_TIME_NAMESPACE_H
#define SHIM_LINUX_TIME_NAMESPACE_H

#include <linux/sched.h>

struct timespec64 {
	ktime_t ns;
};

#define timespec64_to_ktime(time)  ((time).ns)
#define timens_add_monotonic(time) ((time)->ns += current->clock_offset)

#endif /* SHIM_LINUX_TIME_NAMESPACE_H */
