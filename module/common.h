/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_COMMON_H
#define SO_COMMON_H

#include <linux/compiler_types.h>

long so_common_ioctl(unsigned int cmd, void __user *uarg);

#endif /* SO_COMMON_H */
