// SPDX-License-Identifier: MIT
/*
 * How an open semaphore reaches the kernel.
 *
 * As in glibc, it is a mapping and has no descriptor, so that nothing a program does
 * to its descriptors can break it. Whatever does not sleep is an msync() of one page of
 * the mapping. That call has no room for a deadline or a receipt, so a wait is an ioctl
 * on the device's descriptor, and falls back on a series of short msync() waits.
 *
 * A module without SYNCOBJ_FEATURE_BY_ADDRESS offers neither. There each semaphore keeps
 * a descriptor, and checks before each use that it still has it.
 */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "../lib/handle.h"
#include "device.h"
#include "handle.h"
#include "libc.h"
#include "lock.h"

/* Tells a semaphore's descriptor from the program's, even one for the same object. */
#define OUR_FLAGS (O_RDWR | O_APPEND)

static size_t map_size(const struct handle *handle)
{
	return (size_t)getpagesize() * (handle->by_msync ? SYNCOBJ_MSYNC_PAGES : 1);
}

static void *map_at(const struct handle *handle, off_t offset)
{
	void *map = mmap(NULL, map_size(handle), PROT_READ | PROT_WRITE, MAP_SHARED, handle->fd,
			 offset);

	return map == MAP_FAILED ? NULL : map;
}

/* Takes over @fd. An older module refuses the first mapping, as it does any offset. */
void handle_init(struct handle *handle, int fd, const struct syncobj_info *info)
{
	*handle = (struct handle){ .id = info->id, .fd = fd, .by_msync = true };
	handle->map = map_at(handle, SYNCOBJ_MSYNC_OFFSET);
	if (handle->map) {
		so_close_fd(fd);
	} else {
		handle->by_msync = false;
		handle->fd = so_move_fd(fd);
		fcntl(handle->fd, F_SETFL, OUR_FLAGS);
		handle->map = map_at(handle, 0);
	}
	if (handle->map && info->map_size && !so_checker_present())
		handle->count = ((struct syncobj_sem_page *)handle->map)->words;
}

/* Return: the semaphore's own descriptor, or -1 if it has none or has lost it. */
static int own_fd(const struct handle *handle)
{
	int saved = errno, fd = READ_ONCE(handle->fd);
	struct syncobj_info info;
	bool intact = !handle->by_msync && handle->id && fcntl(fd, F_GETFL) == OUR_FLAGS &&
		      !so_raw_ioctl(fd, SYNCOBJ_IOC_INFO, (uintptr_t)&info) &&
		      info.id == handle->id;

	errno = saved;
	return intact ? fd : -1;
}

/* If @handle has lost its descriptor, give it that of @spare, which is for the same object. */
void handle_mend(struct handle *handle, struct handle *spare)
{
	if (!spare->by_msync && (handle->fd == spare->fd || own_fd(handle) < 0)) {
		publish(&handle->fd, spare->fd);
		spare->fd = -1;
	}
}

void handle_close(struct handle *handle)
{
	int fd = own_fd(handle);

	if (fd >= 0)
		so_close_fd(fd);
	if (handle->map)
		munmap(handle->map, map_size(handle));
}

/* msync() would be a cancellation point. */
static int call(const struct handle *handle, size_t page)
{
	size_t size = getpagesize();
	int saved = errno;
	long ret = syscall(SYS_msync, handle->map + page * size, size, MS_SYNC);

	if (ret < 0)
		ret = -errno;
	errno = saved;
	return (int)ret;
}

/* Return: @ret. Success orders the caller after the posts, which a race checker must be told. */
static int acquired(const struct handle *handle, int ret)
{
	if (ret >= 0)
		so_announce_taken(handle->id);
	return ret;
}

int handle_post_slowly(const struct handle *handle)
{
	while (handle->count && so_count_can_give(READ_ONCE(*handle->count), 1)) {
		if (so_count_give(handle->count, 1))
			return 0;
	}
	so_announce_post(handle->id);
	if (handle->by_msync)
		return call(handle, SYNCOBJ_MSYNC_POST);
	return (int)so_raw_ioctl(own_fd(handle), SYNCOBJ_IOC_SEM_POST, 1);
}

static int try_in_kernel(const struct handle *handle)
{
	struct syncobj_acquire_args args = { .units = 1 };

	if (handle->by_msync)
		return call(handle, SYNCOBJ_MSYNC_TRY);
	return (int)so_raw_ioctl(own_fd(handle), SYNCOBJ_IOC_ACQUIRE, (uintptr_t)&args);
}

