// SPDX-License-Identifier: MIT
/* The objects of "syncobj run": choosing, opening, acquiring and releasing them. */
#include <string.h>
#include <unistd.h>

#include "access/explain.h"
#include "access/open.h"
#include "hold.h"

#define NOT_SHAPE (SYNCOBJ_PERSIST | SYNCOBJ_CREATED | SYNCOBJ_UNLINKED)

static const struct target {
	uint32_t kind;
	uint32_t flags;
	uint32_t mode;
	const char *wanted;
} targets[NR_OPTIONS] = {
	[OPT_LOCK] = { SYNCOBJ_KIND_MONITOR, 0, SYNCOBJ_TAKE,
		       "a monitor; choose another name or option" },
	[OPT_READ] = { SYNCOBJ_KIND_RWLOCK, 0, SYNCOBJ_READ,
		       "an rwlock; choose another name or option" },
	[OPT_WRITE] = { SYNCOBJ_KIND_RWLOCK, 0, SYNCOBJ_WRITE,
			"an rwlock; choose another name or option" },
	[OPT_SEM] = { SYNCOBJ_KIND_SEM, SYNCOBJ_OWNED, SYNCOBJ_TAKE,
		      "an owned semaphore, as 'syncobj create sem NAME --permits N' makes" },
	[OPT_ADOPT] = { SYNCOBJ_KIND_EVENT, 0, SYNCOBJ_TAKE,
			"an event; choose another name or option" },
};

static void add_hold(struct holds *holds, const struct given_option *option)
{
	const struct hold new = { .name = option->text, .how = option->id };

	if (holds->count == SYNCOBJ_MAX_WAIT)
		die(STATUS_LIMIT, "one run can take at most %zu objects", holds->count);
	for_each_hold(hold, holds) {
		if (!strcmp(bare_name(hold), bare_name(&new)))
			die_usage("'%s' is given twice%s", new.name,
				  new.how == OPT_SEM ? "; for several permits, use --take" : "");
	}
	holds->all[holds->count++] = new;
}

/* It is for the last --sem among the first @before holds, or else for the first of all. */
static void qualify_sem(struct holds *holds, size_t before, const struct given_option *option)
{
	struct hold *sem = NULL;
	uint32_t *field;

	for_each_hold(hold, holds) {
		if (hold->how == OPT_SEM && (!sem || hold < holds->all + before))
			sem = hold;
	}
	if (!sem)
		die_usage("%s goes with --sem", option_name(option->id));
	field = option->id == OPT_TAKE ? &sem->take : &sem->permits;
	if (*field)
		die_usage("%s is given twice for '%s'", option_name(option->id), sem->name);
	*field = option->value;
}

void choose_holds(struct holds *holds, const struct args *args)
{
	const struct given_option *option;
	size_t before = 0;

	for (option = args->sequence; option->id; option++) {
		if (targets[option->id].kind)
			add_hold(holds, option);
	}
	if (!holds->count)
		die_usage("give at least one of --lock, --read, --write, --sem and --adopt");
	for (option = args->sequence; option->id; option++) {
		if (targets[option->id].kind)
			before++;
		else if (option->id == OPT_PERMITS || option->id == OPT_TAKE)
			qualify_sem(holds, before, option);
	}
	for_each_hold(hold, holds) {
		if (hold->permits && hold->take > hold->permits)
			die_usage("--take %u is more than --permits %u", hold->take, hold->permits);
	}
	check_variables(holds);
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
	if (hold->permits && hold->permits != info.count)
		die(STATUS_MISMATCH, "%s: it exists with --permits %u; give that, or leave it out",
		    hold->name, info.count);
	if (hold->take > info.count)
		die(STATUS_MISMATCH, "%s: it exists with --permits %u, too few for --take %u",
		    hold->name, info.count, hold->take);
	if ((info.flags & SYNCOBJ_ROLLBACK) && args->given[OPT_MARK_ON_FAILURE])
		die(STATUS_MISMATCH, "%s: it rolls its data back after a death, and so %s",
		    hold->name, "keeps no mark for --mark-on-failure; use another lock");
	shape->flags |= info.flags & ~NOT_SHAPE;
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
		.count = hold->permits ?: permits_taken(hold),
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
	/* A mark, and the state of an event, are news for those who come later. */
	if (args->given[OPT_PERSIST] || args->given[OPT_MARK_ON_FAILURE] ||
	    (!found && hold->how == OPT_ADOPT))
		shape.flags |= SYNCOBJ_PERSIST;
	/* Opening it again is what applies --persist, and checks --mode and --group. */
	err = open_shape(&hold->obj, hold->name, &shape);
	syncobj_close(found);
	if (err == -EEXIST || err == -ENOENT || err == -EPROTO || err == -EPROTOTYPE)
		return -EAGAIN;
	return err;
}

