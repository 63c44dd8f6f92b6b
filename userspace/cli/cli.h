/* SPDX-License-Identifier: MIT */
/*
 * What every command of the tool shares. Calls go down this list:
 *
 *	main.c, and the commands' own files
 *	hold.c, nesting.c, export.c; attempt.c
 *	front.c, keeper.c, relay.c, orphans.c
 *	options.c, open.c, input.c, snapshot.c, describe.c, json.c, table.c
 *	explain.c, program.c, proc.c
 *	die.c
 *	labels.c, guess.c, text.c
 */
#ifndef CLI_H
#define CLI_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdnoreturn.h>
#include <syncobj.h>
#include <time.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define NS_PER_MS	  1000000LL
#define NS_PER_S	  1000000000LL
#define ANY_GROUP	  UINT32_MAX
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
	STATUS_TIMEOUT = 124,
	STATUS_RUN_FAILED = 125,
	STATUS_CANNOT_EXECUTE = 126,
	STATUS_NOT_FOUND = 127,
	STATUS_SIGNAL = 128,
};

enum option_id {
	OPT_END,
	OPT_ADOPT,
	OPT_ATTEMPTS,
	OPT_AUTO_RESET,
	OPT_CAPACITY,
	OPT_CONDITIONS,
	OPT_COUNT,
	OPT_DOT,
	OPT_EXIST_OK,
	OPT_FAILED,
	OPT_FIFO,
	OPT_FORCE,
	OPT_FRONT,
	OPT_GROUP,
	OPT_HOARE,
	OPT_PRIO_INHERIT,
	OPT_PRIORITIZED,
	OPT_PRIORITY,
	OPT_ROLLBACK,
	OPT_ID,
	OPT_IN_PLACE,
	OPT_INTERVAL,
	OPT_ISOLATED,
	OPT_JOBS,
	OPT_JSON,
	OPT_KIND,
	OPT_LOCK,
	OPT_MARK_ON_FAILURE,
	OPT_MODE,
	OPT_NAMES,
	OPT_NULL,
	OPT_PERMITS,
	OPT_PERSIST,
	OPT_PREFER_READERS,
	OPT_READ,
	OPT_SEM,
	OPT_SIZE,
	OPT_SKIP_BLANK,
	OPT_STDIN,
	OPT_TAKE,
	OPT_TEXT,
	OPT_TIMEOUT,
	OPT_VALUE,
	OPT_WRITE,
	NR_OPTIONS
};

struct given_option {
	enum option_id id;
	const char *text;
	int64_t value;
};

struct args {
	const char *given[NR_OPTIONS]; /* as typed, or NULL; the last, if it may be repeated */
	int64_t value[NR_OPTIONS];
	struct given_option *sequence; /* those that have a value, in order; ends with OPT_END */
	char **operands;	       /* ends with NULL */
	int nr_operands;
};

struct command_option {
	enum option_id id;
	const char *help;
	bool repeats;
};

#define MAX_COMMAND_OPTIONS 24

struct command {
	const char *name;
	const char *summary;
	const char *synopsis;
	const char *description;
	const char *example;
	const char *statuses; /* beyond those of every command */
	struct command_option options[MAX_COMMAND_OPTIONS + 1];
	int min_operands;
	int max_operands;
	const char *surplus_hint; /* for whoever gives more than that */
	bool takes_command;	  /* which starts at operand @min_operands, and ends the options */
	bool wraps;		  /* the exit status is that command's */
	int (*run)(const struct args *args);
};

extern const struct command ls_command, show_command, top_command, graph_command, run_command,
	create_command, rm_command, post_command, wait_command, reset_command, shutdown_command,
	send_command, recv_command, work_command;

/* options.c */
void parse_args(const struct command *command, char **argv, struct args *args);
noreturn void exit_with_help(const struct command *command);
const char *option_name(enum option_id id);
uint32_t parse_kind(const char *word);

static inline int64_t value_or(const struct args *args, enum option_id id, int64_t fallback)
{
	return args->given[id] ? args->value[id] : fallback;
}

static inline int64_t timeout_of(const struct args *args)
{
	return value_or(args, OPT_TIMEOUT, SYNCOBJ_FOREVER);
}

static inline int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * NS_PER_S + time.tv_nsec;
}

/* open.c */
struct syncobj *open_existing(const char *name, struct syncobj_info *info);
struct syncobj *open_queue(const char *name, struct syncobj_info *info);
/* The mode and the gid, from --mode and --group. */
void set_access(struct syncobj_info *shape, const struct args *args);
/* By the kind, flags, mode, gid, count and msg_size of @shape. */
int open_shape(struct syncobj **obj, const char *name, const struct syncobj_info *shape);
/* For the commands of SYNCOBJ_FEATURE_ADMIN, which the library lacks. */
int admin_ioctl(unsigned long cmd, const void *arg);

/* explain.c */
int look_up(const char *name, struct syncobj_info *info);
enum status explain(const char *name, int err);
noreturn void die_explaining(const char *name, int err);
noreturn void die_wrong_kind(const char *name, const char *wanted);
void explain_exec(const char *program, int error);
/* Return: what has run out and the cure, or NULL if @error does not mean that. */
const char *shortage_of(int error);
/* Say why a keeper or its command could not be started. Return: the exit status. */
enum status explain_start(int error);

static inline enum status status_of_exec(int error)
{
	return error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_EXECUTE;
}

/* die.c. Messages are escaped as a whole, so names may go into them raw. */
#define PRINTF_LIKE(n) __attribute__((format(printf, n, (n) + 1)))

void set_current_command(const struct command *command);
PRINTF_LIKE(1) void say(const char *format, ...);
noreturn void exit_with(enum status status);
PRINTF_LIKE(2) noreturn void die(enum status status, const char *format, ...);
PRINTF_LIKE(1) noreturn void die_usage(const char *format, ...);
noreturn void die_errno(const char *what);
void *resize(void *array, size_t count, size_t size);
void flush_output(void);

#endif /* CLI_H */
