/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_QUERY_H
#define SO_QUERY_H

#include "object/object.h"

void so_query_info(struct so_object *obj, struct file *file, struct syncobj_info *info);
long so_query_ioctl(struct so_object *obj, struct file *file,
		    struct syncobj_query_args __user *uargs);

#endif /* SO_QUERY_H */
