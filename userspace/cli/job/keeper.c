// SPDX-License-Identifier: MIT
/* The process that acquires, starts the command and outlasts it. See job.h. */
#include <poll.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "access/explain.h"
#include "job.h"

#define RETRY_MS 50

struct child {
	pid_t pid;
	pid_t group;   /* the front's */
	pid_t witness; /* 0 if there is none */
	bool stopped;
	bool ended;
	int status;
};

int exit_status(int wait_status)
{
	return WIFSIGNALED(wait_status) ? STATUS_SIGNAL + WTERMSIG(wait_status) :
					  WEXITSTATUS(wait_status);
}

void set_variable(const char *name, const char *value)
{
	if (setenv(name, value, 1))
		die_errno("setenv");
}

static void die_with_parent(pid_t parent)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		_exit(STATUS_RUN_FAILED);
}

void die_of_shortage(const struct keeper *keeper, int error)
{
	const struct note shortage = { .type = NOTE_SHORTAGE, .value = error };

	send_note(keeper->channel, &shortage, 0);
	exit(STATUS_RUN_FAILED);
}

void outwait_shortage(int error, bool *warned)
{
	if (!*warned)
		say("warning: a job waits to be started: %s", shortage_of(error));
	*warned = true;
	poll(NULL, 0, RETRY_MS);
}

void become_keeper(struct keeper *keeper)
{
	const struct front *front = keeper->front;
	sigset_t mask = front->mask, all;

	die_with_parent(front->pid);
	/* A warning that nobody reads must not leave a dead owner's mark. */
	sigaddset(&mask, SIGPIPE);
	sigprocmask(SIG_SETMASK, &mask, NULL);
	take_title(front->prefix, front->command);
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	sigfillset(&all);
	keeper->signals = open_signals(&all);
	if (keeper->signals < 0)
		die_of_shortage(keeper, errno);
}

struct syncobj *handle_for(const struct keeper *keeper, struct syncobj *obj)
{
	if (keeper->holder && syncobj_for_holder(&obj, obj, keeper->holder))
		die_of_shortage(keeper, ENOMEM);
	return obj;
}

/* Signals that were relayed too late for a command may come before the answer. */
static bool ask_front(const struct keeper *keeper)
{
	struct note note = { .type = NOTE_READY };

	if (!send_note(keeper->channel, &note, 0))
		return false;
	do {
		if (!receive_note(keeper->channel, &note))
			return false;
	} while (note.type != NOTE_READY);
	return true;
}

bool begin_command(struct keeper *keeper)
{
	sigset_t all;

	prctl(PR_SET_PDEATHSIG, 0);
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	return ask_front(keeper);
}

void become_idle(const struct keeper *keeper)
{
	const struct note idle = { .type = NOTE_IDLE };

	die_with_parent(keeper->front->pid);
	send_note(keeper->channel, &idle, 0);
}

void confirm_going_on(const struct keeper *keeper)
{
	become_idle(keeper);
	if (!ask_front(keeper))
		exit(STATUS_FAILED);
}

/* @gate says when to start, and takes back the reason for a failure. */
static noreturn void execute(const struct front *front, char **argv, int input, int gate)
{
	struct sigaction on_pipe, ignore = { .sa_handler = SIG_IGN };
	bool warned = false;
	int error;

	if (read(gate, &error, 1) != 1 || (input >= 0 && dup2(input, STDIN_FILENO) < 0))
		_exit(STATUS_RUN_FAILED);
	sigaction(SIGCHLD, &front->on_child, NULL);
	sigprocmask(SIG_SETMASK, &front->mask, NULL);
	for (;;) {
		execvp(argv[0], argv);
		error = errno;
		if (!front->outwaits_shortages || !shortage_of(error))
			break;
		/* The warning must not kill it, and the command must inherit the disposition. */
		sigaction(SIGPIPE, &ignore, &on_pipe);
		outwait_shortage(error, &warned);
		sigaction(SIGPIPE, &on_pipe, NULL);
	}
	send(gate, &error, sizeof(error), MSG_NOSIGNAL);
	_exit(status_of_exec(error));
}

/* Without one, the command only gets some signals twice. */
static void start_witness(struct keeper *keeper, struct child *command)
{
	int pidfd = (int)syscall(SYS_pidfd_open, command->pid, 0);
	pid_t self = getpid(), pid = fork();

	if (pid == 0)
		be_witness(keeper, self, pidfd);
	command->witness = pid > 0 ? pid : 0;
	close(keeper->witness);
	if (pidfd >= 0)
		close(pidfd);
}

