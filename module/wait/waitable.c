// SPDX-License-Identifier: GPL-2.0
/* Putting an object together from the parts of every layer. */
#include "block.h"
#include "boost.h"

static void destroy(struct so_object *obj)
{
	so_watched_destroy(obj);
	if (to_waitable(obj)->boost)
		hrtimer_cancel(&to_waitable(obj)->boost->timer);
	if (obj->kind->destroy)
		obj->kind->destroy(obj);
}

/* &so_open.create. */
struct so_object *so_create(const struct so_open *open, struct so_account *account)
{
	const struct so_kind *kind = open->kind;
	struct so_needs needs = {};
	struct so_object *obj;
	int err = kind->measure(&open->shape, &needs);

	if (err || open->value > SYNCOBJ_MAX_VALUE)
		return ERR_PTR(err ?: -EOVERFLOW);
	obj = so_object_create(open, account, kind->size, needs.bytes,
			       needs.watches * sizeof(struct so_watch) + needs.later, destroy);
	if (IS_ERR(obj))
		return obj;
	so_watched_init(obj, needs.watches);
	so_for_each_line(line, obj)
		so_line_init(line);
	so_line_init(&to_waitable(obj)->blocked_elsewhere);
	raw_spin_lock_init(&to_waitable(obj)->lookout_lock);
	init_waitqueue_head(so_pollers(obj));
	so_spin_init(obj);
	if (kind->init)
		kind->init(obj, open->value);
	return obj;
}
