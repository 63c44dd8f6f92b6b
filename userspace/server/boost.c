// SPDX-License-Identifier: GPL-2.0
/* Only a kernel may lend priority. create.c refuses the monitors that would get past the first. */
#include "wait/boost.h"
#include "server.h"
#include "wait/policy.h"

void so_boost_init(struct so_object *obj, struct so_boost *boost)
{
	assert(!(obj->shape.flags & SYNCOBJ_PRIO_INHERIT));
}

bool so_boost_lend(struct so_object *obj, u64 owner)
{
	abort();
}

struct so_boosted so_boost_collect(struct so_boost *boost)
{
	abort();
}

bool so_boost_update(struct so_thread *thread)
{
	abort();
}

u32 so_policy_limit(struct so_thread *thread, u32 priority)
{
	abort();
}
