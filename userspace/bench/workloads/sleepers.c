// SPDX-License-Identifier: MIT
/* One process asleep on a lock: what its wait costs, and how soon a death ends it. */
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "workloads.h"

#define MAX_DEATHS 255

/* The lock may be at the start of the arena. */
static int64_t *mailbox(const struct run *run)
{
	return (int64_t *)((char *)arena(run) + ARENA_BYTES / 2);
}

/* In small pages, like a heap. A run that is too short to mean anything uses little. */
static void use_memory(const struct run *run)
{
	size_t size = (size_t)run->row->holder_mib
		      << (run->settings.duration_ns > NS_PER_MS ? 20 : 10);
	void *memory;

	if (!size)
		return;
	memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	VERIFY(memory != MAP_FAILED);
	madvise(memory, size, MADV_NOHUGEPAGE);
	VERIFY(!madvise(memory, size, MADV_POPULATE_WRITE));
}

static pid_t start_holder(struct run *run)
{
	pid_t owner = spawn();
	int status;

	if (!owner) {
		use_memory(run);
		MUST(run->primitive->acquire(run));
		raise(SIGSTOP);
		die("the owner was continued");
	}
	VERIFY(waitpid(owner, &status, WUNTRACED) == owner && WIFSTOPPED(status));
	return owner;
}

/* Return: the time from kill() to the successor running. */
static int64_t time_one_death(struct run *run)
{
	pid_t owner = start_holder(run), successor = spawn();
	int64_t killed;

	if (!successor) {
		int ret = run->primitive->acquire(run);

		*mailbox(run) = now();
		VERIFY(ret == (run->primitive->reports_death ? -EOWNERDEAD : 0));
		MUST(run->primitive->release(run));
		_exit(0);
	}
	await_sleep(successor);
	killed = now();
	kill(owner, SIGKILL);
	reap(successor);
	VERIFY(waitpid(owner, NULL, 0) == owner);
	VERIFY(*mailbox(run) > killed);
	return *mailbox(run) - killed;
}

void measure_death(struct run *run, struct sample *sample)
{
	int64_t end = now() + run->settings.duration_ns;
	double times[MAX_DEATHS];
	size_t count = 0;

	for (;;) {
		times[count++] = (double)time_one_death(run);
		if (count == MAX_DEATHS || now() > end)
			break;
		close_primitive(run);
		MUST(run->primitive->open(run));
	}
	sample->of[DEATH_TIME] = median(times, count);
}

void measure_long_wait(struct run *run, struct sample *sample)
{
	int64_t *times = mailbox(run);
	pid_t waiter;

	MUST(run->primitive->acquire(run));
	waiter = spawn();
	if (!waiter) {
		int64_t start = now(), cpu = read_clock(CLOCK_PROCESS_CPUTIME_ID);

		MUST(run->primitive->acquire(run));
		times[0] = read_clock(CLOCK_PROCESS_CPUTIME_ID) - cpu;
		times[1] = now() - start;
		MUST(run->primitive->release(run));
		_exit(0);
	}
	await_sleep(waiter);
	sleep_for(4 * run->settings.duration_ns);
	MUST(run->primitive->release(run));
	reap(waiter);
	VERIFY(times[1] >= 4 * run->settings.duration_ns);
	sample->of[CPU] = (double)times[0];
	sample->of[TIME] = (double)times[1];
}
