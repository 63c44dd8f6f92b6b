/* SPDX-License-Identifier: MIT */
#ifndef BENCH_UTIL_H
#define BENCH_UTIL_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define NS_PER_MS	  1000000LL
#define NS_PER_S	  1000000000LL

/* Named in the message of a failure. */
extern char current_run[];

#define FATAL  __attribute__((noreturn, cold))
#define UNUSED __attribute__((unused))

FATAL __attribute__((format(printf, 1, 2))) void die(const char *format, ...);
FATAL void die_of(const char *call, long err);

static inline long must(long ret, const char *call)
{
	if (__builtin_expect(ret < 0, 0))
		die_of(call, ret);
	return ret;
}

/* For a call that returns a negative errno. */
#define MUST(call) must(call, #call)

#define VERIFY(condition) ((condition) ? (void)0 : die("check failed: %s", #condition))

int64_t read_clock(clockid_t clock);
int64_t now(void);
void sleep_for(int64_t ns);
/* Computes for about @ns of CPU time. calibrate_work() comes first. */
void do_work(unsigned int ns);
void calibrate_work(void);
/* Sorts @values. */
double median(double *values, size_t count);
void *map_shared(size_t size);
int raise_limit(int resource, unsigned long wanted);

/* fork(), for a child that dies with its parent. */
pid_t spawn(void);
/* Dies unless the child, or with -1 any child, exits with status 0. */
void reap(pid_t child);
void await_sleep(pid_t child);

/* One set of System V semaphores at a time, which is removed however the program ends. */
int sysv_create(int count, int value);
void sysv_remove(void);
void catch_fatal_signals(void);

#endif /* BENCH_UTIL_H */
