// SPDX-License-Identifier: MIT
/* Calls that enter the module although nobody sleeps. */
#include <unistd.h>

#include "workloads.h"

#define CHORE_LOOP(name, chore)                                \
	static void name(struct run *run, struct worker *self) \
	{                                                      \
		do {                                           \
			chore(run);                            \
			count_op(self);                        \
		} while (phase(run) != STOPPING);              \
	}

static void create_one(struct run *run)
{
	struct syncobj *obj;

	MUST(object_open(&obj, run->primitive->shape));
	object_close(obj);
}

/* The name is kept in the arena. */
static int open_named(struct run *run)
{
	sprintf(arena(run), "syncobj-bench.%010d", getpid());
	return syncobj_sem_open(&run->objects[0], arena(run), SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600,
				0);
}

static void open_again(struct run *run)
{
	struct syncobj *obj;

	MUST(syncobj_open(&obj, arena(run), 0));
	object_close(obj);
}

/* The parent holds the monitor while the worker runs. */
static int open_held(struct run *run)
{
	return open_object(run) ?: syncobj_monitor_enter(run->objects[0], 0);
}

static void close_held(struct run *run)
{
	MUST(syncobj_monitor_leave(run->objects[0]));
}

static void try_in_vain(struct run *run)
{
	VERIFY(syncobj_monitor_enter(run->objects[0], 0) == -EAGAIN);
}

static void query(struct run *run)
{
	struct syncobj_party owner;
	struct syncobj_state state;

	VERIFY(syncobj_query(run->objects[0], &state, &owner, 1) == 1);
}

CHORE_LOOP(work_creating, create_one)
CHORE_LOOP(work_opening, open_again)
CHORE_LOOP(work_trying, try_in_vain)
CHORE_LOOP(work_querying, query)

const struct primitive create_and_close_one = { "syncobj",
						{ .kind = SYNCOBJ_KIND_MONITOR, .count = 2 },
						.work = work_creating };
const struct primitive open_by_name = { "syncobj", .open = open_named, .work = work_opening };

#define ON_HELD_MONITOR(loop)                                                                    \
	{                                                                                        \
		"syncobj", { .kind = SYNCOBJ_KIND_MONITOR }, .open = open_held,                  \
							     .close = close_held, .work = (loop) \
	}

const struct primitive failing_try = ON_HELD_MONITOR(work_trying);
const struct primitive query_one = ON_HELD_MONITOR(work_querying);
