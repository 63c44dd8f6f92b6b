// SPDX-License-Identifier: MIT
/*
 * Priority inversion on one CPU. A low-priority process has work to do inside a lock, and a
 * middle one has work of its own, when a high-priority one asks for the lock.
 */
#include <sched.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "workloads.h"

#define MIDDLE_SHARES 4

enum {
	LOW = 1,
	MIDDLE,
	HIGH
};

/* Real-time, or with 0 the default policy. */
int set_priority(int priority)
{
	const struct sched_param param = { .sched_priority = priority };

	return errno_of(sched_setscheduler(0, priority ? SCHED_FIFO : SCHED_OTHER, &param));
}

/* Return: 0, or why the caller may not have real-time priorities. */
int try_real_time(void)
{
	return set_priority(HIGH) ?: set_priority(0);
}

/* Return: a process that has stopped, just before @shares times the row's work. */
static pid_t start_worker(struct run *run, int priority, unsigned int shares)
{
	pid_t worker = spawn();
	int status;

	if (!worker) {
		MUST(set_priority(priority));
		if (priority == LOW)
			MUST(run->primitive->acquire(run));
		raise(SIGSTOP);
		do_work(shares * run->row->hold_ns);
		run->shared->counter += priority == LOW;
		if (priority == LOW)
			MUST(run->primitive->release(run));
		_exit(0);
	}
	VERIFY(waitpid(worker, &status, WUNTRACED) == worker && WIFSTOPPED(status));
	return worker;
}

void measure_inversion(struct run *run, struct sample *sample)
{
	pid_t low = start_worker(run, LOW, 1), middle = start_worker(run, MIDDLE, MIDDLE_SHARES);
	int64_t start;

	MUST(set_priority(HIGH));
	kill(low, SIGCONT);
	kill(middle, SIGCONT);
	start = now();
	MUST(run->primitive->acquire(run));
	sample->of[TIME] = (double)(now() - start);
	VERIFY(run->shared->counter == 1);
	MUST(run->primitive->release(run));
	MUST(set_priority(0));
	reap(low);
	reap(middle);
	/* Or the kernel would throttle real-time work in the middle of a later run. */
	sleep_for(run->row->hold_ns);
}
