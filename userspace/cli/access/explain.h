/* SPDX-License-Identifier: MIT */
/* The library's errors: each has an exit status, and a message with the cause and the cure. */
#ifndef CLI_EXPLAIN_H
#define CLI_EXPLAIN_H

#include "base/base.h"

bool uses_server(void);
int look_up(const char *name, struct syncobj_info *info);
enum status explain(const char *name, int err);
noreturn void die_explaining(const char *name, int err);
noreturn void die_wrong_kind(const char *name, const char *wanted);
void explain_exec(const char *program, int error);
/* Return: what has run out and the cure, or NULL if @error does not mean that. */
const char *shortage_of(int error);
/* Say why a keeper or its command could not be started. Return: the exit status. */
enum status explain_start(int error);

static inline enum status status_of_exec(int error)
{
	return error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_EXECUTE;
}

#endif /* CLI_EXPLAIN_H */
