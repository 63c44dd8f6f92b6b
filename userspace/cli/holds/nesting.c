// SPDX-License-Identifier: MIT
/* A run inside the command of another. Each has its own holder, so the kernel cannot tell. */
#include <stdlib.h>
#include <unistd.h>

#include "hold.h"
#include "view/snapshot.h"

/* Enough for every permit, and some waiters. */
#define MAX_PARTIES (2 * SYNCOBJ_MAX_PERMITS)

struct ancestry {
	struct process all[MAX_ANCESTORS];
	size_t count;
	bool complete;
};

/* Of the front. */
static const struct ancestry *ancestry(void)
{
	static struct ancestry line;
	static bool known;
	struct process process;

	if (known || !read_process(getppid(), &process))
		return &line;
	known = true;
	while (process.parent && line.count < MAX_ANCESTORS &&
	       read_process(process.parent, &process))
		line.all[line.count++] = process;
	line.complete = !process.parent;
	return &line;
}

static bool is_ancestor(uint32_t pid)
{
	for_each_process(process, ancestry()) {
		if ((uint32_t)process->pid == pid)
			return true;
	}
	return false;
}

void warn_if_enclosed(const struct hold *hold)
{
	struct syncobj_party *parties = resize(NULL, MAX_PARTIES, sizeof(*parties));
	const struct syncobj_party *outer = NULL;
	bool writer = false, blocked = true;
	uint32_t left = hold->info.count;
	struct syncobj_state state;
	int count = syncobj_query(hold->obj, &state, parties, MAX_PARTIES);

	for (int i = 0; i < count; i++) {
		bool waiting = parties[i].flags & SYNCOBJ_PARTY_WAITING;

		/* A reader that waits behind a writer also waits for those who keep that out. */
		if (parties[i].role == SYNCOBJ_ROLE_WRITE &&
		    !(parties[i].flags & SYNCOBJ_PARTY_ALL))
			writer |= !waiting || !(hold->info.flags & SYNCOBJ_PREFER_READERS);
		if (!waiting && is_ancestor(parties[i].pid)) {
			outer = &parties[i];
			left--;
		}
	}
	if (hold->how == OPT_SEM)
		blocked = left < permits_taken(hold);
	else if (hold->how == OPT_READ)
		blocked = writer;
	if (outer && blocked)
		say("%s: waiting for the enclosing %s, %s[%u], to release it; %s", hold->name,
		    is_keeper_name(outer->comm) ? "run" : "process", outer->comm, outer->pid,
		    "that never happens unless this run is in the background");
	free(parties);
}

static bool anyone_holds_out_of_sight(void)
{
	struct snapshot snapshot;
	bool found = false;

	take_snapshot(&snapshot);
	for_each_object(obj, &snapshot) {
		for (size_t i = 0; i < obj->nr_holders; i++)
			found |= !obj->holders[i].pid;
	}
	free_snapshot(&snapshot);
	return found;
}

/* A daemon keeps the environment of the run that started it, long after that has ended. */
bool may_be_enclosed(void)
{
	for_each_process(process, ancestry()) {
		if (is_keeper_name(process->name))
			return true;
	}
	return !ancestry()->complete || anyone_holds_out_of_sight();
}
