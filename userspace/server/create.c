// SPDX-License-Identifier: GPL-2.0
/* What the server refuses to create. The linker sends the module's call of so_create() here. */
#include "server.h"
#include "wait/waitable.h"

#define OTHERS_MAY_OPEN 0066

typeof(so_create) __real_so_create, __wrap_so_create;

struct so_object *__wrap_so_create(const struct so_open *open, struct so_account *account)
{
	if ((open->mode & OTHERS_MAY_OPEN) || (open->shape.flags & SYNCOBJ_PRIO_INHERIT))
		return ERR_PTR(-EOPNOTSUPP);
	if (*open->name && name_is_orphaned(open->name))
		return ERR_PTR(-ENOTRECOVERABLE);
	return __real_so_create(open, account);
}
