// SPDX-License-Identifier: MIT
/* Messages on standard error, and exiting with a status. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base.h"
#include "text.h"

static const char *current;
static bool current_wraps;

void set_current_command(const char *name, bool wraps)
{
	current = name;
	current_wraps = wraps;
	/* One write for each message, so that those of parallel jobs do not mingle. */
	setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
}

static void vsay(const char *format, va_list args)
{
	char message[1024];

	vsnprintf(message, sizeof(message), format, args);
	fputs("syncobj: ", stderr);
	put_text(stderr, message);
	fputc('\n', stderr);
}

void say(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsay(format, args);
	va_end(args);
}

/* The low statuses of a wrapper belong to the program that it runs. */
void exit_with(enum status status)
{
	if (current_wraps && status < STATUS_TIMEOUT)
		status = STATUS_RUN_FAILED;
	exit(status);
}

void die(enum status status, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsay(format, args);
	va_end(args);
	exit_with(status);
}

void die_usage(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsay(format, args);
	va_end(args);
	fprintf(stderr, "Try 'syncobj %s%s--help'.\n", current ?: "", current ? " " : "");
	exit_with(STATUS_USAGE);
}

void die_errno(const char *what)
{
	die(STATUS_FAILED, "%s: %s", what, strerror(errno));
}

void *resize(void *array, size_t count, size_t size)
{
	array = reallocarray(array, count ?: 1, size);
	if (!array)
		die_errno("cannot allocate");
	return array;
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		die_errno("standard output");
}
