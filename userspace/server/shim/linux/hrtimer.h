/* SPDX-License-Identifier: GPL-2.0 */
/* Only a boost starts a timer, and the server has no boosts. */
#ifndef SHIM_LINUX_HRTIMER_H
#define SHIM_LINUX_HRTIMER_H

#include <linux/ktime.h>

#define SO_HAVE_HRTIMER_SETUP

struct hrtimer {
};

#define hrtimer_cancel(timer) ((void)(timer))

#endif /* SHIM_LINUX_HRTIMER_H */
