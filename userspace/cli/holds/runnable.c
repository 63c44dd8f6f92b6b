// SPDX-License-Identifier: MIT
/* Whether a program can be run, so that a mistake in a command need not cost a job an attempt. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runnable.h"

/* The kernel's limits on a #! line, and on scripts that interpret scripts. */
#define LINE_BYTES  256
#define MAX_SCRIPTS 5

static int check_permission(const char *path)
{
	struct stat file;

	if (stat(path, &file))
		return errno;
	return S_ISREG(file.st_mode) && !eaccess(path, X_OK) ? 0 : EACCES;
}

/* Return: its name, within @line, or NULL if the file names none. @path may be in @line. */
static const char *interpreter_of(const char *path, char line[LINE_BYTES + 1])
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t length;
	char *name, *end;

	if (fd < 0)
		return NULL;
	length = read(fd, line, LINE_BYTES);
	close(fd);
	if (length < 2 || memcmp(line, "#!", 2) != 0)
		return NULL;
	line[length] = '\0';
	name = line + 2 + strspn(line + 2, " \t");
	end = name + strcspn(name, " \t\n");
	*end = '\0';
	return *name && end < line + LINE_BYTES ? name : NULL;
}

static int check_file(const char *path)
{
	char line[LINE_BYTES + 1];
	int error = 0;

	for (int scripts = 0; path && !error; scripts++) {
		error = scripts > MAX_SCRIPTS ? ELOOP : check_permission(path);
		if (!error)
			path = interpreter_of(path, line);
	}
	return error;
}

int check_program(const char *program)
{
	const char *directory = getenv("PATH") ?: "/bin:/usr/bin";
	int error = ENOENT;

	if (!*program || strchr(program, '/'))
		return check_file(program);
	do {
		int length = (int)strcspn(directory, ":"), found;
		char path[PATH_MAX];

		snprintf(path, sizeof(path), "%.*s%s%s", length, directory, length ? "/" : "",
			 program);
		found = check_file(path);
		if (!found || found == EACCES)
			error = found;
		directory += length;
	} while (error && *directory++);
	return error;
}
