// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "access/explain.h"
#include "attempt.h"

/* Of a message, in a report. */
#define MAX_SHOWN 500

#define ATTEMPT_PREFIX "SYNCOBJ_ATTEMPT="

/* Part of the environment. */
static char attempt_variable[32] = ATTEMPT_PREFIX;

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
	for (size_t done = 0; fd >= 0 && done < attempt->length;) {
		ssize_t written = pwrite(fd, attempt->message + done, attempt->length - done,
					 (off_t)done);

		if (written < 0)
			return fail_closing(fd);
		done += written;
	}
	return fd;
}

/* Return: the command's wait status, or -1 with errno. */
static int try_command(struct attempt *attempt)
{
	int input, status;

	attempt->began = true;
	if (!begin_command(attempt->keeper))
		exit(STATUS_FAILED);
	input = open_input(attempt);
	if (input < 0)
		return -1;
	status = supervise_command(attempt->keeper, attempt->load->argv, input);
	return status < 0 ? fail_closing(input) : status;
}

/* To give the job back would cost it an attempt. Return: the command's wait status. */
static int run_command_on(struct attempt *attempt)
{
	bool warned = false;
	int status;

	snprintf(attempt_variable, sizeof(attempt_variable), ATTEMPT_PREFIX "%u",
		 attempt->claim.deliveries);
	while ((status = try_command(attempt)) < 0) {
		int error = errno;

		if (!shortage_of(error))
			exit(explain_start(error));
		become_idle(attempt->keeper);
		outwait_shortage(error, &warned);
	}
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
		explain_exec(attempt->keeper->front->command[0], error);
		return status_of_exec(error);
	}
	if (status)
		return handle_failure(attempt, status);
	settle(attempt, syncobj_queue_ack);
	return STATUS_OK;
}

void prepare_attempts(struct workload *load, char **command)
{
	size_t count = 0;

	while (command[count])
		count++;
	load->argv = resize(NULL, count + 2, sizeof(*command));
	memcpy(load->argv, command, count * sizeof(*command));
	load->last_argument = load->on_stdin ? NULL : &load->argv[count];
	load->argv[count] = NULL;
	load->argv[count + 1] = NULL;
	if (putenv(attempt_variable))
		die_errno("putenv");
}

/*
 * Claim nothing unless a command could start now. Since the newest keeper has had a process to
 * spare, those that wait for one cannot all be waiting for each other.
 */
static void rehearse(const struct attempt *attempt)
{
	int input = open_input(attempt);

	if (input < 0 || !could_start_command())
		die_of_shortage(attempt->keeper, errno);
	close(input);
}

int attempt_job(struct keeper *keeper, const void *workload)
{
	const struct workload *load = workload;
	struct attempt attempt = {
		.load = load,
		.keeper = keeper,
		.queue = handle_for(keeper, load->queue),
	};
	struct message_buffer buffer = { .size = load->size };
	ssize_t length;

	rehearse(&attempt);
	length = claim_message(attempt.queue, &buffer, &attempt.claim, load->timeout);
	if (length == -EPIPE)
		return STATUS_SHUT_DOWN;
	if (length == -EAGAIN || length == -ETIMEDOUT)
		return STATUS_TIMEOUT;
	if (length == -ENOMEM || length == -ENOLCK)
		die_of_shortage(keeper, (int)-length);
	if (length < 0)
		return explain(load->name, (int)length);
	attempt.length = length;
	attempt.message = buffer.bytes;
	attempt.message[length] = '\0';
	if (load->last_argument)
		*load->last_argument = attempt.message;
	return handle_claim(&attempt);
}
