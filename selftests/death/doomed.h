/* SPDX-License-Identifier: GPL-2.0 */
/* A peer that has one hold of every sort, and is about to die. */
#ifndef TEST_DOOMED_H
#define TEST_DOOMED_H

#include <sys/syscall.h>
#include <unistd.h>

#include "holds.h"
#include "support.h"

/* One object for each of every_hold[]. */
static struct syncobj *objects[HOLDS];

static inline void make_objects(void)
{
	for (size_t i = 0; i < HOLDS; i++)
		objects[i] = every_hold[i].make();
}

static inline long job_take_all(void *unused, int64_t unused_too)
{
	for (size_t i = 0; i < HOLDS; i++)
		CHECK(!every_hold[i].take(objects[i], 0));
	return 0;
}

static inline struct peer *start_doomed(enum peer_type type)
{
	struct peer *doomed;

	make_objects();
	doomed = peer_start(type);
	peer_do(doomed, job_take_all, NULL, 0);
	return doomed;
}

static inline long job_raw_exit(void *unused, int64_t unused_too)
{
	return syscall(SYS_exit, 0);
}

#endif /* TEST_DOOMED_H */
