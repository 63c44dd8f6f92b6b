/* SPDX-License-Identifier: MIT */
/* What every layer of the tool shares: units, exit statuses and messages. */
#ifndef CLI_BASE_H
#define CLI_BASE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdnoreturn.h>
#include <syncobj.h>
#include <time.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define NS_PER_MS	  1000000LL
#define NS_PER_S	  1000000000LL
/* Each takes three descriptors, of the usual 1024. */
#define MAX_JOBS 256

/* Scripts depend on these; syncobj(1) lists them. */
enum status {
	STATUS_OK = 0,
	STATUS_FAILED = 1,
	STATUS_USAGE = 2,
	STATUS_MISSING = 3,
	STATUS_MISMATCH = 4,
	STATUS_DENIED = 5,
	STATUS_NO_MODULE = 6,
	STATUS_LIMIT = 7,
	STATUS_SHUT_DOWN = 8,
	STATUS_ABANDONED = 9,
	STATUS_JOB_FAILED = 10,
	STATUS_UNMET = 11,
	STATUS_TIMEOUT = 124,
	STATUS_RUN_FAILED = 125,
	STATUS_CANNOT_EXECUTE = 126,
	STATUS_NOT_FOUND = 127,
	STATUS_SIGNAL = 128,
};

static inline int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * NS_PER_S + time.tv_nsec;
}

/* die.c. Messages are escaped as a whole, so names may go into them raw. */
#define PRINTF_LIKE(n) __attribute__((format(printf, n, (n) + 1)))

/* If it @wraps a program, its exit status is that program's. */
void set_current_command(const char *name, bool wraps);
PRINTF_LIKE(1) void say(const char *format, ...);
noreturn void exit_with(enum status status);
PRINTF_LIKE(2) noreturn void die(enum status status, const char *format, ...);
PRINTF_LIKE(1) noreturn void die_usage(const char *format, ...);
noreturn void die_errno(const char *what);
void *resize(void *array, size_t count, size_t size);
void flush_output(void);

#endif /* CLI_BASE_H */
