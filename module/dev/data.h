/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_DEV_DATA_H
#define SO_DEV_DATA_H

#include "object/object.h"

#define SO_DATA_PGOFF (SYNCOBJ_DATA_OFFSET >> PAGE_SHIFT)
#define SO_LOG_PGOFF  (SYNCOBJ_LOG_OFFSET >> PAGE_SHIFT)

long so_data_ioctl(struct so_object *obj, unsigned int cmd, unsigned long arg);
int so_data_mmap(struct so_object *obj, struct vm_area_struct *vma);

#endif /* SO_DEV_DATA_H */
