/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_MSYNC_H
#define SO_MSYNC_H

#include <linux/mm.h>
#include <linux/syncobj.h>

#define SO_MSYNC_PGOFF (SYNCOBJ_MSYNC_OFFSET >> PAGE_SHIFT)

int so_msync_mmap(struct file *file, struct vm_area_struct *vma);
int so_msync(struct file *file, loff_t start, loff_t end, int datasync);

#endif /* SO_MSYNC_H */