static void open_hold(struct hold *hold, const struct args *args, const struct keeper *keeper)
{
	int err;

	do {
		err = try_open(hold, args);
	} while (err == -EAGAIN);
	err = err ?: syncobj_get_info(hold->obj, &hold->info);
	if (err)
		die_explaining(hold->name, err);
	hold->obj = handle_for(keeper, hold->obj);
}

static void adopt(const struct hold *hold)
{
	int err = syncobj_event_adopt(hold->obj);

	if (err == -EALREADY)
		die(STATUS_FAILED, "%s: it is set already; 'syncobj reset' it first", hold->name);
	if (err == -EBUSY)
		die(STATUS_FAILED, "%s: it is adopted already; 'syncobj show' tells by whom",
		    hold->name);
	if (err)
		die_explaining(hold->name, err);
}

static noreturn void die_unacquired(const struct holds *holds, int err)
{
	char names[300] = "";

	for_each_hold(hold, holds) {
		size_t used = strlen(names);

		if (hold->how != OPT_ADOPT)
			snprintf(names + used, sizeof(names) - used, "%s%s", used ? ", " : "",
				 hold->name);
	}
	die_explaining(names, err);
}

/*
 * A lock keeps its mark, but taking a permit takes the mark with it. So after a wait for
 * several objects, every semaphore on which anyone has ever died is suspect.
 */
static bool is_marked(const struct hold *hold)
{
	struct syncobj_state state;

	if (hold->how == OPT_ADOPT)
		return false;
	if (syncobj_query(hold->obj, &state, NULL, 0) < 0)
		return true;
	return hold->how == OPT_SEM ? state.counters.deaths :
				      state.flags & SYNCOBJ_STATE_OWNER_DEAD;
}

/* Events come first, so that their waiters also hear of a run that never gets its locks. */
void acquire_holds(struct holds *holds, const struct args *args, const struct keeper *keeper)
{
	struct syncobj_wait_item items[SYNCOBJ_MAX_WAIT];
	size_t count = 0, index;
	int err = 0;

	for_each_hold(hold, holds)
		open_hold(hold, args, keeper);
	for_each_hold(hold, holds) {
		if (hold->how == OPT_ADOPT) {
			adopt(hold);
			continue;
		}
		warn_if_enclosed(hold);
		items[count++] = (struct syncobj_wait_item){ hold->obj, targets[hold->how].mode,
							     hold->take };
	}
	/* A wait for all has no place in line. */
	if (count == 1)
		err = syncobj_wait_any(items, count, &index, timeout_of(args));
	else if (count)
		err = syncobj_wait_all(items, count, timeout_of(args));
	if (err && err != -EOWNERDEAD)
		die_unacquired(holds, err);
	for_each_hold(hold, holds)
		hold->marked = err && is_marked(hold);
}

/* The command may have set it itself, and someone may have reset it since. */
static bool is_still_adopted(const struct hold *hold)
{
	struct syncobj_party adopter;
	struct syncobj_state state;

	return syncobj_query(hold->obj, &state, &adopter, 1) > 0 && state.holders &&
	       adopter.pid == (uint32_t)getpid();
}

/* A dead owner's mark stays until a command that could have repaired the damage succeeds. */
static int release(const struct hold *hold, bool succeeded)
{
	int err = 0;

	/* Taking the permits took their marks; dying with them puts those back. */
	if (hold->how == OPT_SEM)
		return succeeded || !hold->marked ?
			       syncobj_sem_post(hold->obj, permits_taken(hold)) :
			       0;
	if (hold->marked && succeeded && hold->how != OPT_READ)
		err = syncobj_repaired(hold->obj);
	if (hold->how == OPT_LOCK)
		return err ?: syncobj_monitor_leave(hold->obj);
	return err ?: syncobj_rwlock_unlock(hold->obj);
}

static void complain(const struct hold *hold, int err)
{
	if (err)
		say("%s: cannot release it: %s", hold->name, syncobj_strerror(err));
}

/* Events come last, so that their waiters find the locks free. Dying abandons them. */
void release_holds(const struct holds *holds, bool succeeded)
{
	for_each_hold(hold, holds) {
		if (hold->how != OPT_ADOPT)
			complain(hold, release(hold, succeeded));
	}
	for_each_hold(hold, holds) {
		if (hold->how == OPT_ADOPT && succeeded && is_still_adopted(hold))
			complain(hold, syncobj_event_set(hold->obj));
	}
}