int handle_try_slowly(const struct handle *handle)
{
	while (handle->count) {
		__u64 word = READ_ONCE(*handle->count);

		if (word & SYNCOBJ_WORD_SHUT)
			break;
		if (!so_count_can_take(word, 1))
			return -EAGAIN;
		if (so_count_take(handle->count, 1))
			return 0;
	}
	return acquired(handle, try_in_kernel(handle));
}

static int value_in_kernel(const struct handle *handle)
{
	struct syncobj_query_args args = {};
	long err;

	if (handle->by_msync)
		return call(handle, SYNCOBJ_MSYNC_VALUE);
	err = so_raw_ioctl(own_fd(handle), SYNCOBJ_IOC_QUERY, (uintptr_t)&args);
	return err ? (int)err : (int)args.state.value;
}

int handle_value(const struct handle *handle)
{
	if (handle->count)
		return (int)((READ_ONCE(*handle->count) >> SYNCOBJ_WORD_SHIFT) & SYNCOBJ_MAX_VALUE);
	return acquired(handle, value_in_kernel(handle));
}

struct acquisition {
	const struct handle *handle;
	struct syncobj_acquire_args args;
	int cancel_type;
};

static void give_back(void *arg)
{
	struct acquisition *cancelled = arg;

	pthread_setcanceltype(cancelled->cancel_type, NULL);
	/* Once only, even if another handler jumps out of this one. */
	if (__atomic_exchange_n(&cancelled->args.receipt, 0, __ATOMIC_RELAXED))
		handle_post(cancelled->handle);
}

/*
 * Only asynchronous cancellation reaches a thread inside an ioctl, and it may also
 * strike just after the grant. A cancelled wait must take nothing, so the kernel
 * leaves a receipt for the clean-up handler.
 *
 * A wait that a signal restarts looks @fd up again, and may find another file there.
 * So only the receipt counts as success, and an unexpected answer gives -EBADF.
 */
static int wait_by_ioctl(const struct handle *handle, int fd, struct syncobj_timeout timeout)
{
	struct acquisition acquisition = {
		.handle = handle,
		.args = { .timeout = timeout, .units = 1, .flags = SYNCOBJ_ACQUIRE_RECEIPT },
	};
	const struct syncobj_by_address_args by_address = {
		.addr = (uintptr_t)handle->map,
		.arg = (uintptr_t)&acquisition.args,
		.cmd = SYNCOBJ_IOC_ACQUIRE,
	};
	struct _pthread_cleanup_buffer cleanup;
	long ret;

	_pthread_cleanup_push(&cleanup, give_back, &acquisition);
	pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &acquisition.cancel_type);
	if (handle->by_msync)
		ret = so_raw_ioctl(fd, SYNCOBJ_IOC_BY_ADDRESS, (uintptr_t)&by_address);
	else
		ret = so_raw_ioctl(fd, SYNCOBJ_IOC_ACQUIRE, (uintptr_t)&acquisition.args);
	pthread_setcanceltype(acquisition.cancel_type, NULL);
	_pthread_cleanup_pop(&cleanup, false);

	if (acquisition.args.receipt)
		return 0;
	return ret == -ETIMEDOUT || ret == -EINTR ? (int)ret : -EBADF;
}

static int64_t time_left(struct syncobj_timeout timeout)
{
	struct timespec now;

	if (!(timeout.flags & SYNCOBJ_TIMEOUT_ABSOLUTE))
		return INT64_MAX;
	clock_gettime(timeout.flags & SYNCOBJ_TIMEOUT_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC,
		      &now);
	return timeout.ns - ((int64_t)now.tv_sec * NS_PER_S + now.tv_nsec);
}

/* Return: -EAGAIN if there is more waiting to do. */
static int wait_by_msync(const struct handle *handle, struct syncobj_timeout timeout)
{
	int64_t left = time_left(timeout);
	int err = call(handle, left < SYNCOBJ_MSYNC_LONG_NS ? SYNCOBJ_MSYNC_SHORT_WAIT :
							      SYNCOBJ_MSYNC_LONG_WAIT);

	return err == -ETIMEDOUT && time_left(timeout) > 0 ? -EAGAIN : err;
}

/* A cancellation point. @timeout is SYNCOBJ_FOREVER or a deadline. */
int handle_wait(const struct handle *handle, struct syncobj_timeout timeout)
{
	int saved = errno, err;

	do {
		int fd = handle->by_msync ? device_for_wait() : own_fd(handle);

		err = fd < 0 ? -EBADF : wait_by_ioctl(handle, fd, timeout);
		if (err == -EBADF && handle->by_msync) {
			pthread_testcancel();
			err = wait_by_msync(handle, timeout);
		}
	} while (err == -EAGAIN);
	errno = saved;
	return acquired(handle, err);
}
