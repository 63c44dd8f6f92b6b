// SPDX-License-Identifier: MIT
/*
 * Ending what a command has left behind. Each death hands the subreaper the next generation,
 * so parents die first, and no PID can pass to another process before it is signalled.
 */
#include <poll.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

#define GRACE_NS  (2 * NS_PER_S)
#define RESCAN_MS 10

struct purge {
	int signal;
	/* Until then the keeper of a nested job is left to end that job, with its holds in place. */
	int64_t patience;
	bool (*spared)(const struct process *child, const void *arg);
	const void *arg;
	/* What the last strike found. */
	size_t children, keepers;
};

static void strike(struct purge *purge)
{
	struct processes processes = list_processes();
	bool patient = now() < purge->patience;
	pid_t self = getpid();

	purge->children = 0;
	purge->keepers = 0;
	for_each_process(child, &processes) {
		if (child->parent != self || (purge->spared && purge->spared(child, purge->arg)))
			continue;
		purge->children++;
		if (child->dead && purge->spared)
			waitpid(child->pid, NULL, WNOHANG);
		else if (patient && is_keeper_name(child->name))
			purge->keepers++;
		else
			kill(child->pid, purge->signal);
	}
	free(processes.all);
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

void kill_descendants(void)
{
	struct purge purge = { SIGKILL, now() + GRACE_NS };

	while (reap_dead()) {
		strike(&purge);
		if (purge.keepers)
			poll(NULL, 0, RESCAN_MS);
		else
			wait(NULL);
	}
}

/* A scan can miss a process whose parent dies meanwhile, but then it finds that parent. */
void kill_descendants_except(bool (*spared)(const struct process *, const void *), const void *arg)
{
	struct purge purge = { SIGKILL, now() + GRACE_NS, spared, arg };

	for (strike(&purge); purge.children; strike(&purge))
		poll(NULL, 0, RESCAN_MS);
}

void end_descendants(void)
{
	struct purge purge = { SIGTERM, now() + GRACE_NS };

	if (!reap_dead())
		return;
	strike(&purge);
	while (reap_dead() && now() < purge.patience)
		poll(NULL, 0, RESCAN_MS);
	kill_descendants();
}
