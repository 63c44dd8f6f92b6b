/* SPDX-License-Identifier: MIT */
/* Processes, as /proc shows them. Their names and arguments are whatever they chose. */
#ifndef CLI_PROC_H
#define CLI_PROC_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* The processes of job/job.h are called this, and then as their command is. */
#define RUN_PREFIX     "run:"
#define WORK_PREFIX    "work:"
#define WITNESS_PREFIX "sig:"

/* Reused PIDs could make a chain of parents go round. */
#define MAX_ANCESTORS 256

struct process {
	pid_t pid;
	pid_t parent;  /* 0 if it has none in this PID namespace */
	uint64_t born; /* in ticks since boot */
	bool stopped;
	bool dead; /* and not yet reaped */
	char name[16];
};

struct processes {
	struct process *all; /* for the caller to free */
	size_t count;
};

#define for_each_process(each, processes)                     \
	for (const struct process *(each) = (processes)->all; \
	     (each) < (processes)->all + (processes)->count; (each)++)

/* Return: false if it is gone or hidden. */
bool read_process(pid_t pid, struct process *process);
struct processes list_processes(void);
/* Return: 0 if it has none, or is gone or hidden. */
pid_t parent_of(pid_t pid);
/* Return: how many bytes of the arguments, each with a NUL after it, are now in @buffer. */
size_t read_arguments(pid_t pid, char *buffer, size_t size);
bool is_older(const struct process *process, const struct process *other);
uint64_t ticks_now(void);
uint64_t ns_since(uint64_t ticks);
bool is_keeper_name(const char *name);

/* Return: a copy of @argv, whose own memory take_title() may then overwrite. */
char **prepare_title(char **argv);
/* Show as @prefix and @command, in the name and in the arguments. */
void take_title(const char *prefix, char *const *command);

#endif /* CLI_PROC_H */
