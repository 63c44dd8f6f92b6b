/* SPDX-License-Identifier: MIT */
/* The program behind a party. For a keeper that is its command, which the kernel knows nothing of. */
#ifndef CLI_PROGRAM_H
#define CLI_PROGRAM_H

#include "base/base.h"

#define MAX_ARGUMENT_BYTES 4096

struct program {
	pid_t pid;	  /* 0 if the keeper has not started it yet */
	bool is_command;  /* of a keeper */
	uint64_t held_ns; /* if it is a command that has started */
	pid_t stopped;	  /* itself, or a descendant of a command; else 0 */
	size_t length;	  /* of @arguments */
	bool cut;	  /* there were more */
	char arguments[MAX_ARGUMENT_BYTES + 1];
};

#define for_each_argument(argument, program)                        \
	for (const char *(argument) = (program)->arguments;         \
	     (argument) < (program)->arguments + (program)->length; \
	     (argument) += strlen(argument) + 1)

/* Return: false if it is gone or hidden. */
bool find_program(const struct syncobj_party *party, struct program *program);

#endif /* CLI_PROGRAM_H */
