/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_PENDING_H
#define SO_PENDING_H

#include "object/object.h"

long so_begin_ioctl(struct file *file, struct syncobj_begin_args __user *uargs);

#endif /* SO_PENDING_H */
