// SPDX-License-Identifier: MIT
/* syncobj post, syncobj wait, syncobj reset */
#include "access/explain.h"
#include "access/open.h"
#include "commands.h"

/* Return: whether it is an event. */
static bool open_sem_or_event(const struct args *args, struct syncobj **obj)
{
	const char *name = args->operands[0];
	struct syncobj_info info;

	*obj = open_existing(name, &info);
	if (info.flags & SYNCOBJ_OWNED)
		die_wrong_kind(name, "a counting one; hold a permit with 'syncobj run --sem'");
	if (info.kind == SYNCOBJ_KIND_SEM)
		return false;
	if (args->given[OPT_COUNT])
		die_wrong_kind(name, "a counting semaphore");
	if (info.kind != SYNCOBJ_KIND_EVENT)
		die_wrong_kind(name, "a counting semaphore or an event");
	return true;
}

static int post(const struct args *args)
{
	struct syncobj *obj;
	int err;

	if (open_sem_or_event(args, &obj))
		err = syncobj_event_set(obj);
	else
		err = syncobj_sem_post(obj, value_or(args, OPT_COUNT, 1));
	if (err)
		die_explaining(args->operands[0], err);
	syncobj_close(obj);
	return STATUS_OK;
}

const struct command post_command = {
	.name = "post",
	.summary = "add to a semaphore, or set an event",
	.synopsis = "NAME [--count N]",
	.description = "Add units to a counting semaphore, or set an event.\n",
	.example = "syncobj post ready",
	.statuses = "3 no such object; 4 wrong kind; 7 past a limit",
	.options = { { OPT_COUNT, "the units to add (default 1)" } },
	.min_operands = 1,
	.max_operands = 1,
	.surplus_hint = "give the units with --count",
	.run = post,
};

static int wait_for(const struct args *args)
{
	const char *name = args->operands[0];
	struct syncobj *obj;
	bool is_event = open_sem_or_event(args, &obj);
	int err;

	if (is_event)
		err = syncobj_event_wait(obj, timeout_of(args));
	else
		err = syncobj_sem_wait(obj, value_or(args, OPT_COUNT, 1), timeout_of(args));
	if (err == -EOWNERDEAD)
		die(STATUS_ABANDONED, "%s: whoever was to set it died or gave up", name);
	if (err == -EAGAIN || err == -ETIMEDOUT)
		die(STATUS_TIMEOUT, "%s: timed out, as %s", name,
		    is_event ? "the event is not set; 'syncobj post' sets it" :
			       "the semaphore has too few units; 'syncobj post' adds some");
	if (err)
		die_explaining(name, err);
	syncobj_close(obj);
	return STATUS_OK;
}

const struct command wait_command = {
	.name = "wait",
	.summary = "take from a semaphore, or wait for an event",
	.synopsis = "NAME [--count N] [--timeout TIME]",
	.description = "Take units from a counting semaphore, or wait until an event is set.\n",
	.example = "syncobj wait ready --timeout 30s",
	.statuses = "3 no such object; 4 wrong kind; 7 past a limit; 9 event abandoned;\n"
		    "  124 timed out",
	.options = {
		{ OPT_COUNT, "the units to take, all at once (default 1)" },
		{ OPT_TIMEOUT, "give up after 1.5s, 200ms, 5m...; 0 tries once" },
	},
	.min_operands = 1,
	.max_operands = 1,
	.run = wait_for,
};

static int reset(const struct args *args)
{
	const char *name = args->operands[0];
	struct syncobj_info info;
	struct syncobj *event = open_existing(name, &info);
	int err;

	if (info.kind != SYNCOBJ_KIND_EVENT)
		die_wrong_kind(name, "an event");
	err = syncobj_event_reset(event);
	if (err)
		die_explaining(name, err);
	syncobj_close(event);
	return STATUS_OK;
}

const struct command reset_command = {
	.name = "reset",
	.summary = "make an event not set",
	.synopsis = "NAME",
	.description =
		"Reset an event that is set or abandoned, so that waits for it block again.\n",
	.example = "syncobj reset ready",
	.statuses = "3 no such object; 4 wrong kind; 7 past a limit",
	.min_operands = 1,
	.max_operands = 1,
	.run = reset,
};
