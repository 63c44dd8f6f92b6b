// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "attempt.h"

/* Of a message, in a report. */
#define MAX_SHOWN 500

struct attempt {
	const struct workload *load;
	struct keeper *keeper;
	struct syncobj *queue;
	struct syncobj_claim claim;
	char *message; /* with a NUL after it */
	size_t length;
	bool began;
};

static void report(const struct attempt *attempt, const char *cause, const char *outcome,
		   const char *where)
{
	size_t shown = strnlen(attempt->message, MAX_SHOWN);

	say("%s: the job '%.*s'%s %s; %s%s", attempt->load->name, (int)shown, attempt->message,
	    shown < attempt->length ? "..." : "", cause, outcome, where);
}

static void settle(const struct attempt *attempt, int (*end_claim)(struct syncobj *, uint64_t))
{
	int err = end_claim(attempt->queue, attempt->claim.token);

	if (err)
		die_explaining(attempt->load->name, err);
}

static int send_to_failed(const struct attempt *attempt)
{
	const struct workload *load = attempt->load;
	int err = syncobj_queue_send(load->failed, attempt->message, attempt->length, 0, 0);

	if (err != -EAGAIN)
		return err;
	say("%s: the queue is full; waiting for room for a job that failed", load->failed_name);
	if (attempt->began)
		become_idle(attempt->keeper);
	return syncobj_queue_send(load->failed, attempt->message, attempt->length, 0,
				  SYNCOBJ_FOREVER);
}

/* A death between the two steps leaves the job in both queues, and never in neither. */
static int give_up(const struct attempt *attempt, const char *cause)
{
	const struct workload *load = attempt->load;
	int err = load->failed ? send_to_failed(attempt) : 0;

	if (err) {
		report(attempt, cause, "it stays in ", load->name);
		settle(attempt, syncobj_queue_unclaim);
		die(STATUS_FAILED, "%s: %s", load->failed_name, syncobj_strerror(err));
	}
	report(attempt, cause,
	       load->failed ? "it is moved to " : "it is dropped, as there is no --failed queue",
	       load->failed_name ?: "");
	settle(attempt, syncobj_queue_ack);
	return STATUS_JOB_FAILED;
}

/* A file, since a command that never reads could block the writer of a pipe. */
static int open_input(const struct attempt *attempt)
{
	int fd;

	if (!attempt->load->on_stdin)
		return open("/dev/null", O_RDONLY | O_CLOEXEC);
	fd = memfd_create("syncobj-job", MFD_CLOEXEC);
	if (fd >= 0 && pwrite(fd, attempt->message, attempt->length, 0) != (ssize_t)attempt->length)
		return -1;
	return fd;
}

/* Return: its wait status. */
static int run_command_on(struct attempt *attempt)
{
	char **command = attempt->keeper->front->command, **argv, number[16];
	int input = open_input(attempt), status = -1;
	size_t count = 0;

	while (command[count])
		count++;
	argv = memcpy(resize(NULL, count + 2, sizeof(*argv)), command, count * sizeof(*argv));
	argv[count] = attempt->load->on_stdin ? NULL : attempt->message;
	argv[count + 1] = NULL;
	snprintf(number, sizeof(number), "%u", attempt->claim.deliveries);
	set_variable("SYNCOBJ_ATTEMPT", number);

	if (input >= 0) {
		attempt->began = true;
		if (!begin_command(attempt->keeper))
			exit(STATUS_FAILED);
		status = supervise_command(attempt->keeper, argv, input);
	}
	if (status < 0)
		die_errno("cannot start the command");
	free(argv);
	return status;
}

/* What the command left running must not overlap the next attempt. */
static int handle_failure(const struct attempt *attempt, int status)
{
	uint32_t made = attempt->claim.deliveries, allowed = attempt->load->attempts;
	char cause[96];

	end_descendants();
	snprintf(cause, sizeof(cause), "%s %d on attempt %u of %u",
		 WIFSIGNALED(status) ? "was killed by signal" : "failed with status",
		 WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status), made, allowed);
	if (made >= allowed) {
		/* A command that was stopped along with the tool has not failed. */
		confirm_going_on(attempt->keeper);
		return give_up(attempt, cause);
	}
	report(attempt, cause, "it is back in the queue", "");
	settle(attempt, syncobj_queue_unclaim);
	return STATUS_OK;
}

static int handle_claim(struct attempt *attempt)
{
	const struct workload *load = attempt->load;
	int status, error;

	/* It may kill its workers, or they may only have been restarted. So it is never dropped. */
	if (load->failed && attempt->claim.deliveries > load->attempts)
		return give_up(attempt, "has used up its attempts, and the last was cut short");
	if (!load->on_stdin && strlen(attempt->message) < attempt->length)
		return give_up(attempt, "holds a NUL, so it cannot be an argument (use --stdin)");
	status = run_command_on(attempt);
	error = attempt->keeper->exec_error;
	if (error == E2BIG && !load->on_stdin)
		return give_up(attempt, "is too long to be an argument (use --stdin)");
	if (error) {
		settle(attempt, syncobj_queue_unclaim);
		explain_exec(attempt->keeper->front->command[0], error);
		return status_of_exec(error);
	}
	if (status)
		return handle_failure(attempt, status);
	settle(attempt, syncobj_queue_ack);
	return STATUS_OK;
}

int attempt_job(struct keeper *keeper, const void *workload)
{
	const struct workload *load = workload;
	struct attempt attempt = {
		.load = load,
		.keeper = keeper,
		.queue = handle_for(keeper, load->queue),
		.message = resize(NULL, load->size + 1, 1),
	};
	ssize_t length = syncobj_queue_claim(attempt.queue, attempt.message, load->size,
					     &attempt.claim, load->timeout);
	int status;

	if (length >= 0) {
		attempt.length = length;
		attempt.message[length] = '\0';
		status = handle_claim(&attempt);
	} else if (length == -EPIPE) {
		status = STATUS_SHUT_DOWN;
	} else if (length == -EAGAIN || length == -ETIMEDOUT) {
		status = STATUS_TIMEOUT;
	} else {
		status = explain(load->name, (int)length);
	}
	free(attempt.message);
	return status;
}
