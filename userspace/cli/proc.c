// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "proc.h"

/* Fields of /proc/PID/stat, as proc(5) numbers them. */
#define STAT_STATE   3
#define STAT_PARENT  4
#define STAT_THREADS 20

struct process {
	pid_t parent;
	bool dead;
};

/* The /proc of another PID namespace has other processes under our numbers. */
static bool proc_is_ours(void)
{
	char self[16] = "";

	return readlink("/proc/self", self, sizeof(self) - 1) > 0 &&
	       strtol(self, NULL, 10) == getpid();
}

static bool read_process(pid_t pid, struct process *process)
{
	char path[32], stat[512] = "", *rest, *fields[STAT_THREADS + 1];
	ssize_t length;
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	length = read(fd, stat, sizeof(stat) - 1);
	close(fd);
	/* The command, in parentheses, may hold anything. */
	rest = length > 0 ? strrchr(stat, ')') : NULL;
	for (int i = STAT_STATE - 1; i <= STAT_THREADS; i++) {
		fields[i] = strsep(&rest, " ");
		if (!fields[i])
			return false;
	}
	process->parent = (pid_t)strtol(fields[STAT_PARENT], NULL, 10);
	/* A process whose first thread has exited looks like a zombie too. */
	process->dead = *fields[STAT_STATE] == 'Z' && strtol(fields[STAT_THREADS], NULL, 10) <= 1;
	return true;
}

pid_t parent_of(pid_t pid)
{
	struct process process;

	return proc_is_ours() && read_process(pid, &process) ? process.parent : 0;
}

/* @parent must not reap meanwhile, so that no PID can pass to another process. */
struct children signal_children(pid_t parent, int sig)
{
	DIR *proc = proc_is_ours() ? opendir("/proc") : NULL;
	struct children children = {};
	const struct dirent *entry;

	if (!proc)
		return children;
	while ((entry = readdir(proc))) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
		struct process process;

		if (pid <= 0 || !read_process(pid, &process) || process.parent != parent)
			continue;
		if (process.dead) {
			children.dead++;
		} else {
			children.alive++;
			kill(pid, sig);
		}
	}
	closedir(proc);
	return children;
}
