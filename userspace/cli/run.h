/* SPDX-License-Identifier: MIT */
/*
 * "syncobj run" is three processes:
 *
 *   front       what the caller started; passes on signals and the status
 *    `- holder  holds the object; the subreaper of all that the command starts
 *        `- command
 *
 * The kernel ends a hold when its thread dies, so the holder must outlast the
 * command, and each of the two tools covers the other's death:
 *
 * - If the front dies, the holder sees their channel close, kills its own
 *   descendants, and exits only when it has none. One that it may not kill
 *   therefore stays protected. It has a session of its own, out of reach of
 *   whatever is sent to the job.
 * - If the holder is killed, the front, which traces it for this alone, gets it
 *   stopped on its way out, still holding, and kills those descendants first.
 *   Where tracing is refused, the front adopts and kills them just afterwards.
 * - If both are killed, only the command's parent-death signal is left.
 *
 * The command stays in the front's process group, so the terminal treats it as
 * if the shell had started it.
 *
 * Until the object is held, signals have their usual effects on the front, and
 * the holder dies with it. Then the holder sends one byte, and the front answers
 * with one when it has begun to trace. Every later byte is a signal to pass on.
 */
#ifndef CLI_RUN_H
#define CLI_RUN_H

#include <signal.h>
#include <sys/signalfd.h>

#include "cli.h"

/* With a signal's number: the whole process group has had it. */
#define SENT_TO_GROUP 0x80

struct hold {
	const char *name;
	enum option_id how; /* OPT_LOCK, OPT_READ, OPT_WRITE or OPT_SEM */
	struct syncobj *obj;
	uint32_t permit;
	bool owner_died;
};

struct job {
	const struct args *args;
	struct hold hold;
	pid_t front;
	int channel;
	/* As the caller left them, for the command. */
	sigset_t mask;
	struct sigaction on_child;
};

/* hold.c */
void choose_hold(struct hold *hold, const struct args *args);
void acquire_hold(struct hold *hold, const struct args *args);
void release_hold(const struct hold *hold, bool succeeded);

/* holder.c */
noreturn void be_holder(struct job *job);
int block_signals(void);
void kill_descendants(void);
int exit_status(int wait_status);

#endif /* CLI_RUN_H */
