/* SPDX-License-Identifier: MIT */
/* One keeper of "syncobj work": it claims a message, runs the command, and settles the claim. */
#ifndef CLI_ATTEMPT_H
#define CLI_ATTEMPT_H

#include "access/message.h"
#include "job/job.h"

struct workload {
	const char *name, *failed_name;
	struct syncobj *queue;
	struct syncobj *failed; /* or NULL */
	size_t size;		/* of a slot */
	uint32_t attempts;
	int64_t timeout;
	bool on_stdin;

	char **argv;
	char **last_argument; /* for the message; or NULL */
};

void prepare_attempts(struct workload *load, char **command);

/*
 * Return: STATUS_OK if the job is done or back in the queue, STATUS_JOB_FAILED if it was given
 * up, and STATUS_SHUT_DOWN or STATUS_TIMEOUT if none came. Anything else is a reason to stop,
 * and may leave the claim with the holder.
 */
int attempt_job(struct keeper *keeper, const void *workload);

#endif /* CLI_ATTEMPT_H */
