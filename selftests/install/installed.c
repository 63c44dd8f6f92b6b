// SPDX-License-Identifier: GPL-2.0
/* A user's program, built against an installed copy and run with the POSIX library preloaded. */
#include <fcntl.h>
#include <semaphore.h>
#include <stdio.h>
#include <syncobj.h>
#include <syncobj_spin.h>
#include <sys/wait.h>
#include <unistd.h>

static int fail(const char *what, int err)
{
	fprintf(stderr, "%s: %s\n", what, syncobj_strerror(err));
	return 1;
}

int main(int argc, char **argv)
{
	struct syncobj *mon, *sem;
	int err;

	if (argc != 2) {
		puts(syncobj_strerror(-ENODEV));
		return 0;
	}

	err = syncobj_monitor_open(&mon, NULL, 0, 0600, 1);
	if (err)
		return fail("syncobj_monitor_open", err);
	if (!fork())
		_exit(syncobj_monitor_enter(mon, SYNCOBJ_FOREVER));
	wait(NULL);
	puts(syncobj_strerror(syncobj_monitor_enter(mon, 0)));

	if (sem_open(argv[1], O_CREAT, 0600, 7) == SEM_FAILED)
		return fail("sem_open", errno);
	err = syncobj_open(&sem, argv[1], 0);
	if (err)
		return fail("syncobj_open", err);
	printf("user %u sees %d\n", getuid(), syncobj_sem_value(sem));
	return sem_unlink(argv[1]);
}
