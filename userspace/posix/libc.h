/* SPDX-License-Identifier: MIT */
/* libc's side: its functions, for the semaphores that are not ours, and its errno. */
#ifndef POSIX_LIBC_H
#define POSIX_LIBC_H

#include <errno.h>
#include <pthread.h>

#define NS_PER_S 1000000000

enum libc_function {
	LIBC_sem_close,
	LIBC_sem_wait,
	LIBC_sem_trywait,
	LIBC_sem_timedwait,
	LIBC_sem_clockwait,
	LIBC_sem_post,
	LIBC_sem_getvalue,
#if __TIMESIZE == 32
	LIBC___sem_timedwait64,
	LIBC___sem_clockwait64,
#endif
	LIBC_FUNCTIONS
};

void *libc_function(enum libc_function which);

#define LIBC(name) ((__typeof__(name) *)libc_function(LIBC_##name))

static inline int libc_result(int ret)
{
	if (ret >= 0)
		return 0;
	/* The semaphore is closed, or on an older module has lost its descriptor. */
	errno = ret == -EBADF || ret == -ENOTTY ? EINVAL : -ret;
	return -1;
}

/*
 * What glibc's own sem_wait() uses, and exports. Unlike pthread_cleanup_push(), it is
 * also unwound when a signal handler jumps out of the wait.
 */
void _pthread_cleanup_push(struct _pthread_cleanup_buffer *buffer, void (*fn)(void *), void *arg);
void _pthread_cleanup_pop(struct _pthread_cleanup_buffer *buffer, int execute);

#endif /* POSIX_LIBC_H */
