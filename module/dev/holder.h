/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_DEV_HOLDER_H
#define SO_DEV_HOLDER_H

#include <linux/fs.h>

long so_holder_ioctl(struct file *file, unsigned int cmd, void __user *uarg);

#endif /* SO_DEV_HOLDER_H */
