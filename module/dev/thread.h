/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_THREAD_H
#define SO_THREAD_H

#include <linux/fs.h>
#include <linux/syncobj.h>

void so_thread_ioctl_init(const struct file_operations *fops);
long so_thread_ioctl(struct file *own, unsigned int cmd, void __user *uarg);
long so_by_address_ioctl(struct file *own, struct syncobj_by_address_args __user *uargs);

#endif /* SO_THREAD_H */
