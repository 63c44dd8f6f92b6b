// SPDX-License-Identifier: MIT
/*
 * The one descriptor that the preload keeps, for the device.
 *
 * The program does not know of it, and may close it or put another file at its number
 * at any time. So the number is only a hint: it is checked before each use, and is
 * never closed.
 */
#include <fcntl.h>
#include <signal.h>
#include <sys/single_threaded.h>
#include <unistd.h>

#include "../lib/handle.h"
#include "device.h"
#include "lock.h"

/*
 * For ioctls only, but with synchronous writes: no program asks for that, and F_SETFL
 * cannot change it. Unlike an ioctl or fstat(), asking for the flags never reaches the
 * driver or the file system behind a descriptor that turns out to be the program's.
 */
#define OUR_FLAGS (O_ACCMODE | O_DSYNC)

static int hint = -1;
static int highest_kept = -1;

static bool is_ours(int fd)
{
	int flags = fcntl(fd, F_GETFL);

	return flags >= 0 && (flags & OUR_FLAGS) == OUR_FLAGS;
}

/*
 * After vfork() or unshare(CLONE_FILES), several tables share the hint. This one may
 * have had a descriptor all along, and would gain another each time the hint changed.
 */
static int find_earlier(int fresh)
{
	for (int fd = highest_kept; fd > STDERR_FILENO; fd--) {
		if (fd != fresh && is_ours(fd))
			return fd;
	}
	return -1;
}

/* Closes @fresh: the program gets that number next, and it may be the last one free. */
static int settle(int fresh)
{
	int fd = find_earlier(fresh);

	if (fd < 0) {
		fd = so_move_fd(fresh);
		if (fd != fresh)
			return fd;
		fd = fresh > STDERR_FILENO ? fcntl(fresh, F_DUPFD_CLOEXEC, fresh) : -1;
	}
	so_close_fd(fresh);
	return fd;
}

/* Return: the descriptor, or -1. The caller keeps other threads out. */
static int get_or_reopen(void)
{
	int fd = hint;

	if (is_ours(fd))
		return fd;
	fd = so_module_open(OUR_FLAGS);
	fd = fd < 0 ? -1 : settle(fd);
	if (fd > highest_kept)
		highest_kept = fd;
	if (fd >= 0)
		publish(&hint, fd);
	return fd;
}

/* For sem_open() and sem_unlink(). Return: the result, or a negative errno. */
long device_ioctl(unsigned long cmd, void *arg)
{
	int fd;

	lock_process();
	fd = get_or_reopen();
	unlock_process();
	if (fd >= 0)
		return so_raw_ioctl(fd, cmd, (uintptr_t)arg);
	fd = so_module_open(O_RDWR);
	return fd < 0 ? fd : so_ioctl_and_close(fd, cmd, arg);
}

/**
 * device_for_wait() - get the descriptor without disturbing the program's own
 *
 * A new descriptor has the lowest free number until it is moved. A thread or a handler
 * that ran dup2() on that number meanwhile would lose its file. glibc's sem_open() has
 * the same race, but its waits do not, so a wait reopens only when nothing else can run.
 *
 * Return: the descriptor, or -1.
 */
int device_for_wait(void)
{
	int fd = READ_ONCE(hint);
	sigset_t all, saved;

	if (is_ours(fd))
		return fd;
	if (!__libc_single_threaded)
		return -1;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &saved);
	fd = get_or_reopen();
	pthread_sigmask(SIG_SETMASK, &saved, NULL);
	return fd;
}
