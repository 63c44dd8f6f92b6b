// SPDX-License-Identifier: MIT
/* syncobj create */
#include <string.h>

#include "access/explain.h"
#include "access/map.h"
#include "access/open.h"
#include "base/labels.h"
#include "commands.h"

#define DEFAULT_CAPACITY 64
#define DEFAULT_SIZE	 4096

static const struct {
	enum option_id id;
	uint32_t kind;
	uint32_t flag;
} effects[] = {
	{ OPT_VALUE, SYNCOBJ_KIND_SEM, 0 },
	{ OPT_PERMITS, SYNCOBJ_KIND_SEM, SYNCOBJ_OWNED },
	{ OPT_CONDITIONS, SYNCOBJ_KIND_MONITOR, 0 },
	{ OPT_HOARE, SYNCOBJ_KIND_MONITOR, SYNCOBJ_HOARE },
	{ OPT_PRIO_INHERIT, SYNCOBJ_KIND_MONITOR, SYNCOBJ_PRIO_INHERIT },
	{ OPT_PREFER_READERS, SYNCOBJ_KIND_RWLOCK, SYNCOBJ_PREFER_READERS },
	{ OPT_CAPACITY, SYNCOBJ_KIND_QUEUE, 0 },
	{ OPT_PRIORITIZED, SYNCOBJ_KIND_QUEUE, SYNCOBJ_PRIORITIZED },
	{ OPT_IN_PLACE, SYNCOBJ_KIND_QUEUE, SYNCOBJ_IN_PLACE },
	{ OPT_LONG_MESSAGES, SYNCOBJ_KIND_QUEUE, SYNCOBJ_LONG_MESSAGES },
	{ OPT_GROWABLE, SYNCOBJ_KIND_QUEUE, SYNCOBJ_GROWABLE },
	{ OPT_AUTO_RESET, SYNCOBJ_KIND_EVENT, SYNCOBJ_AUTO_RESET },
	{ OPT_ROLLBACK, SYNCOBJ_KIND_ANY, SYNCOBJ_ROLLBACK },
	{ OPT_FIFO, SYNCOBJ_KIND_ANY, SYNCOBJ_FIFO },
	{ OPT_ISOLATED, SYNCOBJ_KIND_ANY, SYNCOBJ_ISOLATED },
};

static uint32_t flags_of(const struct args *args, uint32_t kind)
{
	uint32_t flags = SYNCOBJ_CREATE | SYNCOBJ_PERSIST;

	for (size_t i = 0; i < ARRAY_SIZE(effects); i++) {
		if (!args->given[effects[i].id])
			continue;
		if (effects[i].kind && effects[i].kind != kind)
			die_usage("%s is for the kind %s, not %s", option_name(effects[i].id),
				  kind_name(effects[i].kind), args->operands[0]);
		flags |= effects[i].flag;
	}
	if ((flags & SYNCOBJ_ROLLBACK) && kind != SYNCOBJ_KIND_RWLOCK &&
	    (kind != SYNCOBJ_KIND_MONITOR || (flags & SYNCOBJ_HOARE)))
		die_usage("--rollback is for an rwlock, or a monitor without --hoare");
	return args->given[OPT_EXIST_OK] ? flags : flags | SYNCOBJ_EXCL;
}

static int create_a_map(const struct args *args)
{
	struct syncobj_info shape = { .flags = flags_of(args, SYNCOBJ_KIND_RWLOCK) };

	set_access(&shape, args);
	create_map(args->operands[1], shape, size_or(args, 0, SYNCOBJ_MAX_DATA + 1LL),
		   args->given[OPT_EVICT]);
	return STATUS_OK;
}

