/* SPDX-License-Identifier: GPL-2.0 */
/* The module's coverage, from KCOV. Without KCOV the calls for threads do nothing. */
#ifndef FUZZ_COVERAGE_H
#define FUZZ_COVERAGE_H

#include <stdbool.h>

/* Before forking. Return: whether coverage can be had. */
bool coverage_init(void);
void coverage_begin_thread(void);
void coverage_collect(void);
void coverage_end_thread(void);
/* Of the instrumented points in the module's text. */
void coverage_count(int *covered, int *total);

#endif /* FUZZ_COVERAGE_H */
