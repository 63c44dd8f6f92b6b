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
 * @created: set if the call made the object
 */
struct so_open {
	const struct so_kind *kind;
	struct so_shape shape;
	const char *name;
	u32 flags;
	umode_t mode;
	kgid_t gid;
	bool created;
};

struct so_object *so_registry_open(struct so_open *open);
void so_registry_close(struct so_object *obj);
int so_registry_unlink(const char *name);
struct so_object *so_registry_next(u64 after);
struct so_object *so_registry_get_own(u64 id);
u32 so_registry_flags(struct so_object *obj);
bool so_registry_may_inspect(struct so_object *obj);
void so_registry_exit(void);

#endif /* SO_REGISTRY_H */
