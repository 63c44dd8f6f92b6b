// SPDX-License-Identifier: MIT
/* syncobj run: the front process. See run.h. */
#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "proc.h"
#include "run.h"

#define RESCAN_MS 10

struct front {
	pid_t holder;
	int channel;
	bool adopts;	  /* every child but the holder is the command's */
	bool interrupted; /* by Ctrl-C */
};

static bool has_children(void)
{
	siginfo_t info;

	return !waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT);
}

/* A seccomp filter might answer ptrace() by killing, rather than by refusing. */
static void trace_exit(pid_t holder)
{
	if (prctl(PR_GET_SECCOMP) <= 0)
		ptrace(PTRACE_SEIZE, holder, NULL, (unsigned long)PTRACE_O_TRACEEXIT);
}

/*
 * The stopped holder still adopts orphans, but reaps nothing. A scan can miss a
 * process whose parent dies meanwhile, but then it finds one more zombie.
 */
static void kill_descendants_of(pid_t holder)
{
	struct children last = { .alive = 1 };

	for (;;) {
		struct children found = signal_children(holder, SIGKILL);

		if (!found.alive && !last.alive && found.dead == last.dead)
			return;
		if (found.alive)
			poll(NULL, 0, RESCAN_MS);
		last = found;
	}
}

static void resume_holder(pid_t holder, int status)
{
	unsigned long cause;

	if (status >> 16 == PTRACE_EVENT_EXIT &&
	    !ptrace(PTRACE_GETEVENTMSG, holder, NULL, &cause) && WIFSIGNALED(cause))
		kill_descendants_of(holder);
	ptrace(PTRACE_CONT, holder, NULL, NULL);
}

/* Return: whether the holder has ended, with @status. */
static bool collect_holder(const struct front *front, int *status)
{
	pid_t pid;

	while ((pid = waitpid(-1, status, WNOHANG)) > 0) {
		if (pid != front->holder)
			continue;
		if (!WIFSTOPPED(*status))
			return true;
		resume_holder(pid, *status);
	}
	return false;
}

/* Whether the terminal sent it. A hang-up goes to the session's leader alone. */
static bool sent_to_group(const struct signalfd_siginfo *info)
{
	switch (info->ssi_code == SI_KERNEL ? info->ssi_signo : 0) {
	case SIGINT:
	case SIGQUIT:
	case SIGTSTP:
	case SIGTTIN:
	case SIGTTOU:
	case SIGWINCH:
		return true;
	case SIGHUP:
	case SIGCONT:
		return getsid(0) != getpid();
	}
	return false;
}

static void tell_holder(const struct front *front, unsigned char message)
{
	send(front->channel, &message, 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

/* Return: the holder's wait status. */
static int supervise_holder(struct front *front)
{
	int signals = block_signals(), status;

	trace_exit(front->holder);
	tell_holder(front, 0);
	while (!collect_holder(front, &status)) {
		struct signalfd_siginfo info;
		bool to_group;

		if (read(signals, &info, sizeof(info)) < 0 || info.ssi_signo == SIGCHLD ||
		    info.ssi_pid == (uint32_t)front->holder)
			continue;
		to_group = sent_to_group(&info);
		front->interrupted |= to_group && info.ssi_signo == SIGINT;
		tell_holder(front, info.ssi_signo | (to_group ? SENT_TO_GROUP : 0));
	}
	return status;
}

/* A shell abandons its script after Ctrl-C only if the child died of it too. */
static void die_of_interrupt(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGINT);
	raise(SIGINT);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
}

static void start_holder(struct front *front, struct job *job)
{
	const struct sigaction usual = { .sa_handler = SIG_DFL };
	int ends[2];

	sigprocmask(SIG_BLOCK, NULL, &job->mask);
	sigaction(SIGCHLD, &usual, &job->on_child);
	/* Children from before an exec are not ours to kill. */
	front->adopts = !has_children() && !prctl(PR_SET_CHILD_SUBREAPER, 1);
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
		die_errno("socketpair");
	front->holder = fork();
	if (front->holder < 0)
		die_errno("fork");
	if (front->holder == 0) {
		close(ends[0]);
		job->channel = ends[1];
		be_holder(job);
	}
	close(ends[1]);
	front->channel = ends[0];
}

static int run(const struct args *args)
{
	struct job job = { .args = args, .front = getpid() };
	struct front front = {};
	int status;
	char byte;

	choose_hold(&job.hold, args);
	start_holder(&front, &job);
	if (read(front.channel, &byte, 1) == 1)
		status = supervise_holder(&front);
	else if (waitpid(front.holder, &status, 0) < 0)
		die_errno("waitpid");

	if (WIFSIGNALED(status)) {
		if (front.adopts)
			kill_descendants();
		say("%s: the holding process was killed: %s", job.hold.name,
		    strsignal(WTERMSIG(status)));
	} else if (front.interrupted && WEXITSTATUS(status) == STATUS_SIGNAL + SIGINT) {
		die_of_interrupt();
	}
	return exit_status(status);
}

const struct command run_command = {
	.name = "run",
	.summary = "hold a lock or a permit while a command runs",
	.synopsis = "(--lock | --read | --write | --sem) NAME [OPTION]... -- COMMAND...",
	.description =
		"Hold NAME, creating it if need be, while COMMAND runs. If this tool is killed,\n"
		"COMMAND and all that it started are killed before the hold ends. After a\n"
		"holder's death it warns and sets SYNCOBJ_OWNER_DIED=1, until a COMMAND that is\n"
		"not a reader succeeds.\n",
	.example = "syncobj run --sem builds --permits 4 --timeout 10m -- make",
	.statuses = "that of COMMAND, or 128 + the signal that killed it; 124 timed out;\n"
		    "  125 this tool failed; 126 COMMAND cannot be run; 127 COMMAND not found",
	.options = {
		{ OPT_LOCK, "hold a monitor" },
		{ OPT_READ, "hold an rwlock, with other readers" },
		{ OPT_WRITE, "hold an rwlock alone" },
		{ OPT_SEM, "hold one permit, numbered in SYNCOBJ_PERMIT" },
		{ OPT_PERMITS, "the permits that the semaphore has (default 1)" },
		{ OPT_TIMEOUT, "give up waiting after 1.5s, 200ms, 5m...; 0 tries once" },
		{ OPT_PERSIST, "keep the object, and news of a death, when unused" },
		{ OPT_MODE, "permissions of a new object, in octal (default 600)" },
	},
	.min_operands = 1,
	.max_operands = INT_MAX,
	.takes_command = true,
	.wraps = true,
	.run = run,
};
