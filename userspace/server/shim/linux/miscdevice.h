/* SPDX-License-Identifier: GPL-2.0 */
/* The device, which a client opens by connecting to the server. */
#ifndef SHIM_LINUX_MISCDEVICE_H
#define SHIM_LINUX_MISCDEVICE_H

#include <linux/fs.h>

struct miscdevice {
	int minor;
	const char *name;
	const struct file_operations *fops;
	umode_t mode;
};

struct cdev {
	const void *owner;
};

extern const struct miscdevice *misc_device;

#define MISC_DYNAMIC_MINOR	     0
#define misc_register(device)	     (misc_device = (device), 0)
#define misc_deregister(device)	     (misc_device = NULL)
#define cdev_init(cdev, fops)	     ((void)0)
#define cdev_add(cdev, first, count) 0
#define cdev_del(cdev)		     ((void)0)

#endif /* SHIM_LINUX_MISCDEVICE_H */
