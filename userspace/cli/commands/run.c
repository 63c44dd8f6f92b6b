// SPDX-License-Identifier: MIT
/* syncobj run. See job/job.h. */
#include <limits.h>
#include <string.h>
#include <sys/wait.h>

#include "access/explain.h"
#include "commands.h"
#include "holds/hold.h"

struct request {
	const struct args *args;
	struct holds *holds;
};

static int keep(struct keeper *keeper, const void *arg)
{
	const struct request *request = arg;
	const struct args *args = request->args;
	struct holds *holds = request->holds;
	int status;

	acquire_holds(holds, args, keeper);
	export_holds(holds);
	if (!begin_command(keeper)) {
		release_holds(holds, false);
		return STATUS_RUN_FAILED;
	}
	for_each_hold(hold, holds) {
		if (hold->marked)
			say("%s: the previous holder died; what it guards may be inconsistent",
			    hold->name);
	}
	status = supervise_command(keeper, args->operands, -1);
	if (status < 0) {
		release_holds(holds, false);
		die_errno("cannot start the command");
	}
	if (keeper->exec_error)
		explain_exec(args->operands[0], keeper->exec_error);
	if (WIFSIGNALED(status) || (status && args->given[OPT_MARK_ON_FAILURE]))
		end_descendants();
	else
		release_holds(holds, !status);
	return exit_status(status);
}

static int run(const struct args *args)
{
	static struct hold room[SYNCOBJ_MAX_WAIT];
	static struct job job;
	struct holds holds = { room };
	const struct request request = { args, &holds };
	struct front front = {
		.prefix = RUN_PREFIX,
		.command = args->operands,
		.jobs = &job,
		.nr_jobs = 1,
		.mirrors_stops = true,
	};
	int error;

	choose_holds(&holds, args);
	front_init(&front);
	error = start_job(&front, &job, keep, &request);
	if (error)
		exit_with(explain_start(error));
	while (!job.ended)
		front_step(&front, -1);
	syncobj_holder_close(job.holder);
	if (job.shortage)
		exit_with(explain_start(job.shortage));
	if (WIFSIGNALED(job.status))
		say("%s: the holding process was killed: %s", holds.all[0].name,
		    strsignal(WTERMSIG(job.status)));
	else if (front.interrupted && WEXITSTATUS(job.status) == STATUS_SIGNAL + SIGINT)
		die_of(SIGINT);
	return exit_status(job.status);
}

const struct command run_command = {
	.name = "run",
	.summary = "hold locks and permits while a command runs",
	.synopsis = "(--lock|--read|--write|--sem|--adopt) NAME ... -- COMMAND...",
	.description =
		"Hold each NAME, creating it if need be, while COMMAND runs. Several are taken\n"
		"all at once or not at all. If this tool is killed, COMMAND and all that it\n"
		"started are killed before the holds end. After an owner's death it warns and\n"
		"sets SYNCOBJ_OWNER_DIED=1, until a COMMAND that is not a reader succeeds.\n",
	.example = "syncobj run --sem gpus --permits 4 --take 2 --lock dataset -- ./train",
	.statuses = "that of COMMAND, or 128 + the signal that killed it; 124 timed out;\n"
		    "  125 this tool failed; 126 COMMAND cannot be run; 127 COMMAND not found",
	.options = {
		{ OPT_LOCK, "hold a monitor", true },
		{ OPT_READ, "hold an rwlock, with other readers", true },
		{ OPT_WRITE, "hold an rwlock alone", true },
		{ OPT_SEM, "hold permits, numbered in SYNCOBJ_PERMITS", true },
		{ OPT_PERMITS, "the permits that the last --sem has in all", true },
		{ OPT_TAKE, "how many of them to hold (default 1)", true },
		{ OPT_ADOPT, "set an event on success; else fail its waiters", true },
		{ OPT_TIMEOUT, "give up waiting after 1.5s, 200ms, 5m...; 0 tries once" },
		{ OPT_MARK_ON_FAILURE, "treat any status but 0 as a death; implies --persist" },
		{ OPT_PERSIST, "keep the objects, and news of a death, when unused" },
		{ OPT_MODE, "permissions of a new object, in octal (default 600)" },
		{ OPT_GROUP, "its group; the default mode is then 660" },
	},
	.min_operands = 1,
	.max_operands = INT_MAX,
	.takes_command = true,
	.wraps = true,
	.run = run,
};
