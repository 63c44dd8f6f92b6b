// SPDX-License-Identifier: MIT
/* Waiting and posting. A semaphore that is not in the table is libc's. */

/* Both widths of time are defined here, each under its own name. */
#undef _TIME_BITS

#include <linux/time_types.h>
#include <pthread.h>
#include <sys/ioctl.h>

#include "../lib/handle.h"
#include "libc.h"
#include "table.h"

#define NS_PER_S 1000000000

struct acquisition {
	struct syncobj *obj;
	struct syncobj_acquire_args args;
	int cancel_type;
};

static void give_back(void *arg)
{
	struct acquisition *cancelled = arg;

	pthread_setcanceltype(cancelled->cancel_type, NULL);
	/* Once only, even if another handler jumps out of this one. */
	if (__atomic_exchange_n(&cancelled->args.receipt, 0, __ATOMIC_RELAXED))
		syncobj_sem_post(cancelled->obj, 1);
}

/*
 * Only asynchronous cancellation reaches a thread inside an ioctl, and it may also
 * strike just after the grant. A cancelled wait must take nothing, so the kernel
 * leaves a receipt for the clean-up handler.
 */
static __attribute__((noinline)) int block(struct syncobj *obj, struct syncobj_timeout timeout)
{
	struct acquisition acquisition = {
		.obj = obj,
		.args = { .timeout = timeout, .units = 1, .flags = SYNCOBJ_ACQUIRE_RECEIPT },
	};
	struct _pthread_cleanup_buffer cleanup;
	int ret;

	_pthread_cleanup_push(&cleanup, give_back, &acquisition);
	pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &acquisition.cancel_type);
	ret = ioctl(syncobj_fd(acquisition.obj), SYNCOBJ_IOC_ACQUIRE, &acquisition.args);
	pthread_setcanceltype(acquisition.cancel_type, NULL);
	_pthread_cleanup_pop(&cleanup, false);
	/* A race checker has not seen that ioctl. This tells it the same. */
	if (ret >= 0 && so_checker_present())
		syncobj_sem_value(obj);
	return ret < 0 ? -errno : 0;
}

static int take(sem_t *sem, struct syncobj_timeout timeout)
{
	struct syncobj *obj = table_object(sem);
	int err;

	pthread_testcancel();
	err = syncobj_sem_wait(obj, 1, 0);
	return libc_result(err == -EAGAIN ? block(obj, timeout) : err);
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
	return libc_result(syncobj_sem_wait(table_object(sem), 1, 0));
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
	return libc_result(syncobj_sem_post(table_object(sem), 1));
}

int sem_getvalue(sem_t *sem, int *sval)
{
	int value;

	if (!table_has(sem))
		return LIBC(sem_getvalue)(sem, sval);
	value = syncobj_sem_value(table_object(sem));
	if (value >= 0)
		*sval = value;
	return libc_result(value);
}
