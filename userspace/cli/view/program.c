// SPDX-License-Identifier: MIT
#include <string.h>

#include "base/proc.h"
#include "program.h"

/* Read once, and only if there is a keeper. */
static const struct processes *everyone(void)
{
	static struct processes processes;

	if (!processes.all)
		processes = list_processes();
	return &processes;
}

/* Its other children are the witness and adopted orphans, which all came later. */
static const struct process *command_of(pid_t keeper)
{
	const struct process *oldest = NULL;

	for_each_process(process, everyone()) {
		if (process->parent == keeper && (!oldest || is_older(process, oldest)))
			oldest = process;
	}
	return oldest;
}

static pid_t stopped_descendant_of(pid_t keeper)
{
	for_each_process(process, everyone()) {
		pid_t pid = process->stopped ? process->parent : 0;

		for (int i = 0; pid && pid != keeper && i < MAX_ANCESTORS; i++)
			pid = parent_of(pid);
		if (pid == keeper)
			return process->pid;
	}
	return 0;
}

/* Leave the command, of what take_title() wrote. Version 1.0 wrote nothing. */
static void trim_title(struct program *program)
{
	size_t prefix = strlen(program->arguments) + 1;

	if (prefix >= program->length || !is_keeper_name(program->arguments))
		return;
	program->length -= prefix;
	memmove(program->arguments, program->arguments + prefix, program->length);
	while (program->length > 1 && !program->arguments[program->length - 2])
		program->length--;
}

bool find_program(const struct syncobj_party *party, struct program *program)
{
	const struct process *command = NULL;
	struct process process;

	if (!party->pid || !read_process((pid_t)party->pid, &process))
		return false;
	*program = (struct program){ .is_command = is_keeper_name(party->comm) };
	if (program->is_command && !(party->flags & SYNCOBJ_PARTY_WAITING))
		command = command_of(process.pid);
	if (command) {
		program->held_ns = ns_since(command->born);
		program->stopped = stopped_descendant_of(process.pid);
		process = *command;
	}
	if (command || !program->is_command)
		program->pid = process.pid;
	if (process.stopped)
		program->stopped = process.pid;
	program->length = read_arguments(process.pid, program->arguments,
					 sizeof(program->arguments));
	program->cut = program->length >= MAX_ARGUMENT_BYTES;
	if (!program->pid)
		trim_title(program);
	return true;
}
