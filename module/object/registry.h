/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_REGISTRY_H
#define SO_REGISTRY_H

#include "object.h"

/**
 * struct so_open - a checked request to open
 * @kind: NULL for any
 * @shape: as asked for
 * @name: empty for an anonymous object
 * @flags: SYNCOBJ_CREATE, EXCL, PERSIST and INSPECT
 * @mode: permission bits
 * @gid: the group that the object must have; INVALID_GID for any, and the caller's if new
 * @file: the handle to be
 */
struct so_open {
	const struct so_kind *kind;
	struct so_shape shape;
	const char *name;
	u32 flags;
	umode_t mode;
	kgid_t gid;
	struct file *file;
};

struct so_object *so_registry_open(const struct so_open *open);
void so_registry_close(struct so_object *obj, struct file *file);
int so_registry_unlink(const char *name);
struct so_object *so_registry_next(u64 after);
struct so_object *so_registry_get_own(u64 id);
u32 so_registry_flags(struct so_object *obj, struct file *file);
bool so_registry_may_inspect(struct so_object *obj);
void so_registry_exit(void);

#endif /* SO_REGISTRY_H */