static int create_an_object(const struct args *args)
{
	const char *name = args->operands[1];
	struct syncobj_info shape = {
		.kind = parse_kind(args->operands[0]),
		.msg_size = size_or(args, DEFAULT_SIZE, SYNCOBJ_MAX_MSG_SIZE),
	};
	struct syncobj_state state;
	struct syncobj *obj;
	int err;

	if (args->given[OPT_SIZE] && shape.kind != SYNCOBJ_KIND_QUEUE)
		die_usage("--size is for the kind queue or map, not %s", kind_name(shape.kind));
	if (args->given[OPT_EVICT])
		die_usage("--evict is for the kind map, not %s", kind_name(shape.kind));
	set_access(&shape, args);
	shape.flags = flags_of(args, shape.kind);
	if (args->given[OPT_VALUE] && args->given[OPT_PERMITS])
		die_usage("choose --value for a counting semaphore, or --permits for an owned one");
	if (args->given[OPT_IN_PLACE] && args->given[OPT_ISOLATED])
		die_usage("--in-place needs shared memory, which --isolated rules out");
	if (shape.kind == SYNCOBJ_KIND_SEM)
		shape.count = value_or(args, OPT_PERMITS, value_or(args, OPT_VALUE, 0));
	else if (shape.kind == SYNCOBJ_KIND_MONITOR)
		shape.count = value_or(args, OPT_CONDITIONS, 1);
	else
		shape.count = value_or(args, OPT_CAPACITY, DEFAULT_CAPACITY);

	err = open_shape(&obj, name, &shape);
	if (err == -EPROTOTYPE)
		die_wrong_kind(name, kind_phrase(&shape));
	if (err)
		die_explaining(name, err);
	if (syncobj_query(obj, &state, NULL, 0) >= 0 && (state.flags & SYNCOBJ_STATE_SHUTDOWN))
		say("warning: %s is shut down; to send again, remove it and make a new one", name);
	syncobj_close(obj);
	return STATUS_OK;
}

static int create(const struct args *args)
{
	return strcmp(args->operands[0], "map") ? create_an_object(args) : create_a_map(args);
}

const struct command create_command = {
	.name = "create",
	.summary = "create a persistent object",
	.synopsis = "KIND NAME [OPTION]...",
	.description = "Create an object that lasts until 'syncobj rm'. KIND is sem, monitor,\n"
		       "rwlock, queue, event or map.\n",
	.example = "syncobj create queue jobs --capacity 100 --size 1K",
	.statuses = "4 the name is taken; 7 past a limit",
	.options = {
		{ OPT_VALUE, "sem: a counting one, of this value (default 0)" },
		{ OPT_PERMITS, "sem: an owned one, for 'syncobj run'" },
		{ OPT_CONDITIONS, "monitor: its conditions (default 1)" },
		{ OPT_HOARE, "monitor: a signal hands it to the waiter" },
		{ OPT_PRIO_INHERIT, "monitor: real-time waiters lend their priority" },
		{ OPT_ROLLBACK, "monitor, rwlock: a death undoes the update of its data" },
		{ OPT_PREFER_READERS, "rwlock: a waiting writer keeps no reader out" },
		{ OPT_CAPACITY, "queue: the messages it holds (default 64)" },
		{ OPT_SIZE, "queue: the longest message (default 4K); map: its size (16M)" },
		{ OPT_EVICT, "map: when it is full, drop what has not been used lately" },
		{ OPT_PRIORITIZED, "queue: messages of a higher priority go first" },
		{ OPT_IN_PLACE, "queue: programs may pass messages without a copy" },
		{ OPT_LONG_MESSAGES, "queue: it also takes messages beyond --size" },
		{ OPT_GROWABLE, "queue: it also takes messages beyond --capacity" },
		{ OPT_AUTO_RESET, "event: each post releases one waiter" },
		{ OPT_FIFO, "never let a newcomer overtake a waiter" },
		{ OPT_ISOLATED, "share no memory, for users who distrust each other" },
		{ OPT_MODE, "permissions, in octal (default 600, or 660 with --group)" },
		{ OPT_GROUP, "its group, which may be any of yours" },
		{ OPT_EXIST_OK, "keep an existing object of the same kind and shape" },
	},
	.min_operands = 2,
	.max_operands = 2,
	.run = create,
};
