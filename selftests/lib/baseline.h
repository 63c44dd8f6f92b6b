/* SPDX-License-Identifier: GPL-2.0 */
/* Whether the module lets go of everything that a test made it hold. */
#ifndef TEST_BASELINE_H
#define TEST_BASELINE_H

#include <stdbool.h>
#include <syncobj.h>

/* The user's objects and bytes, and the files, threads and names that pin the module. */
struct baseline {
	uint64_t objects;
	uint64_t bytes;
	long references;
};

struct baseline baseline_take(void);
/* Outside the guest this does nothing, so it is no way to wait for a death or a close. */
void baseline_await(const struct baseline *before);

/* For tasks that take turns: waking another CPU is slow under emulation. Inherited. */
void stay_on_this_cpu(void);
/* Like fork(), but the child dies with its parent. */
pid_t fork_tied(void);
/* Reap a child. Return: its wait status. */
int status_of(pid_t child);
/* Reap a child. Return: whether it exited with status 0. */
bool child_succeeded(pid_t pid);
/* Run @fn in a child, and then wait for the baseline. Return: whether it ended well. */
bool runs_without_leak(void (*fn)(const void *arg), const void *arg);

#endif /* TEST_BASELINE_H */
