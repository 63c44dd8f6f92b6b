// SPDX-License-Identifier: MIT
/* Waiting and posting. A semaphore that is not in the table is libc's. */

/* Both widths of time are defined here, each under its own name. */
#undef _TIME_BITS

#include <linux/time_types.h>
#include <pthread.h>

#include "libc.h"
#include "table.h"

static int take(sem_t *sem, struct syncobj_timeout timeout)
{
	const struct handle *handle = table_handle(sem);
	int err;

	pthread_testcancel();
	err = handle_try(handle);
	return libc_result(err == -EAGAIN ? handle_wait(handle, timeout) : err);
}

static int take_until(sem_t *sem, clockid_t clock, int64_t seconds, long nanoseconds)
{
	struct syncobj_timeout timeout = { .flags = SYNCOBJ_TIMEOUT_ABSOLUTE };

	if (nanoseconds < 0 || nanoseconds >= NS_PER_S ||
	    (clock != CLOCK_REALTIME && clock != CLOCK_MONOTONIC))
		return libc_result(-EINVAL);
	if (clock == CLOCK_REALTIME)
		timeout.flags |= SYNCOBJ_TIMEOUT_REALTIME;
	if (seconds >= INT64_MAX / NS_PER_S)
		timeout.ns = INT64_MAX;
	else if (seconds >= 0)
		timeout.ns = seconds * NS_PER_S + nanoseconds;
	return take(sem, timeout);
}

int sem_wait(sem_t *sem)
{
	if (!table_has(sem))
		return LIBC(sem_wait)(sem);
	return take(sem, (struct syncobj_timeout){ .ns = SYNCOBJ_FOREVER });
}

int sem_trywait(sem_t *sem)
{
	if (!table_has(sem))
		return LIBC(sem_trywait)(sem);
	return libc_result(handle_try(table_handle(sem)));
}

int sem_timedwait(sem_t *sem, const struct timespec *abstime)
{
	if (!table_has(sem))
		return LIBC(sem_timedwait)(sem, abstime);
	return take_until(sem, CLOCK_REALTIME, abstime->tv_sec, abstime->tv_nsec);
}

int sem_clockwait(sem_t *sem, clockid_t clock, const struct timespec *abstime)
{
	if (!table_has(sem))
		return LIBC(sem_clockwait)(sem, clock, abstime);
	return take_until(sem, clock, abstime->tv_sec, abstime->tv_nsec);
}

#if __TIMESIZE == 32
/* What _TIME_BITS=64 calls. The upper half of its tv_nsec is padding. */
int __sem_timedwait64(sem_t *sem, const struct __kernel_timespec *abstime)
{
	if (!table_has(sem))
		return LIBC(__sem_timedwait64)(sem, abstime);
	return take_until(sem, CLOCK_REALTIME, abstime->tv_sec, (long)abstime->tv_nsec);
}

int __sem_clockwait64(sem_t *sem, clockid_t clock, const struct __kernel_timespec *abstime)
{
	if (!table_has(sem))
		return LIBC(__sem_clockwait64)(sem, clock, abstime);
	return take_until(sem, clock, abstime->tv_sec, (long)abstime->tv_nsec);
}
#endif

int sem_post(sem_t *sem)
{
	if (!table_has(sem))
		return LIBC(sem_post)(sem);
	return libc_result(handle_post(table_handle(sem)));
}

int sem_getvalue(sem_t *sem, int *sval)
{
	int value;

	if (!table_has(sem))
		return LIBC(sem_getvalue)(sem, sval);
	value = handle_value(table_handle(sem));
	if (value >= 0)
		*sval = value;
	return libc_result(value);
}