/* Return: as fork() does. On success each process has its end of a new @gate. */
static pid_t fork_with_gate(int *gate)
{
	int ends[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -1;
	pid = fork();
	if (pid < 0) {
		fail_closing(ends[0]);
		return fail_closing(ends[1]);
	}
	*gate = ends[!pid];
	close(ends[!!pid]);
	return pid;
}

bool could_start_command(void)
{
	int gate;
	pid_t pid = fork_with_gate(&gate);

	if (pid < 0)
		return false;
	if (!pid)
		_exit(STATUS_OK);
	close(gate);
	waitpid(pid, NULL, 0);
	return true;
}

/*
 * The command inherits the front's group, and starts once the keeper has left that.
 * Return: the keeper's end of the gate, or -1.
 */
static int start_command(struct keeper *keeper, struct child *command, char **argv, int input)
{
	pid_t self = getpid();
	int gate;

	command->pid = fork_with_gate(&gate);
	if (command->pid < 0)
		return -1;
	if (command->pid == 0) {
		die_with_parent(self);
		execute(keeper->front, argv, input, gate);
	}
	start_witness(keeper, command);
	setsid();
	send(gate, "", 1, MSG_NOSIGNAL);
	return gate;
}

/* The shell sees only the front, which therefore stops and resumes as the command does. */
static void mirror_stop(const struct front *front, struct child *command, bool stopped)
{
	/* At the end, whoever stopped it: it has a copy of the holder. */
	if (front->mirrors_stops && (stopped != command->stopped || command->ended) &&
	    getppid() == front->pid)
		kill(front->pid, stopped ? SIGSTOP : SIGCONT);
	command->stopped = stopped;
}

static void collect_children(const struct front *front, struct child *command)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED)) > 0) {
		bool ended = WIFEXITED(status) || WIFSIGNALED(status);

		if (pid == command->pid) {
			command->ended = ended;
			command->status = status;
			mirror_stop(front, command, WIFSTOPPED(status));
		} else if (pid == command->witness && ended) {
			command->witness = 0;
		} else if (pid == command->witness && WIFSTOPPED(status)) {
			kill(pid, SIGCONT);
		}
	}
}

static void pass_on(const struct child *command, const struct note *note)
{
	if (note->witnessed && getpgid(command->pid) == command->group)
		return;
	if (note->queued)
		sigqueue(command->pid, note->signal,
			 (union sigval){ .sival_ptr = (void *)(uintptr_t)note->value });
	else
		kill(command->pid, note->signal);
}

static void take_signal(const struct keeper *keeper, struct child *command)
{
	struct signalfd_siginfo info;
	struct note note;

	if (read(keeper->signals, &info, sizeof(info)) < 0)
		return;
	note = note_of(&info);
	note.via_keeper = true;
	if (note.signal == SIGCHLD)
		collect_children(keeper->front, command);
	else if (note.signal == SIGCONT) /* the front is probably stopped */
		pass_on(command, &note);
	else if (info.ssi_pid != (uint32_t)getpid()) /* as SIGPIPE is, from a warning */
		send_note(keeper->channel, &note, MSG_DONTWAIT);
}

/* Return: false if the front died before the command ended. */
static bool await_command(const struct keeper *keeper, struct child *command)
{
	struct pollfd fds[] = {
		{ .fd = keeper->channel, .events = POLLIN },
		{ .fd = keeper->signals, .events = POLLIN },
	};

	while (!command->ended) {
		struct note note;

		if (poll(fds, ARRAY_SIZE(fds), -1) < 0)
			continue;
		if (fds[0].revents) {
			if (!receive_note(keeper->channel, &note))
				return false;
			pass_on(command, &note);
		}
		if (fds[1].revents)
			take_signal(keeper, command);
	}
	return true;
}

/* To exit without releasing is how an object gets a dead owner's mark, and a claim goes back. */
int supervise_command(struct keeper *keeper, char **argv, int input)
{
	struct child command = { .group = getpgrp() };
	int gate = start_command(keeper, &command, argv, input);

	if (gate < 0)
		return -1;
	if (!await_command(keeper, &command)) {
		kill(command.pid, SIGKILL);
		kill_descendants();
		exit(STATUS_RUN_FAILED);
	}
	if (command.witness) {
		kill(command.witness, SIGKILL);
		waitpid(command.witness, NULL, 0);
	}
	recv(gate, &keeper->exec_error, sizeof(keeper->exec_error), MSG_DONTWAIT);
	close(gate);
	return command.status;
}
