// SPDX-License-Identifier: GPL-2.0
/* A victim that acts for a holder. It shares the test's memory, but is a process of its own. */
#include "../../../userspace/lib/self.h"
#include "for_holder.h"
#include "path.h"
#include "victim.h"

static struct syncobj_holder *holder;
static struct syncobj *handle;
static __u64 victim_id;

void open_victims_holder(void)
{
	for (holder = open_holder(0); victim_collides(holder->id); holder = open_holder(0))
		MUST(syncobj_holder_close(holder));
	victim_id = so_self.id;
	handle = handle_for(holder, trial.obj);
}

/* To a server the victim is a thread of this process, whose memory it shares. */
void end_victims_holder(void)
{
	if (!on_server())
		return;
	MUST(syncobj_holder_close(holder));
	holder = NULL;
}

void free_victims_holder(void)
{
	MUST(syncobj_close(handle));
	MUST(syncobj_holder_close(holder));
}

struct syncobj *own_handle(void)
{
	return handle && so_self.id == victim_id ? handle : trial.obj;
}
