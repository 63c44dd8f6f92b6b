// SPDX-License-Identifier: MIT
/* What "syncobj run" tells its command, in the environment. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "access/explain.h"
#include "hold.h"

#define OWNER_DIED "SYNCOBJ_OWNER_DIED"
#define MARKED	   "SYNCOBJ_MARKED"
#define PERMITS	   "SYNCOBJ_PERMITS"

struct variable {
	char name[sizeof(PERMITS "_") + SYNCOBJ_MAX_NAME];
};

static struct variable variable_of(const struct hold *sem)
{
	struct variable variable;

	snprintf(variable.name, sizeof(variable.name), PERMITS "_%s", bare_name(sem));
	for (char *byte = variable.name; *byte; byte++) {
		if (!isascii(*byte) || !isalnum((unsigned char)*byte))
			*byte = '_';
	}
	return variable;
}

void check_variables(const struct holds *holds)
{
	for_each_hold(hold, holds) {
		struct variable own = variable_of(hold);

		for (const struct hold *other = holds->all; other < hold; other++) {
			if (hold->how == OPT_SEM && other->how == OPT_SEM &&
			    !strcmp(own.name, variable_of(other).name))
				die_usage("'%s' and '%s' would both set %s; rename one",
					  other->name, hold->name, own.name);
		}
	}
}

static void export_permits(const struct hold *sem, bool first)
{
	uint32_t permits[SYNCOBJ_MAX_PERMITS];
	char list[sizeof("1023,") * SYNCOBJ_MAX_PERMITS] = "";
	int count = syncobj_sem_held(sem->obj, permits, ARRAY_SIZE(permits)), used = 0;

	if (count < 0)
		die_explaining(sem->name, count);
	for (int i = 0; i < count; i++)
		used += sprintf(list + used, "%s%u", i ? "," : "", permits[i]);
	set_variable(variable_of(sem).name, list);
	if (!first)
		return;
	set_variable(PERMITS, list);
	list[strcspn(list, ",")] = '\0';
	set_variable("SYNCOBJ_PERMIT", list);
}

static void add_marked(const char *name)
{
	const char *others = getenv(MARKED) ?: "";
	char *names;

	if (asprintf(&names, "%s%s%s", others, *others ? "\n" : "", name) < 0)
		die_errno("cannot allocate");
	set_variable(MARKED, names);
	set_variable(OWNER_DIED, "1");
	free(names);
}

/* The command's success will clear an enclosing run's mark too, so it must hear of that. */
void export_holds(const struct holds *holds)
{
	bool first = true;

	if (strcmp(getenv(OWNER_DIED) ?: "", "1") != 0 || !may_be_enclosed()) {
		set_variable(OWNER_DIED, "0");
		set_variable(MARKED, "");
	}
	for_each_hold(hold, holds) {
		if (hold->marked)
			add_marked(bare_name(hold));
		if (hold->how == OPT_SEM) {
			export_permits(hold, first);
			first = false;
		}
	}
}
