// SPDX-License-Identifier: MIT
/* syncobj rm */
#include <limits.h>

#include "access/explain.h"
#include "base/text.h"
#include "commands.h"

static void warn_of_loss(const char *name, const struct syncobj *obj)
{
	struct syncobj_state state;
	struct syncobj_info info;
	char cure[80];

	if (syncobj_get_info(obj, &info) || syncobj_query(obj, &state, NULL, 0) < 0)
		return;
	if (info.kind == SYNCOBJ_KIND_QUEUE && state.value)
		say("warning: %s still held %u message%s", name, state.value, plural(state.value));
	if (!state.holders && !state.waiters)
		return;
	snprintf(cure, sizeof(cure),
		 info.kind == SYNCOBJ_KIND_QUEUE ? "'syncobj shutdown --id %llu' ends their wait" :
						   "'syncobj show --id %llu' tells who they are",
		 info.id);
	say("warning: %s was in use (holders: %u, waiters: %u); %s; %s", name, state.holders,
	    state.waiters,
	    state.holders && info.kind != SYNCOBJ_KIND_QUEUE && info.kind != SYNCOBJ_KIND_EVENT ?
		    "they keep the old object, so the next to take the name will overlap them" :
		    "they keep the old object, which nobody can reach by name",
	    cure);
}

static enum status remove_name(const char *name, bool may_be_missing)
{
	struct syncobj *obj;
	int err;

	/* Looking afterwards also finds those who came at the last moment. */
	syncobj_open(&obj, name, SYNCOBJ_INSPECT);
	err = syncobj_unlink(name);
	if (!err && obj)
		warn_of_loss(name, obj);
	syncobj_close(obj);
	return !err || (err == -ENOENT && may_be_missing) ? STATUS_OK : explain(name, err);
}

static int rm(const struct args *args)
{
	enum status first = STATUS_OK;

	if (!args->nr_operands && !args->given[OPT_FORCE])
		die_usage("too few arguments: give a NAME");
	for (char **name = args->operands; *name; name++) {
		enum status status = remove_name(*name, args->given[OPT_FORCE]);

		if (!first)
			first = status;
		if (status == STATUS_NO_MODULE)
			break;
	}
	return first;
}

const struct command rm_command = {
	.name = "rm",
	.summary = "remove names",
	.synopsis = "[-f] NAME...",
	.description = "Remove each name. Whoever has the object open keeps it, and goes on\n"
		       "waiting; whoever creates the name next gets a different object. So it\n"
		       "warns of an object that is held or waited for, or still holds messages.\n",
	.example = "syncobj rm -f jobs results",
	.statuses = "3 no such object; 7 past a limit",
	.options = { { OPT_FORCE, "a name that does not exist is no error" } },
	.max_operands = INT_MAX,
	.run = rm,
};
