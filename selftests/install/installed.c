// SPDX-License-Identifier: GPL-2.0
/*
 * A user's program, built against an installed copy. Given a semaphore's name, it expects the
 * module and the preload. Otherwise it expects a server, and prints where that is installed.
 */
#include <fcntl.h>
#include <limits.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <syncobj.h>
#include <syncobj_spin.h>
#include <sys/wait.h>
#include <unistd.h>

static int fail(const char *what, int err)
{
	fprintf(stderr, "%s: %s\n", what, syncobj_strerror(err));
	return 1;
}

static int print_server(void)
{
	struct syncobj_backend backend;
	char link[64], path[PATH_MAX];
	int err = syncobj_get_backend(&backend);

	if (err)
		return fail("syncobj_get_backend", err);
	snprintf(link, sizeof(link), "/proc/%d/exe", backend.pid);
	return realpath(link, path) ? puts(path) < 0 : fail(link, -errno);
}

int main(int argc, char **argv)
{
	struct syncobj *mon, *sem;
	int err;

	err = syncobj_monitor_open(&mon, NULL, 0, 0600, 1);
	if (err)
		return fail("syncobj_monitor_open", err);
	if (!fork())
		_exit(syncobj_monitor_enter(mon, SYNCOBJ_FOREVER));
	wait(NULL);
	puts(syncobj_strerror(syncobj_monitor_enter(mon, 0)));
	if (argc != 2)
		return print_server();

	if (sem_open(argv[1], O_CREAT, 0600, 7) == SEM_FAILED)
		return fail("sem_open", errno);
	err = syncobj_open(&sem, argv[1], 0);
	if (err)
		return fail("syncobj_open", err);
	printf("user %u sees %d\n", getuid(), syncobj_sem_value(sem));
	return sem_unlink(argv[1]);
}
