/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TEST_CHECKED_H
#define TEST_CHECKED_H

#include "support.h"

/* When the second thread of a story makes its call. */
#define AFTERWARDS 0x1 /* once the first has finished */
#define ASLEEP	   0x2 /* early, so that it sleeps until the first wakes it */
#define UNPROMPTED 0x4 /* the story's own steps see to that */
#define EITHER	   (AFTERWARDS | ASLEEP)

typedef void (*step_fn)(struct syncobj *obj);

/**
 * struct story - two threads that write one variable, with only an object to order them
 * @name: for messages
 * @open: creates the object
 * @timings: each is tried
 * @hold: the first thread's step before it writes; like the others, it may be NULL
 * @give: its step afterwards. Then it exits, with whatever it still holds.
 * @take: the second thread's step before it writes
 * @finish: its step afterwards
 */
struct story {
	const char *name;
	struct syncobj *(*open)(unsigned int flags);
	unsigned int timings;
	step_fn hold, give, take, finish;
};

/* Each ends with an entry that has no name. */
extern const struct story correct_stories[], racy_stories[], posix_stories[];

/* How often the checker has complained so far. */
unsigned int reports(void);

void close_under_the_waker(void);
void use_what_the_kernel_wrote(unsigned int flags);
void misuse_memory(void);

#endif /* TEST_CHECKED_H */
