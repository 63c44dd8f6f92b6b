// SPDX-License-Identifier: MIT
/* The process that holds the object for "syncobj run". See run.h. */
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "proc.h"
#include "run.h"

/* For the orphans of a killed command, between SIGTERM and SIGKILL. */
#define GRACE_SECONDS 2

struct child {
	pid_t pid;
	pid_t group; /* the front's */
	bool stopped;
	bool ended;
	int status;
};

/* Return: a descriptor to read them from. */
int block_signals(void)
{
	sigset_t all;
	int fd;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	fd = signalfd(-1, &all, SFD_CLOEXEC);
	if (fd < 0)
		die_errno("signalfd");
	return fd;
}

int exit_status(int wait_status)
{
	return WIFSIGNALED(wait_status) ? STATUS_SIGNAL + WTERMSIG(wait_status) :
					  WEXITSTATUS(wait_status);
}

/* Return: whether any child is left. */
static bool reap_dead(void)
{
	pid_t pid;

	do {
		pid = waitpid(-1, NULL, WNOHANG);
	} while (pid > 0);
	return pid == 0;
}

/* For a subreaper, to which each death hands the next generation. Parents die first. */
void kill_descendants(void)
{
	while (reap_dead()) {
		signal_children(getpid(), SIGKILL);
		wait(NULL);
	}
}

static void end_orphans(void)
{
	sigset_t wanted;

	if (!reap_dead())
		return;
	sigemptyset(&wanted);
	sigaddset(&wanted, SIGCHLD);
	sigaddset(&wanted, SIGALRM);
	signal_children(getpid(), SIGTERM);
	alarm(GRACE_SECONDS);
	while (reap_dead() && sigwaitinfo(&wanted, NULL) != SIGALRM)
		;
	kill_descendants();
}

static void die_with_parent(pid_t parent)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		_exit(STATUS_RUN_FAILED);
}

static void export_hold(const struct hold *hold)
{
	char permit[16];

	snprintf(permit, sizeof(permit), "%u", hold->permit);
	if (setenv("SYNCOBJ_OWNER_DIED", hold->owner_died ? "1" : "0", 1) ||
	    (hold->how == OPT_SEM && setenv("SYNCOBJ_PERMIT", permit, 1)))
		die_errno("setenv");
}

static noreturn void execute(const struct job *job)
{
	char **argv = job->args->operands;

	export_hold(&job->hold);
	sigaction(SIGCHLD, &job->on_child, NULL);
	sigprocmask(SIG_SETMASK, &job->mask, NULL);
	execvp(argv[0], argv);
	die(errno == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_EXECUTE, "cannot run '%s': %s",
	    argv[0], strerror(errno));
}

/* The command inherits the job's group, and starts once the holder has left that. */
static pid_t start_command(const struct job *job)
{
	pid_t holder = getpid(), pid;
	int gate[2];
	char byte;

	if (pipe2(gate, O_CLOEXEC))
		return -1;
	pid = fork();
	if (pid == 0) {
		close(gate[1]);
		die_with_parent(holder);
		if (read(gate[0], &byte, 1) != 1)
			_exit(STATUS_RUN_FAILED);
		execute(job);
	}
	if (pid > 0 && (setsid() < 0 || write(gate[1], "", 1) != 1))
		pid = -1;
	close(gate[0]);
	close(gate[1]);
	return pid;
}

/* The shell sees only the front, which therefore stops and resumes as the command does. */
static void mirror_stop(const struct job *job, struct child *command, bool stopped)
{
	if (stopped != command->stopped && getppid() == job->front)
		kill(job->front, stopped ? SIGSTOP : SIGCONT);
	command->stopped = stopped;
}

static void collect_children(const struct job *job, struct child *command)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED)) > 0) {
		if (pid != command->pid)
			continue;
		mirror_stop(job, command, WIFSTOPPED(status));
		command->ended = WIFEXITED(status) || WIFSIGNALED(status);
		command->status = status;
	}
}

static void pass_on(const struct child *command, unsigned char message)
{
	if (!(message & SENT_TO_GROUP) || getpgid(command->pid) != command->group)
		kill(command->pid, message & ~SENT_TO_GROUP);
}

/* Return: false if the front died before the command ended. */
static bool supervise(const struct job *job, struct child *command, int signals)
{
	struct pollfd fds[] = {
		{ .fd = job->channel, .events = POLLIN },
		{ .fd = signals, .events = POLLIN },
	};

	while (!command->ended) {
		struct signalfd_siginfo info;
		unsigned char message;

		if (poll(fds, ARRAY_SIZE(fds), -1) < 0)
			continue;
		if (fds[0].revents) {
			if (read(job->channel, &message, 1) != 1)
				return false;
			pass_on(command, message);
		}
		if (!fds[1].revents || read(signals, &info, sizeof(info)) < 0)
			continue;
		if (info.ssi_signo == SIGCHLD)
			collect_children(job, command);
		else if (info.ssi_pid != (uint32_t)getpid()) /* as SIGPIPE is, from a warning */
			pass_on(command, info.ssi_signo);
	}
	return true;
}

/* Tells the holders apart in every listing, and keeps them from "killall syncobj". */
static void take_name(const char *command)
{
	char name[16];

	snprintf(name, sizeof(name), HOLDER_PREFIX "%s", basename(command));
	prctl(PR_SET_NAME, name);
}

static bool front_is_ready(const struct job *job)
{
	char byte = 0;

	return write(job->channel, &byte, 1) == 1 && read(job->channel, &byte, 1) == 1;
}

/* Exiting without release_hold() is how the object gets a dead owner's mark. */
void be_holder(struct job *job)
{
	struct child command = { .group = getpgrp() };
	struct hold *hold = &job->hold;
	int signals;

	die_with_parent(job->front);
	take_name(job->args->operands[0]);
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	acquire_hold(hold, job->args);
	prctl(PR_SET_PDEATHSIG, 0);
	signals = block_signals();
	if (!front_is_ready(job)) {
		release_hold(hold, false);
		exit(STATUS_RUN_FAILED);
	}
	if (hold->owner_died)
		say("%s: the previous holder died; what it guards may be inconsistent", hold->name);

	command.pid = start_command(job);
	if (command.pid < 0) {
		release_hold(hold, false);
		die_errno("cannot start the command");
	}
	if (!supervise(job, &command, signals)) {
		kill(command.pid, SIGKILL);
		kill_descendants();
		exit(STATUS_RUN_FAILED);
	}
	if (WIFSIGNALED(command.status))
		end_orphans();
	else
		release_hold(hold, WEXITSTATUS(command.status) == 0);
	exit(exit_status(command.status));
}
