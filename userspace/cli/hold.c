// SPDX-License-Identifier: MIT
/* The object of "syncobj run": opening, acquiring and releasing it. */
#include "run.h"

#define SHAPE_FLAGS                                                        \
	(SYNCOBJ_ISOLATED | SYNCOBJ_FIFO | SYNCOBJ_OWNED | SYNCOBJ_HOARE | \
	 SYNCOBJ_PREFER_READERS | SYNCOBJ_PRIO_INHERIT)

static const struct target {
	uint32_t kind;
	uint32_t flags;
	const char *wanted;
} targets[NR_OPTIONS] = {
	[OPT_LOCK] = { SYNCOBJ_KIND_MONITOR, 0, "a monitor; choose another name or option" },
	[OPT_READ] = { SYNCOBJ_KIND_RWLOCK, 0, "an rwlock; choose another name or option" },
	[OPT_WRITE] = { SYNCOBJ_KIND_RWLOCK, 0, "an rwlock; choose another name or option" },
	[OPT_SEM] = { SYNCOBJ_KIND_SEM, SYNCOBJ_OWNED,
		      "an owned semaphore, as 'syncobj create sem NAME --permits N' makes" },
};

void choose_hold(struct hold *hold, const struct args *args)
{
	int chosen = 0;

	for (enum option_id id = 0; id < NR_OPTIONS; id++) {
		if (targets[id].kind && args->given[id]) {
			*hold = (struct hold){ .name = args->given[id], .how = id };
			chosen++;
		}
	}
	if (chosen != 1)
		die_usage("give exactly one of --lock, --read, --write and --sem");
	if (args->given[OPT_PERMITS] && hold->how != OPT_SEM)
		die_usage("--permits goes with --sem");
}

/* Take on the shape of the object that has the name, if the options allow that. */
static void copy_shape(struct syncobj_info *shape, const struct hold *hold, const struct args *args)
{
	const struct target *target = &targets[hold->how];
	struct syncobj_info info;
	int err = syncobj_get_info(hold->obj, &info);

	if (err)
		die_explaining(hold->name, err);
	if (info.kind != target->kind || (info.flags & SYNCOBJ_OWNED) != target->flags)
		die_wrong_kind(hold->name, target->wanted);
	if (value_or(args, OPT_PERMITS, info.count) != info.count)
		die(STATUS_MISMATCH, "%s: it exists with --permits %u; give that, or leave it out",
		    hold->name, info.count);
	shape->flags |= info.flags & SHAPE_FLAGS;
	shape->count = info.count;
	/* Only a creator has its mode compared with the object's. */
	if (!args->given[OPT_MODE])
		shape->flags &= ~SYNCOBJ_CREATE;
}

/* Return: -EAGAIN if another process changed what the name means meanwhile. */
static int try_open(struct hold *hold, const struct args *args)
{
	struct syncobj_info shape = {
		.kind = targets[hold->how].kind,
		.flags = targets[hold->how].flags | SYNCOBJ_CREATE,
		.count = value_or(args, OPT_PERMITS, 1),
	};
	int err = syncobj_open(&hold->obj, hold->name, 0);
	struct syncobj *found = hold->obj;

	set_access(&shape, args);
	if (err && err != -ENOENT)
		return err;
	if (found)
		copy_shape(&shape, hold, args);
	else
		shape.flags |= SYNCOBJ_EXCL;
	if (args->given[OPT_PERSIST])
		shape.flags |= SYNCOBJ_PERSIST;
	/* Opening it again is what applies --persist, and checks --mode. */
	err = open_shape(&hold->obj, hold->name, &shape);
	syncobj_close(found);
	if (err == -EEXIST || err == -ENOENT || err == -EPROTO || err == -EPROTOTYPE)
		return -EAGAIN;
	return err;
}

static int take(struct hold *hold, int64_t timeout)
{
	switch (hold->how) {
	case OPT_LOCK:
		return syncobj_monitor_enter(hold->obj, timeout);
	case OPT_READ:
		return syncobj_rwlock_read(hold->obj, timeout);
	case OPT_WRITE:
		return syncobj_rwlock_write(hold->obj, timeout);
	default:
		return syncobj_sem_acquire(hold->obj, &hold->permit, timeout);
	}
}

void acquire_hold(struct hold *hold, const struct args *args)
{
	int err;

	do {
		err = try_open(hold, args);
	} while (err == -EAGAIN);
	if (!err)
		err = take(hold, timeout_of(args));
	hold->owner_died = err == -EOWNERDEAD;
	if (err && !hold->owner_died)
		die_explaining(hold->name, err);
}

/* A dead owner's mark stays until a command that could have repaired the damage succeeds. */
void release_hold(const struct hold *hold, bool succeeded)
{
	int err = 0;

	if (hold->how == OPT_SEM) {
		/* Taking the permit took its mark; exiting with it puts that back. */
		if (succeeded || !hold->owner_died)
			err = syncobj_sem_release(hold->obj, hold->permit);
	} else {
		if (hold->owner_died && succeeded && hold->how != OPT_READ)
			err = syncobj_repaired(hold->obj);
		if (!err && hold->how == OPT_LOCK)
			err = syncobj_monitor_leave(hold->obj);
		else if (!err)
			err = syncobj_rwlock_unlock(hold->obj);
	}
	if (err)
		say("%s: cannot release it: %s", hold->name, syncobj_strerror(err));
}
