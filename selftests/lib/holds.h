/* SPDX-License-Identifier: GPL-2.0 */
/* Every kind of hold that a death gives back. */
#ifndef TEST_HOLDS_H
#define TEST_HOLDS_H

#include "peer.h"

struct hold {
	const char *name;
	struct syncobj *(*make)(void);
	/* The argument of these jobs is the timeout. */
	job_fn take;
	job_fn succeed;
	/* What the successor gets once the owner is dead. */
	int result;
	/* Its argument is not used. A claim must be the last that this process made. */
	job_fn release;
};

enum {
	HOLD_PERMIT,
	HOLD_MONITOR,
	HOLD_READ,
	HOLD_WRITE,
	HOLD_CLAIM,
	HOLD_EVENT,
	HOLDS
};

extern const struct hold every_hold[HOLDS];

#define for_each_hold(hold) \
	for (const struct hold *hold = every_hold; (hold) < every_hold + HOLDS; (hold)++)

#endif /* TEST_HOLDS_H */
