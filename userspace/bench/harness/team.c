// SPDX-License-Identifier: MIT
/*
 * The harness of every throughput row. The workers run freely, and the parent reads
 * their counts at both ends of a window, so start-up and page faults are not timed.
 */
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

/* The histogram has this many buckets for each power of two. */
#define BUCKET_BITS 3
#define PER_OCTAVE  (1U << BUCKET_BITS)

struct snapshot {
	int64_t time;
	uint64_t total, ops[MAX_PROCESSES];
};

static unsigned int bucket_of(uint64_t ns)
{
	unsigned int shift = 63 - __builtin_clzll(ns | PER_OCTAVE) - BUCKET_BITS;

	return shift * PER_OCTAVE + (unsigned int)(ns >> shift);
}

static double bucket_middle(unsigned int bucket)
{
	unsigned int shift = bucket < PER_OCTAVE ? 0 : bucket / PER_OCTAVE - 1;

	return ldexp(bucket - shift * PER_OCTAVE + 0.5, (int)shift);
}

void record_wait(struct worker *self, uint64_t ns)
{
	self->waits[bucket_of(ns)]++;
	if (ns > self->worst_wait)
		self->worst_wait = ns;
}

static void summarise_waits(const struct run *run, struct sample *sample)
{
	uint64_t waits[WAIT_BUCKETS] = {}, total = 0, seen = 0, worst = 0;

	for (unsigned int i = 0; i < run->row->processes; i++) {
		const struct worker *worker = &run->shared->workers[i];

		for (unsigned int b = 0; b < WAIT_BUCKETS; b++) {
			waits[b] += worker->waits[b];
			total += worker->waits[b];
		}
		if (worker->worst_wait > worst)
			worst = worker->worst_wait;
	}
	if (!total)
		return;
	for (unsigned int b = 0; b < WAIT_BUCKETS; seen += waits[b++]) {
		if (seen * 2 < total)
			sample->of[WAIT_P50] = bucket_middle(b);
		if (seen * 100 < total * 99)
			sample->of[WAIT_P99] = bucket_middle(b);
	}
	sample->of[WAIT_WORST] = (double)worst;
}

static uint64_t context_switches(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	return usage.ru_nvcsw + usage.ru_nivcsw;
}

static void be_worker(struct run *run, struct worker *self, const int gate[2])
{
	int counter = run->settings.counting ? (int)MUST(syscalls_open()) : -1;
	uint64_t switches, cpu_ns, syscalls = 0;
	char byte;

	if (run->primitive->join)
		run->primitive->join(run, self);
	close(gate[1]);
	VERIFY(read(gate[0], &byte, 1) == 0);

	switches = context_switches();
	cpu_ns = read_clock(CLOCK_PROCESS_CPUTIME_ID);
	if (counter >= 0)
		syscalls = syscalls_read(counter);
	(run->row->work ?: run->primitive->work)(run, self);
	/* The second reading counts itself. */
	if (counter >= 0)
		self->syscalls = syscalls_read(counter) - syscalls - 1;
	self->cpu_ns = read_clock(CLOCK_PROCESS_CPUTIME_ID) - cpu_ns;
	self->switches = context_switches() - switches;
	(run->primitive->join ? exit : _exit)(0);
}

static void start_workers(struct run *run)
{
	int gate[2];

	VERIFY(!pipe(gate));
	for (unsigned int i = 0; i < run->row->processes; i++) {
		run->shared->workers[i].index = i;
		if (!spawn())
			be_worker(run, &run->shared->workers[i], gate);
	}
	close(gate[0]);
	close(gate[1]);
}

static struct snapshot take_snapshot(const struct run *run)
{
	struct snapshot shot = { .time = now() };

	for (unsigned int i = 0; i < run->row->processes; i++) {
		shot.ops[i] = __atomic_load_n(&run->shared->workers[i].ops, __ATOMIC_RELAXED);
		shot.total += shot.ops[i];
	}
	return shot;
}

/* Sleeps for @ns, and on until the total has passed @ops. */
static struct snapshot await_progress(const struct run *run, int64_t ns, uint64_t ops)
{
	struct snapshot shot;

	do {
		sleep_for(ns);
		shot = take_snapshot(run);
		if (waitpid(-1, NULL, WNOHANG))
			die("a process ended early");
	} while (shot.total <= ops);
	return shot;
}

static void set_phase(struct run *run, enum phase next)
{
	__atomic_store_n(&run->shared->phase, next, __ATOMIC_RELAXED);
}

/* The busiest worker's operations less the idlest's, over the mean. */
static double imbalance(const struct run *run, const struct snapshot *from,
			const struct snapshot *to)
{
	double least = INFINITY, most = 0;

	for (unsigned int i = 0; i < run->row->processes; i++) {
		least = fmin(least, (double)(to->ops[i] - from->ops[i]));
		most = fmax(most, (double)(to->ops[i] - from->ops[i]));
	}
	return (most - least) * run->row->processes / (double)(to->total - from->total);
}

static void add_up(const struct run *run, struct sample *sample)
{
	uint64_t balance = 0, syscalls = 0, switches = 0, cpu_ns = 0;
	double ops = (double)take_snapshot(run).total;

	for (unsigned int i = 0; i < run->row->processes; i++) {
		const struct worker *worker = &run->shared->workers[i];

		balance += worker->balance;
		syscalls += worker->syscalls;
		switches += worker->switches;
		cpu_ns += worker->cpu_ns;
	}
	VERIFY(balance == run->shared->counter);
	sample->of[CPU] = (double)cpu_ns / ops;
	sample->of[SWITCHES] = (double)switches / ops;
	if (run->settings.counting)
		sample->of[SYSCALLS] = (double)syscalls / ops;
}

void team_measure(struct run *run, struct sample *sample)
{
	struct snapshot from, to;

	start_workers(run);
	from = await_progress(run, run->settings.duration_ns / 4, 0);
	set_phase(run, MEASURING);
	to = await_progress(run, run->settings.duration_ns, from.total);
	set_phase(run, STOPPING);
	for (unsigned int i = 0; i < run->row->processes; i++)
		reap(-1);

	add_up(run, sample);
	summarise_waits(run, sample);
	sample->of[TIME] = (double)(to.time - from.time) / (double)(to.total - from.total);
	/* Only a lock's workers all have the same part. */
	if (run->primitive->acquire && run->row->processes > 1)
		sample->of[IMBALANCE] = imbalance(run, &from, &to);
}
