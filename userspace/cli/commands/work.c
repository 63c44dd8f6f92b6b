// SPDX-License-Identifier: MIT
/* syncobj work: the front, which has a keeper in each slot for as long as there may be jobs. */
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "access/explain.h"
#include "access/open.h"
#include "base/text.h"
#include "commands.h"
#include "holds/attempt.h"
#include "holds/runnable.h"

#define DEFAULT_ATTEMPTS 3
/* While a command runs, the slots whose wait has timed out are filled again this often. */
#define REFILL_MS 1000
/* Whatever killed a keeper that had no job may kill the next one too. */
#define RESPAWN_MS 100

struct worker {
	struct front front;
	struct workload load;
	size_t live, running; /* keepers, and those of them that have a command */
	size_t room;	      /* for keepers; after a shortage it grows back to --jobs */
	int64_t room_due;     /* when it next may */
	bool alone;	      /* the newest keeper started with no other beside it */
	bool warned;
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
	if (source->flags & ~info.flags & SYNCOBJ_LONG_MESSAGES)
		die(STATUS_MISMATCH, "%s: its messages are shorter than those of %s; %s", name,
		    load->name, "create it with --long-messages");
	if (longest_message(&info) < source->msg_size)
		die(STATUS_MISMATCH, "%s: its messages are shorter than those of %s; %s %u", name,
		    load->name, "create it with --size", source->msg_size);
	if (!syncobj_query(load->failed, &state, NULL, 0) && (state.flags & SYNCOBJ_STATE_SHUTDOWN))
		die(STATUS_SHUT_DOWN, "%s: the queue is shut down; remove it and create it again",
		    name);
}

/* The limit also holds for the file in memory that is a command's standard input. */
static void check_file_limit(const struct workload *load)
{
	struct rlimit limit;

	if (!getrlimit(RLIMIT_FSIZE, &limit) && limit.rlim_cur < load->size)
		say("warning: %s: under this 'ulimit -f', --stdin stops at a job of over %ju bytes",
		    load->name, (uintmax_t)limit.rlim_cur);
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
	if (load->on_stdin)
		check_file_limit(load);
	load->failed_name = args->given[OPT_FAILED];
	if (load->failed_name)
		open_failed_queue(load, &info);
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

static void set_room(struct worker *worker, size_t room)
{
	worker->room = room ?: 1;
	worker->room_due = now() + REFILL_MS * NS_PER_MS;
}

/* A keeper could not start, and has claimed nothing. The commands need some of what is left. */
static void note_shortage(struct worker *worker, int error, bool alone)
{
	if (alone) {
		worker->error = worker->error ?: explain_start(error);
		return;
	}
	if (!worker->warned)
		say("warning: running fewer than %zu commands at a time: %s", worker->front.nr_jobs,
		    shortage_of(error) ?: syncobj_strerror(error));
	worker->warned = true;
	set_room(worker, worker->live / 2);
}

/* Return: whether there may be another job to claim. */
static bool note_outcome(struct worker *worker, const struct job *job)
{
	if (job->shortage) {
		note_shortage(worker, job->shortage, worker->alone);
		return true;
	}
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

static void fill_slot(struct worker *worker, struct job *job)
{
	int error = start_job(&worker->front, job, attempt_job, &worker->load);

	if (error) {
		note_shortage(worker, error, !worker->live);
		return;
	}
	worker->alone = !worker->live;
	worker->live++;
}

static void clear_slot(struct worker *worker, struct job *job)
{
	/* After an error the claim stays until the end, or each idle keeper would try it in turn. */
	if (!worker->error)
		syncobj_holder_close(job->holder);
	*job = (struct job){};
	worker->live--;
}

static void tend_slots(struct worker *worker, bool refill)
{
	struct front *front = &worker->front;

	for_each_job(job, front) {
		if (job->ended) {
			refill |= note_outcome(worker, job);
			clear_slot(worker, job);
		}
	}
	if (worker->room < front->nr_jobs && now() >= worker->room_due)
		set_room(worker, worker->room + 1);
	worker->running = 0;
	for_each_job(job, front) {
		if (!job->keeper && refill && worker->live < worker->room && !worker->finished &&
		    !is_stopping(worker))
			fill_slot(worker, job);
		if (job->keeper && !job->running && !job->reaped && is_stopping(worker))
			kill(job->keeper, SIGKILL);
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
			   .nr_jobs = value_or(args, OPT_JOBS, 1),
			   .outwaits_shortages = true },
	};
	struct front *front = &worker.front;
	int error;

	open_workload(&worker.load, args);
	error = check_program(front->command[0]);
	if (error) {
		explain_exec(front->command[0], error);
		return status_of_exec(error);
	}
	worker.room = front->nr_jobs;
	prepare_attempts(&worker.load, front->command);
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
		"COMMAND fails, or it or this tool is killed, the message is delivered again.\n"
		"Short of descriptors, processes or memory, it runs fewer commands at a time.\n",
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
