/* SPDX-License-Identifier: GPL-2.0 */
/* Every call that can wait, behind one interface. */
#ifndef TEST_WAIT_KINDS_H
#define TEST_WAIT_KINDS_H

#include <stdbool.h>
#include <syncobj.h>

#include "peer.h"

struct wait_kind {
	const char *name;
	/* An object on which any other thread's wait blocks. */
	struct syncobj *(*make)(unsigned int flags);
	/* These return 0 or an error. The argument of the job is the timeout. */
	job_fn wait;
	int (*wait_until)(struct syncobj *obj, clockid_t clock, int64_t deadline_ns);
	/* Let a waiter through. For the maker, or for the last waiter that succeeded. */
	job_fn release;
	/* A release may let several through, or not the first. */
	bool unordered;
	/* A release with no waiter is lost. */
	bool fleeting;
};

/* Ends with a NULL name. */
extern const struct wait_kind wait_kinds[];

#define for_each_wait_kind(kind) \
	for (const struct wait_kind *kind = wait_kinds; (kind)->name; (kind)++)

#endif /* TEST_WAIT_KINDS_H */
