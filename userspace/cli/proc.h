/* SPDX-License-Identifier: MIT */
/* The process tree, as /proc shows it. */
#ifndef CLI_PROC_H
#define CLI_PROC_H

#include <stdbool.h>
#include <sys/types.h>

/* The process that holds for "syncobj run" is called this, and then as its command is. */
#define HOLDER_PREFIX "run:"

struct children {
	unsigned int alive;
	unsigned int dead; /* and not yet reaped */
};

/* Return: 0 if it has none, or is gone or hidden. */
pid_t parent_of(pid_t pid);
struct children signal_children(pid_t parent, int sig);

#endif /* CLI_PROC_H */
