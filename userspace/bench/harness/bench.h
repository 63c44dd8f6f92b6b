/* SPDX-License-Identifier: MIT */
/*
 * A row is a workload and the primitives that take turns at it. One turn is a run,
 * and yields a sample: a value for each figure that the workload measures.
 */
#ifndef BENCH_H
#define BENCH_H

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <syncobj.h>

#include "objects.h"
#include "util.h"

#define MAX_PROCESSES 32
#define MAX_SIDES     6
#define MAX_PAIRS     99
#define MAX_MESSAGE   4096
#define ARENA_BYTES   65536
#define WAIT_BUCKETS  512

#define OWN_LINE __attribute__((aligned(128)))
/* An emulator runs a loop more slowly if it straddles two pages. */
#define HOT_LOOP __attribute__((aligned(2048)))

enum figure {
	TIME,
	CPU,
	SYSCALLS,
	SWITCHES,
	IMBALANCE,
	WAIT_P50,
	WAIT_P99,
	WAIT_WORST,
	OPEN_TIME,
	WAKE_TIME,
	DEATH_TIME,
	CHARGED_BYTES,
	SYSTEM_BYTES,
	NR_FIGURES
};

#define FIGURE(name) (1U << (name))

/* NAN where a figure was not measured. */
struct sample {
	double of[NR_FIGURES];
};

/**
 * struct worker - one process of a team
 * @ops: operations completed so far
 * @index: its place in the team
 * @balance: at the end, these must add up to the team's counter
 * @syscalls: over its whole work, as are @switches and @cpu_ns
 * @worst_wait: the longest of @waits, exactly
 * @waits: a histogram
 */
struct worker {
	unsigned int index;
	uint64_t ops;
	uint64_t balance, syscalls, switches, cpu_ns, worst_wait;
	uint32_t waits[WAIT_BUCKETS];
} OWN_LINE;

enum phase {
	WARMING,
	MEASURING,
	STOPPING
};

struct shared {
	enum phase phase;
	unsigned int producers_done;

	_Alignas(128) uint64_t counter;
	struct worker workers[MAX_PROCESSES];
	char arena[ARENA_BYTES] __attribute__((aligned(4096)));
};

struct settings {
	unsigned int pairs;
	unsigned int objects;
	int64_t duration_ns;
	bool counting;
};

/* Each process has a copy. A primitive keeps itself in the arena or in the last fields. */
struct run {
	const struct row *row;
	const struct primitive *primitive;
	struct settings settings;
	struct shared *shared;
	struct syncobj *objects[MAX_PROCESSES];
	int fds[2];
	void *foreign;
};

/**
 * struct primitive - a contestant
 * @name: for the report and for --only
 * @shape: tells apart those that share their functions
 * @policy: a syncobj's way of waiting
 * @open: returns 0, or a negative errno if this machine cannot provide it
 * @close: checks the final state, and frees what is not in the arena or in @objects
 * @join: in each worker, before it is measured; that worker then ends by exit()
 * @work: the loop of one worker, with the primitive's calls inlined
 * @acquire: of a lock; returns 0 or a negative errno, as does @release
 * @reports_death: @acquire gives -EOWNERDEAD after an owner has died
 */
struct primitive {
	const char *name;
	struct shape shape;
	unsigned int policy;
	int (*open)(struct run *run);
	void (*close)(struct run *run);
	void (*join)(struct run *run, struct worker *self);
	void (*work)(struct run *run, struct worker *self);
	int (*acquire)(struct run *run);
	int (*release)(struct run *run);
	bool reports_death;
};

/* @target bounds this side's figure over the first side's; 0 is none. */
struct side {
	const struct primitive *primitive;
	double target;
};

/**
 * struct row - a workload
 * @name: for the report, and for selecting it
 * @title: what it does
 * @measure: makes one run; team_measure() if NULL
 * @work: replaces each primitive's own loop
 * @compared: the figures that get a ratio
 * @processes: in the team
 * @size: of a message
 * @depth: of a queue, a buffer or a line of waiters
 * @hold_ns: work done inside the lock, and again outside it
 * @holder_mib: memory that a holder has in use when it is killed
 * @one_cpu: all its processes share one CPU
 * @fast_path: never sleeps, so it costs the same on a server
 * @at_most: targets are upper bounds
 * @sides: ours first
 */
struct row {
	char name[40];
	const char *title;
	void (*measure)(struct run *run, struct sample *sample);
	void (*work)(struct run *run, struct worker *self);
	unsigned int compared, processes, size, depth, hold_ns, holder_mib;
	bool one_cpu, fast_path, at_most;
	struct side sides[MAX_SIDES];
};

/* A side that has no samples was left out; @error says why, if it was not by request. */
struct outcome {
	unsigned int count;
	int error;
	struct sample samples[MAX_PAIRS];
};

struct result {
	const struct row *row;
	struct outcome sides[MAX_SIDES];
};

static inline void *arena(const struct run *run)
{
	return run->shared->arena;
}

static inline enum phase phase(const struct run *run)
{
	return __atomic_load_n(&run->shared->phase, __ATOMIC_RELAXED);
}

static inline void count_op(struct worker *self)
{
	__atomic_store_n(&self->ops, self->ops + 1, __ATOMIC_RELAXED);
}

static inline int errno_of(long ret)
{
	return ret < 0 ? -errno : 0;
}

/* main.c */
void close_primitive(struct run *run);

/* Each program links one table of workloads: rows.c, meter.c or maps.c. */
size_t all_rows(const struct row **rows);

/* team.c */
void team_measure(struct run *run, struct sample *sample);
void record_wait(struct worker *self, uint64_t ns);

/* syscalls.c */
int syscalls_begin(void);
void syscalls_end(void);
int syscalls_open(void);
uint64_t syscalls_read(int fd);

#endif /* BENCH_H */
