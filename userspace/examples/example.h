/* SPDX-License-Identifier: MIT */
/* What the examples share, so that each shows only its own subject. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include <err.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <syncobj.h>
#include <unistd.h>

/* The result of a library call, unless it is an error. */
#define must(call) must_succeed(#call, call)

static inline long must_succeed(const char *call, long ret)
{
	if (ret < 0)
		errx(EXIT_FAILURE, "%s: %s", call, syncobj_strerror(ret));
	return ret;
}

#define expect(condition) ((condition) ? (void)0 : errx(EXIT_FAILURE, "untrue: %s", #condition))

/* Zeroed, and shared with the processes spawned later. */
static inline void *shared_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		err(EXIT_FAILURE, "mmap");
	return memory;
}

/* Run work(arg) in a new process, which inherits every handle. */
static inline pid_t spawn(void (*work)(int arg), int arg)
{
	pid_t parent = getpid(), pid;

	fflush(stdout);
	pid = fork();
	if (pid < 0)
		err(EXIT_FAILURE, "fork");
	if (pid)
		return pid;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() == parent)
		work(arg);
	exit(EXIT_SUCCESS);
}

/* Wait for every spawned process. Each must have succeeded. */
static inline void reap(void)
{
	int status;

	while (wait(&status) > 0) {
		if (WIFSIGNALED(status))
			errx(EXIT_FAILURE, "a child died of signal %d", WTERMSIG(status));
		if (status)
			errx(EXIT_FAILURE, "a child exited with status %d", WEXITSTATUS(status));
	}
}

/* Only to stage a scene: a real program has no need to know who is asleep. */
static inline void await_waiters(struct syncobj *obj, uint32_t count)
{
	struct syncobj_state state;

	do {
		usleep(1000);
		must(syncobj_query(obj, &state, NULL, 0));
	} while (state.waiters < count);
}

#endif /* EXAMPLE_H */
