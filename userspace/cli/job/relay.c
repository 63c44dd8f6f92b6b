// SPDX-License-Identifier: MIT
/*
 * Giving the command each signal exactly once.
 *
 * A signal for the front or the keeper alone has to be passed on. One that was sent to the
 * process group, to the control group, or to all whose name matches, has reached the command
 * already. Nothing in the signal tells these apart. So the witness stands beside the command,
 * with the same parent, group and arguments, and reports what it gets.
 *
 * The front keeps each signal for LINGER_NS, which covers a sender who goes from process to
 * process, and drops it if the witness reports it meanwhile. It is the witness that says when
 * the time is up, by an echo that follows its reports. So however late either of them gets to
 * run, a signal to the group is never passed on.
 */
#include <poll.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "job.h"

#define LINGER_NS (50 * NS_PER_MS)

bool send_note(int fd, const struct note *note, int flags)
{
	return send(fd, note, sizeof(*note), MSG_NOSIGNAL | flags) == sizeof(*note);
}

bool receive_note(int fd, struct note *note)
{
	return read(fd, note, sizeof(*note)) == sizeof(*note);
}

struct note note_of(const struct signalfd_siginfo *info)
{
	return (struct note){ .type = NOTE_SIGNAL,
			      .signal = (int)info->ssi_signo,
			      .queued = info->ssi_code == SI_QUEUE,
			      .value = info->ssi_ptr };
}

int open_signals(const sigset_t *set)
{
	return signalfd(-1, set, SFD_CLOEXEC | SFD_NONBLOCK);
}

static struct note take_pending(struct relay *relay, size_t index)
{
	struct note note = relay->pending[index];

	memmove(&relay->pending[index], &relay->pending[index + 1],
		(--relay->count - index) * sizeof(note));
	return note;
}

static void pass_on_until(struct job *job, int64_t due)
{
	while (job->relay.count && job->relay.pending[0].due <= due) {
		struct note note = take_pending(&job->relay, 0);

		send_note(job->channel, &note, MSG_DONTWAIT);
	}
}

static bool is_stop(int sig)
{
	return sig == SIGTSTP || sig == SIGTTIN || sig == SIGTTOU;
}

/* As the kernel does, perhaps before the witness could report the earlier one. */
static void discard_opposites(struct relay *relay, int sig)
{
	for (size_t i = relay->count; i--;) {
		int earlier = relay->pending[i].signal;

		if ((sig == SIGCONT && is_stop(earlier)) || (is_stop(sig) && earlier == SIGCONT))
			take_pending(relay, i);
	}
}

/* The front or the keeper has had a signal. */
void relay_signal(struct job *job, struct note note)
{
	struct relay *relay = &job->relay;
	int64_t *expected = &relay->expected[note.via_keeper][note.signal];
	const struct note echo = { .type = NOTE_ECHO, .due = now() + LINGER_NS };

	discard_opposites(relay, note.signal);
	if (now() < *expected) {
		*expected = 0;
		return;
	}
	if (relay->count == MAX_PENDING)
		pass_on_until(job, relay->pending[0].due);
	note.due = echo.due;
	relay->pending[relay->count++] = note;
	if (!send_note(job->witness, &echo, MSG_DONTWAIT))
		pass_on_until(job, note.due);
}

static void drop_copies(struct job *job, int sig)
{
	struct relay *relay = &job->relay;
	bool found[2] = {};

	for (size_t i = relay->count; i--;) {
		struct note note;

		if (relay->pending[i].signal != sig)
			continue;
		note = take_pending(relay, i);
		note.witnessed = true;
		if (!note.via_keeper && !found[false])
			send_note(job->channel, &note, MSG_DONTWAIT);
		found[note.via_keeper] = true;
	}
	for (size_t i = 0; i < ARRAY_SIZE(found); i++)
		relay->expected[i][sig] = found[i] ? 0 : now() + LINGER_NS;
}

/* The front has read its own signals since the witness sent @note. */
void relay_answer(struct job *job, const struct note *note)
{
	if (note->type == NOTE_ECHO)
		pass_on_until(job, note->due);
	else
		drop_copies(job, note->signal);
}

/* The witness is gone. */
void relay_alone(struct job *job)
{
	close(job->witness);
	job->witness = -1;
	pass_on_until(job, INT64_MAX);
}

static void report_signals(const struct keeper *keeper, pid_t parent)
{
	struct signalfd_siginfo info;

	while (read(keeper->signals, &info, sizeof(info)) > 0) {
		struct note note = note_of(&info);

		if (info.ssi_pid != (uint32_t)parent)
			send_note(keeper->witness, &note, 0);
	}
}

/* Until the front is gone. */
static void report_and_echo(const struct keeper *keeper, pid_t parent)
{
	struct note echo = {};

	for (;;) {
		struct pollfd fds[] = {
			{ .fd = keeper->signals, .events = POLLIN },
			{ .fd = echo.due ? -1 : keeper->witness, .events = POLLIN },
		};
		int64_t left = echo.due - now();

		report_signals(keeper, parent);
		if (echo.due && left <= 0) {
			send_note(keeper->witness, &echo, 0);
			echo.due = 0;
			continue;
		}
		poll(fds, ARRAY_SIZE(fds), echo.due ? (int)(left / NS_PER_MS) + 1 : -1);
		if (fds[1].revents && !receive_note(keeper->witness, &echo))
			return;
	}
}

/* @command is its pidfd, or -1. */
void be_witness(const struct keeper *keeper, pid_t parent, int command)
{
	struct pollfd ended = { .fd = command, .events = POLLIN };

	/* Left behind while stopped, it would keep the holds for ever. */
	prctl(PR_SET_PDEATHSIG, SIGCONT);
	close(keeper->channel);
	take_title(WITNESS_PREFIX, keeper->front->command);
	report_and_echo(keeper, parent);
	while (command >= 0 && poll(&ended, 1, -1) < 0)
		;
	_exit(STATUS_OK);
}
