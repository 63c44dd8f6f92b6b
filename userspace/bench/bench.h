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
 * @reports_death: @acquire gives -EOWNERDEAD after a holder has died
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
 * @depth: of a queue or buffer
 * @hold_ns: work done inside the lock, and again outside it
 * @holder_mib: memory that a holder has in use when it is killed
 * @one_cpu: all its processes share one CPU
 * @fast_path: never sleeps, so it can run without the module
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

/* rows.c, or meter.c */
size_t all_rows(const struct row **rows);

/* team.c */
void team_measure(struct run *run, struct sample *sample);
void record_wait(struct worker *self, uint64_t ns);

/* locks.c */
extern const struct primitive our_sem, our_isolated_sem, our_permit, our_monitor, our_reader;
extern const struct primitive for_holder, for_thread, two_phase, block_at_once, spin_only;
extern const struct primitive posix_sem, sysv_sem, sysv_undo, robust_mutex, pthread_reader;
extern const struct primitive two_atomics, tas_lock, cas_lock, ticket_lock;
extern const struct primitive our_inheriting, plain_monitor, inheriting_mutex;
int open_object(struct run *run);
int init_mutex(pthread_mutex_t *mutex, int protocol);
int open_mutex(struct run *run);
void work_holding(struct run *run, struct worker *self);
void work_timing_waits(struct run *run, struct worker *self);

/* updates.c */
extern const struct primitive our_update, mutex_update, pmemobj_update;
extern const struct primitive little_of_little, little_of_much, more_of_much, much_of_much;
void measure_rollback(struct run *run, struct sample *sample);

/* rally.c */
extern const struct primitive our_rally, our_isolated_rally, posix_rally, sysv_rally, bare_rally;
extern const struct primitive timed_rally, polled_rally, any_rally, all_rally, event_rally;
extern const struct primitive queue_rally, claim_rally, isolated_claim_rally;

/* chase.c */
extern const struct primitive monitor_chase, fifo_chase, isolated_chase, boosted_chase;
extern const struct primitive rwlock_chase, permit_chase, mutex_chase;

/* heirs.c */
extern const struct primitive real_time_estate, monitor_estate, update_estate, reader_estate;
extern const struct primitive permit_estate, claim_estate;
void measure_exits(struct run *run, struct sample *sample);
void measure_kills(struct run *run, struct sample *sample);

/* chores.c */
extern const struct primitive create_and_close_one, open_by_name, failing_try, query_one;

/* channels.c */
extern const struct primitive our_queue, our_isolated_queue, posix_mqueue, unix_pipe, boost_queue;
extern const struct primitive bare_ring;
int open_queue(struct run *run);
int open_mqueue(struct run *run);
void close_mqueue(struct run *run);

/* priorities.c */
extern const struct primitive our_priorities, mqueue_priorities, deep_priorities,
	shallow_priorities;

/* in_place.c */
extern const struct primitive large_in_place, small_in_place;
extern const struct primitive our_in_place_rally, sleeping_in_place_rally, iceoryx_rally;

/* conditions.c */
extern const struct primitive our_buffer, pthread_buffer, our_pool, pthread_pool;
extern const struct primitive our_barrier, pthread_barrier, hoare_buffer;

/* sleepers.c */
void measure_death(struct run *run, struct sample *sample);
void measure_long_wait(struct run *run, struct sample *sample);

/* inversion.c */
int set_priority(int priority);
int try_real_time(void);
void measure_inversion(struct run *run, struct sample *sample);

/* scale.c */
extern const struct primitive tenth_load, full_load;
void measure_many_objects(struct run *run, struct sample *sample);
void measure_many_waiters(struct run *run, struct sample *sample);
void measure_memory(struct run *run, struct sample *sample);

/* syscalls.c */
int syscalls_begin(void);
void syscalls_end(void);
int syscalls_open(void);
uint64_t syscalls_read(int fd);

/* report.c */
void print_heading(const struct settings *settings);
void print_result(const struct result *result);
void print_totals(const struct result *results, size_t count);
void write_json(FILE *out, const struct settings *settings, const struct result *results,
		size_t count);

#endif /* BENCH_H */
