// SPDX-License-Identifier: MIT
/* The process that the caller started, and its keepers. See job.h. */
#include <poll.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

void front_init(struct front *front)
{
	const struct sigaction usual = { .sa_handler = SIG_DFL };

	front->pid = getpid();
	front->signals = -1;
	sigprocmask(SIG_BLOCK, NULL, &front->mask);
	sigaction(SIGCHLD, &usual, &front->on_child);
	prctl(PR_SET_CHILD_SUBREAPER, 1);
}

void front_catch_signals(struct front *front)
{
	sigset_t set;

	sigfillset(&set);
	if (!front->mirrors_stops) {
		sigdelset(&set, SIGTSTP);
		sigdelset(&set, SIGTTIN);
		sigdelset(&set, SIGTTOU);
	}
	front->signals = open_signals(&set);
	if (front->signals < 0)
		die_errno("signalfd");
	sigprocmask(SIG_BLOCK, &set, NULL);
}

static void close_sockets(int channel, int witness)
{
	if (channel >= 0)
		close(channel);
	if (witness >= 0)
		close(witness);
}

/* A socketpair() that fails may have stored numbers all the same. */
static int open_socket_pair(int ends[2])
{
	if (!socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return 0;
	ends[0] = -1;
	ends[1] = -1;
	return -1;
}

static void drop_other_jobs(const struct front *front)
{
	for_each_job(job, front) {
		if (!job->keeper)
			continue;
		close_sockets(job->channel, job->witness);
		syncobj_holder_close(job->holder);
	}
}

int start_job(struct front *front, struct job *job, int (*keep)(struct keeper *, const void *),
	      const void *arg)
{
	struct keeper keeper = { .front = front };
	int channel[2] = { -1, -1 }, witness[2] = { -1, -1 };
	int error = -syncobj_holder_open(&keeper.holder, SYNCOBJ_INHERITABLE);
	pid_t pid = -1;

	if (error && error != EOPNOTSUPP)
		return error;
	if (!open_socket_pair(channel) && !open_socket_pair(witness))
		pid = fork();
	error = errno;
	if (pid == 0) {
		drop_other_jobs(front);
		close_sockets(channel[0], witness[0]);
		keeper.channel = channel[1];
		keeper.witness = witness[1];
		become_keeper(&keeper);
		exit(keep(&keeper, arg));
	}
	close_sockets(channel[1], witness[1]);
	if (pid < 0) {
		close_sockets(channel[0], witness[0]);
		syncobj_holder_close(keeper.holder);
		return error;
	}
	*job = (struct job){
		.keeper = pid, .channel = channel[0], .witness = witness[0], .holder = keeper.holder
	};
	return 0;
}

static struct job *job_of(const struct front *front, pid_t keeper)
{
	for_each_job(job, front) {
		if (keeper && job->keeper == keeper && !job->ended)
			return job;
	}
	return NULL;
}

static void reap_children(const struct front *front)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		struct job *job = job_of(front, pid);

		if (job) {
			job->reaped = true;
			job->status = status;
		}
	}
}

static void take_signal(struct front *front, const struct signalfd_siginfo *info)
{
	int sig = (int)info->ssi_signo;

	if (sig == SIGCHLD) {
		reap_children(front);
		return;
	}
	/* Such as SIGPIPE from a warning, and SIGCONT from a keeper that mirrors its command. */
	if ((pid_t)info->ssi_pid == front->pid || job_of(front, (pid_t)info->ssi_pid))
		return;
	front->interrupted |= sig == SIGINT && info->ssi_code == SI_KERNEL;
	if (!front->stopped_by && sigismember(&front->stop_on, sig))
		front->stopped_by = sig;
	for_each_job(job, front) {
		if (job->running && !job->ended)
			relay_signal(job, note_of(info));
	}
}

static void take_signals(struct front *front)
{
	struct signalfd_siginfo info;

	while (front->signals >= 0 && read(front->signals, &info, sizeof(info)) > 0)
		take_signal(front, &info);
}

struct ending {
	const struct front *front;
	const struct job *job;
};

/* The front also has other keepers, daemons of earlier jobs, and children from before an exec. */
static bool is_not_of_job(const struct process *child, const void *arg)
{
	const struct ending *ending = arg;
	const struct process keeper = { .pid = ending->job->keeper, .born = ending->job->began };

	return job_of(ending->front, child->pid) || is_older(child, &keeper);
}

static void end_job(const struct front *front, struct job *job)
{
	const struct ending ending = { front, job };

	if (!job->reaped && waitpid(job->keeper, &job->status, 0) < 0)
		die_errno("waitpid");
	if (job->running && WIFSIGNALED(job->status))
		kill_descendants_except(is_not_of_job, &ending);
	close_sockets(job->channel, job->witness);
	job->ended = true;
}

static void let_command_start(struct front *front, struct job *job, const struct note *ready)
{
	if (front->signals < 0)
		front_catch_signals(front);
	if (front->stopped_by)
		return;
	job->running = true;
	job->began = ticks_now();
	send_note(job->channel, ready, 0);
}

static void hear_keeper(struct front *front, struct job *job)
{
	struct note note;

	if (!receive_note(job->channel, &note))
		end_job(front, job);
	else if (note.type == NOTE_READY)
		let_command_start(front, job, &note);
	else if (note.type == NOTE_IDLE)
		job->running = false;
	else if (note.type == NOTE_SHORTAGE)
		job->shortage = (int)note.value;
	else
		relay_signal(job, note);
}

static void hear_witness(struct front *front, struct job *job)
{
	struct note note;

	if (!receive_note(job->witness, &note)) {
		relay_alone(job);
		return;
	}
	take_signals(front);
	relay_answer(job, &note);
}

/* poll() refuses more entries than the limit on descriptors, so empty slots get none. */
bool front_step(struct front *front, int timeout_ms)
{
	struct pollfd fds[1 + 2 * MAX_JOBS], *next = fds;
	struct job *live[MAX_JOBS];
	size_t count = 0;
	int ready;

	for_each_job(job, front) {
		if (!job->keeper || job->ended)
			continue;
		live[count++] = job;
		*next++ = (struct pollfd){ .fd = job->channel, .events = POLLIN };
		*next++ = (struct pollfd){ .fd = job->witness, .events = POLLIN };
	}
	*next++ = (struct pollfd){ .fd = front->signals, .events = POLLIN };
	ready = poll(fds, next - fds, timeout_ms);
	take_signals(front);
	for (size_t i = 0; ready > 0 && i < count; i++) {
		if (fds[2 * i + 1].revents)
			hear_witness(front, live[i]);
		if (fds[2 * i].revents)
			hear_keeper(front, live[i]);
	}
	return ready != 0;
}

/* A shell abandons its script after Ctrl-C only if the child died of it too. */
void die_of(int sig)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, sig);
	raise(sig);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
}
