/* SPDX-License-Identifier: MIT */
/*
 * Running a command under a hold, for "syncobj run" and "syncobj work":
 *
 *   front            what the caller started; passes on signals and the status
 *    `- keeper       acquires and releases; the subreaper of all that the command starts
 *        |- command
 *        `- witness  tells the front which signals the command has had; see relay.c
 *
 * The holds belong to an inheritable holder, of which each of our three processes has a
 * copy. So they last until all three are gone, and each covers the deaths of the others:
 *
 * - If the front dies, the keeper sees their channel close, kills its descendants, and
 *   exits only when it has none. One that it may not kill therefore stays protected. It
 *   has a session of its own, out of reach of whatever is sent to the job.
 * - If the keeper dies, the front adopts those descendants and does the same.
 * - If both die, the command gets its parent-death signal, and the witness outlasts it.
 *
 * The command has no copy, so a daemon that it leaves behind keeps nothing. It stays in the
 * front's process group, so the terminal treats it as if the shell had started it.
 *
 * On a module without holders the keeper's thread holds, and its death releases at once.
 *
 * While the keeper waits for its object, signals have their usual effects on it, and it dies
 * with the front. Then it sends NOTE_READY, and starts the command when the front echoes that.
 */
#ifndef CLI_JOB_H
#define CLI_JOB_H

#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/base.h"
#include "base/proc.h"

#define MAX_PENDING 64

/* What the front exchanges with a keeper or a witness. */
struct note {
	enum {
		NOTE_READY,
		NOTE_IDLE,     /* no command runs, and the keeper is about to wait again */
		NOTE_SHORTAGE, /* the keeper exits with nothing acquired; @value is the errno */
		NOTE_SIGNAL,
		NOTE_ECHO,
	} type;
	int signal;
	bool queued;	/* by sigqueue(), with @value */
	bool witnessed; /* so the command has had it, unless it left the process group */
	bool via_keeper;
	uint64_t value;
	int64_t due;
};

struct relay {
	struct note pending[MAX_PENDING];
	size_t count;
	/* By via_keeper: until when the copy of a witnessed signal is still expected. */
	int64_t expected[2][NSIG];
};

/* The front's record of one keeper. */
struct job {
	pid_t keeper; /* 0 if there is none */
	int channel;
	int witness;		       /* -1 once that is gone */
	struct syncobj_holder *holder; /* for the caller to close, once the job has ended */
	bool running;
	bool reaped;
	bool ended; /* with @status */
	int status;
	int shortage;	/* the errno of NOTE_SHORTAGE, or 0 */
	uint64_t began; /* in ticks; no descendant of the keeper is older */
	struct relay relay;
};

struct front {
	const char *prefix; /* of a keeper's name */
	char **command;
	struct job *jobs;
	size_t nr_jobs;
	bool mirrors_stops;
	bool outwaits_shortages; /* in exec */
	sigset_t stop_on;	 /* the signals after which no command starts */

	pid_t pid;
	int signals; /* -1 while they have their usual effects */
	int stopped_by;
	bool interrupted; /* by Ctrl-C */
	/* As the caller left them, for the command. */
	sigset_t mask;
	struct sigaction on_child;
};

#define for_each_job(each, front)                                                            \
	for (struct job * (each) = (front)->jobs; (each) < (front)->jobs + (front)->nr_jobs; \
	     (each)++)

struct keeper {
	const struct front *front;
	int channel;
	int witness; /* the witness's end of its socket to the front */
	int signals;
	struct syncobj_holder *holder;
	int exec_error; /* why the command could not be run, or 0 */
};

/* Return: -1, with errno as it was. */
static inline int fail_closing(int fd)
{
	int error = errno;

	close(fd);
	errno = error;
	return -1;
}

/* front.c */
void front_init(struct front *front);
void front_catch_signals(struct front *front);
/* @keep runs in the new keeper, and returns its exit status. Return: 0, or an errno. */
int start_job(struct front *front, struct job *job, int (*keep)(struct keeper *, const void *),
	      const void *arg);
/* Handle what happens next. Return: false if nothing did in time. */
bool front_step(struct front *front, int timeout_ms);
void die_of(int sig);

/* keeper.c */
void become_keeper(struct keeper *keeper);
noreturn void die_of_shortage(const struct keeper *keeper, int error);
/* Return: whether it has what supervise_command() needs; if not, errno says why. */
bool could_start_command(void);
/* Pause before another try. */
void outwait_shortage(int error, bool *warned);
struct syncobj *handle_for(const struct keeper *keeper, struct syncobj *obj);
/* Return: false if the front is gone. */
bool begin_command(struct keeper *keeper);
/* Return: its wait status, or -1 with errno. @input replaces standard input, unless it is -1. */
int supervise_command(struct keeper *keeper, char **argv, int input);
/* Before a wait that follows the command. */
void become_idle(const struct keeper *keeper);
/* Returns unless the front has been told to stop, in which case it kills the keeper. */
void confirm_going_on(const struct keeper *keeper);
int exit_status(int wait_status);
void set_variable(const char *name, const char *value);

/* relay.c */
bool send_note(int fd, const struct note *note, int flags);
bool receive_note(int fd, struct note *note);
struct note note_of(const struct signalfd_siginfo *info);
/* Return: a descriptor that does not block, or -1. It gives them once they are blocked. */
int open_signals(const sigset_t *set);
void relay_signal(struct job *job, struct note note);
void relay_answer(struct job *job, const struct note *note);
void relay_alone(struct job *job);
noreturn void be_witness(const struct keeper *keeper, pid_t parent, int command);

/* orphans.c. The caller is a subreaper. */
void kill_descendants(void);
void kill_descendants_except(bool (*spared)(const struct process *, const void *), const void *arg);
/* SIGTERM first. */
void end_descendants(void);

#endif /* CLI_JOB_H */
