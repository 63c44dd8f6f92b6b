/* SPDX-License-Identifier: GPL-2.0 */
/* The module's interface, less the features that only a kernel can offer. */
#ifndef SHIM_LINUX_SYNCOBJ_H
#define SHIM_LINUX_SYNCOBJ_H

#include <linux/kernel.h>
#include_next <linux/syncobj.h>

#undef SYNCOBJ_FEATURE_BY_ADDRESS
#undef SYNCOBJ_FEATURE_PRIO_INHERIT
#define SYNCOBJ_FEATURE_BY_ADDRESS   0
#define SYNCOBJ_FEATURE_PRIO_INHERIT 0

#endif /* SHIM_LINUX_SYNCOBJ_H */
