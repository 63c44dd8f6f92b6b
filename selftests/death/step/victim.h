/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A traced process that shares the test's memory and files, and so is cheap to
 * make. It runs only during these calls, and there is one at a time.
 */
#ifndef STEP_VICTIM_H
#define STEP_VICTIM_H

#include <stdbool.h>
#include <syncobj.h>

/* Register a new victim through @obj, run @prologue in it, and pause it before @body. */
bool victim_collides(__u64 id);
void victim_start(struct syncobj *obj, void (*prologue)(void), void (*body)(void));
uintptr_t victim_address(void);
/* Returns false once the victim has come to the end of its body. */
bool victim_step(void);
/* Go to @trace[@step], where the trace is that of an earlier victim. */
void victim_run_to(const uintptr_t *trace, int step);
void victim_finish(void);
void victim_kill(void);

#endif /* STEP_VICTIM_H */
