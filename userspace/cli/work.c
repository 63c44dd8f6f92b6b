// SPDX-License-Identifier: MIT
/* syncobj work: the front, which has a keeper in each slot for as long as there may be jobs. */
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "attempt.h"
#include "text.h"

#define DEFAULT_ATTEMPTS 3
/* While a command runs, the slots whose wait has timed out are filled again this often. */
#define REFILL_MS 1000
/* Whatever killed a keeper that had no job may kill the next one too. */
#define RESPAWN_MS 100

struct worker {
	struct front front;
	struct workload load;
	size_t live, running; /* keepers, and those of them that have a command */
	size_t failures;
	bool finished;
	enum status error;
};

static void open_failed_queue(struct workload *load, const struct syncobj_info *source)
{
	const char *name = load->failed_name;
	struct syncobj_state state;
	struct syncobj_info info;

	load->failed = open_queue(name, &info);
	if (info.id == source->id)
		die_usage("--failed must be another queue");
	if (info.msg_size < source->msg_size)
		die(STATUS_MISMATCH, "%s: its messages are shorter than those of %s; %s %u", name,
		    load->name, "create it with --size", source->msg_size);
	if (!syncobj_query(load->failed, &state, NULL, 0) && (state.flags & SYNCOBJ_STATE_SHUTDOWN))
		die(STATUS_SHUT_DOWN, "%s: the queue is shut down; remove it and create it again",
		    name);
}

static void open_workload(struct workload *load, const struct args *args)
{
	struct syncobj_info info;

	load->name = args->operands[0];
	load->queue = open_queue(load->name, &info);
	load->size = info.msg_size;
	load->attempts = value_or(args, OPT_ATTEMPTS, DEFAULT_ATTEMPTS);
	load->timeout = timeout_of(args);
	load->on_stdin = args->given[OPT_STDIN];
	load->failed_name = args->given[OPT_FAILED];
	if (load->failed_name)
		open_failed_queue(load, &info);
}

/* Return: 0, or the error that exec would probably give. */
static int check_file(const char *path)
{
	struct stat file;

	if (stat(path, &file))
		return errno;
	return S_ISREG(file.st_mode) && !eaccess(path, X_OK) ? 0 : EACCES;
}

/* A typing error must not cost the first job an attempt. */
static int check_program(const char *program)
{
	const char *directory = getenv("PATH") ?: "/bin:/usr/bin";
	int error = ENOENT;

	if (!*program || strchr(program, '/'))
		return check_file(program);
	do {
		int length = (int)strcspn(directory, ":"), found;
		char path[PATH_MAX];

		snprintf(path, sizeof(path), "%.*s%s%s", length, directory, length ? "/" : "",
			 program);
		found = check_file(path);
		if (!found || found == EACCES)
			error = found;
		directory += length;
	} while (error && *directory++);
	return error;
}

/* One that the caller ignores, as nohup does, is only passed on. */
static void choose_stop_signals(sigset_t *set)
{
	static const int signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };

	sigemptyset(set);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		struct sigaction action;

		if (!sigaction(signals[i], NULL, &action) && action.sa_handler != SIG_IGN)
			sigaddset(set, signals[i]);
	}
}

static bool is_stopping(const struct worker *worker)
{
	return worker->front.stopped_by || worker->error;
}

/* Return: whether there may be another job to claim. */
static bool note_outcome(struct worker *worker, const struct job *job)
{
	if (WIFSIGNALED(job->status)) {
		if (job->running)
			say("%s: the process that held a job was killed: %s; %s", worker->load.name,
			    strsignal(WTERMSIG(job->status)), "the job is back in the queue");
		else if (!is_stopping(worker))
			poll(NULL, 0, RESPAWN_MS);
		return true;
	}
	switch (WEXITSTATUS(job->status)) {
	case STATUS_OK:
		return true;
	case STATUS_JOB_FAILED:
		worker->failures++;
		return true;
	case STATUS_SHUT_DOWN:
		worker->finished = true;
		return false;
	case STATUS_TIMEOUT:
		return false;
	default:
		worker->error = worker->error ?: WEXITSTATUS(job->status);
		return false;
	}
}

static void tend_slots(struct worker *worker, bool refill)
{
	struct front *front = &worker->front;

	for_each_job(job, front) {
		if (job->ended) {
			refill |= note_outcome(worker, job);
			*job = (struct job){};
		}
	}
	worker->live = 0;
	worker->running = 0;
	for_each_job(job, front) {
		if (!job->keeper && refill && !worker->finished && !is_stopping(worker))
			start_job(front, job, attempt_job, &worker->load);
		if (job->keeper && !job->running && !job->reaped && is_stopping(worker))
			kill(job->keeper, SIGKILL);
		worker->live += job->keeper != 0;
		worker->running += job->running;
	}
}

static int conclude(const struct worker *worker)
{
	const struct workload *load = &worker->load;

	if (worker->failures)
		say("%s: %zu job%s failed", load->name, worker->failures, plural(worker->failures));
	if (worker->front.stopped_by) {
		die_of(worker->front.stopped_by);
		return STATUS_SIGNAL + worker->front.stopped_by;
	}
	if (worker->error)
		return worker->error;
	if (!worker->finished)
		say("%s: timed out, as the queue is empty and not shut down", load->name);
	if (worker->failures)
		return STATUS_JOB_FAILED;
	return worker->finished ? STATUS_OK : STATUS_TIMEOUT;
}

static int work(const struct args *args)
{
	static struct job jobs[MAX_JOBS];
	struct worker worker = {
		.front = { .prefix = WORK_PREFIX,
			   .command = args->operands + 1,
			   .jobs = jobs,
			   .nr_jobs = value_or(args, OPT_JOBS, 1) },
	};
	struct front *front = &worker.front;
	int error;

	open_workload(&worker.load, args);
	error = check_program(front->command[0]);
	if (error) {
		explain_exec(front->command[0], error);
		return status_of_exec(error);
	}
	choose_stop_signals(&front->stop_on);
	front_init(front);
	front_catch_signals(front);
	tend_slots(&worker, true);
	while (worker.live) {
		bool has_gaps = worker.running && worker.live < front->nr_jobs;

		tend_slots(&worker, !front_step(front, has_gaps ? REFILL_MS : -1));
	}
	return conclude(&worker);
}

const struct command work_command = {
	.name = "work",
	.summary = "run a command on each message of a queue",
	.synopsis = "QUEUE [OPTION]... -- COMMAND...",
	.description =
		"Run COMMAND with each message as its last argument, until the queue is shut\n"
		"down and finished. A message leaves the queue when COMMAND exits with 0. If\n"
		"COMMAND fails, or it or this tool is killed, the message is delivered again.\n",
	.example = "syncobj work jobs --jobs 4 --failed rejects -- gzip --",
	.statuses = "3 no such object; 4 wrong kind; 7 past a limit; 8 --failed is shut down;\n"
		    "  10 a job was given up; 124 timed out; 126 COMMAND cannot be run;\n"
		    "  127 COMMAND not found",
	.options = {
		{ OPT_JOBS, "run up to N commands at a time (default 1)" },
		{ OPT_ATTEMPTS, "give a job up after N attempts (default 3)" },
		{ OPT_FAILED, "move such a job to this queue; else it is dropped" },
		{ OPT_STDIN, "give the message on standard input instead" },
		{ OPT_TIMEOUT, "end, with status 124, if no job comes for this long" },
	},
	.min_operands = 2,
	.max_operands = INT_MAX,
	.takes_command = true,
	.run = work,
};
