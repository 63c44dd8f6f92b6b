/* SPDX-License-Identifier: MIT */
/* The objects of "syncobj run". */
#ifndef CLI_HOLD_H
#define CLI_HOLD_H

#include "args/options.h"
#include "job/job.h"

struct hold {
	const char *name;
	enum option_id how; /* OPT_LOCK, OPT_READ, OPT_WRITE, OPT_SEM or OPT_ADOPT */
	uint32_t permits;   /* that the semaphore must have, or 0 */
	uint32_t take;	    /* of those; 0 means 1 */
	struct syncobj *obj;
	struct syncobj_info info;
	bool marked;
};

struct holds {
	struct hold *all; /* with room for SYNCOBJ_MAX_WAIT */
	size_t count;
};

#define for_each_hold(each, holds) \
	for (struct hold * (each) = (holds)->all; (each) < (holds)->all + (holds)->count; (each)++)

static inline uint32_t permits_taken(const struct hold *hold)
{
	return hold->take ?: 1;
}

/* As the module knows it. */
static inline const char *bare_name(const struct hold *hold)
{
	return hold->name + (hold->name[0] == '/');
}

/* hold.c */
void choose_holds(struct holds *holds, const struct args *args);
void acquire_holds(struct holds *holds, const struct args *args, const struct keeper *keeper);
void release_holds(const struct holds *holds, bool succeeded);

/* nesting.c */
void warn_if_enclosed(const struct hold *hold);
bool may_be_enclosed(void);

/* export.c */
void check_variables(const struct holds *holds);
void export_holds(const struct holds *holds);

#endif /* CLI_HOLD_H */
