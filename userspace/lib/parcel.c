// SPDX-License-Identifier: MIT
/* Messages whose length is not known ahead: sending one in parts, and taking one whole. */
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "queue.h"

/* The most that is set aside for a message before its length is known. */
#define FIRST_GUESS 16384

static int send_joined(struct syncobj *q, const struct iovec *parts, size_t count, size_t length,
		       unsigned int flags, struct syncobj_timeout timeout)
{
	char *joined = malloc(length ?: 1);
	struct syncobj_buffer buffer;
	struct ring_transfer xfer = { .vec = &buffer, .count = 1, .flags = flags };
	int ret = joined ? 0 : -ENOMEM;

	for (size_t i = 0, at = 0; i < count && !ret; at += parts[i++].iov_len) {
		if (!so_copy_in(joined + at, (uintptr_t)parts[i].iov_base, parts[i].iov_len))
			ret = -EFAULT;
	}
	buffer = buffer_of(joined, length);
	ret = ret ?: so_queue_transfer(q, &xfer, true, timeout);
	free(joined);
	return ret < 0 ? ret : 0;
}

static int send_gathered(struct syncobj *q, const struct iovec *parts, size_t count,
			 unsigned int flags, struct syncobj_timeout timeout)
{
	struct syncobj_buffer vec[SYNCOBJ_MAX_BATCH];
	struct syncobj_transfer_args args = {
		.timeout = timeout,
		.addr = (uintptr_t)vec,
		.size = count,
		.flags = flags | SYNCOBJ_TRANSFER_GATHER,
	};

	for (size_t i = 0; i < count; i++)
		vec[i] = buffer_of(parts[i].iov_base, parts[i].iov_len);
	so_apply_policy(q, &args.timeout);
	return (int)so_call(q, SYNCOBJ_IOC_QUEUE_SEND, (uintptr_t)&args);
}

static int send_parts(struct syncobj *q, const struct iovec *parts, size_t count,
		      unsigned int flags, struct syncobj_timeout timeout)
{
	int err = so_check(q, SYNCOBJ_KIND_QUEUE, &timeout) ?: check_flags(q, flags, true);
	int saved = errno;
	size_t length = 0;

	if (err || (count && !parts))
		return err ?: -EINVAL;
	for (size_t i = 0; i < count; i++) {
		if (parts[i].iov_len > SYNCOBJ_MAX_LONG_MESSAGE - length)
			return -EMSGSIZE;
		length += parts[i].iov_len;
	}
	if (length > q->msg_size && !(q->flags & SYNCOBJ_LONG_MESSAGES))
		return -EMSGSIZE;
	if (length > q->msg_size && count <= SYNCOBJ_MAX_BATCH)
		return send_gathered(q, parts, count, flags, timeout);
	err = send_joined(q, parts, count, length, flags, timeout);
	errno = saved;
	return err;
}

int syncobj_queue_sendv(struct syncobj *q, const struct iovec *parts, size_t count,
			unsigned int flags, int64_t timeout_ns)
{
	return send_parts(q, parts, count, flags, so_in(timeout_ns));
}

int syncobj_queue_sendv_until(struct syncobj *q, const struct iovec *parts, size_t count,
			      unsigned int flags, clockid_t clock, int64_t deadline_ns)
{
	return send_parts(q, parts, count, flags, so_at(clock, deadline_ns));
}

void syncobj_parcel_free(struct syncobj_parcel *parcel)
{
	int saved = errno;

	if (!parcel)
		return;
	if (parcel->mapped)
		munmap(parcel->bytes, parcel->mapped);
	else
		free(parcel->bytes);
	parcel->bytes = NULL;
	parcel->len = 0;
	parcel->mapped = 0;
	errno = saved;
}

static void *map_private(size_t size, int fd)
{
	return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | (fd < 0 ? MAP_ANONYMOUS : 0),
		    fd, 0);
}

/* The memory comes before the message, so that its lack loses nothing. */
static int make_room(struct syncobj_parcel *parcel, size_t size)
{
	void *pages;

	syncobj_parcel_free(parcel);
	if (size < SYNCOBJ_MIN_FILE_LENGTH) {
		parcel->bytes = malloc(size);
		return parcel->bytes ? 0 : -ENOMEM;
	}
	pages = map_private(size, -1);
	if (pages == MAP_FAILED)
		return -ENOMEM;
	parcel->bytes = pages;
	parcel->mapped = size;
	return 0;
}

/* Map a message's file, or else read it. A MAP_FIXED that failed could take away the room for that. */
static int adopt(struct syncobj_parcel *parcel, int fd)
{
	size_t length = parcel->len;
	void *pages = map_private(length, fd);
	int err = 0;

	if (pages != MAP_FAILED) {
		syncobj_parcel_free(parcel);
		*parcel = (struct syncobj_parcel){ pages, length, parcel->claim, length };
	} else if (so_file_copy(fd, 0, (uintptr_t)parcel->bytes, length, false) != length) {
		err = -ENOMEM;
	}
	so_close_fd(fd);
	return err;
}

/* Return: 0, or an error; with -EMSGSIZE, @parcel->len is the size to try next. */
static int take_within(struct syncobj *q, struct syncobj_parcel *parcel, size_t size, __u32 flags,
		       struct syncobj_timeout timeout)
{
	int fd = -1, ret = make_room(parcel, size);
	struct syncobj_buffer buffer = buffer_of(parcel->bytes, size);
	struct ring_transfer xfer = { .vec = &buffer, .count = 1, .flags = flags, .file = &fd };

	ret = ret ?: so_queue_transfer(q, &xfer, false, timeout);
	parcel->len = buffer.length;
	/* Only a queue of long messages tells the length by ioctl. */
	if (ret == -EMSGSIZE && buffer.length <= size)
		parcel->len = q->msg_size;
	if (ret < 0)
		return ret;
	parcel->claim = claim_of(&xfer);
	ret = fd < 0 ? 0 : adopt(parcel, fd);
	if (ret && flags == SYNCOBJ_TRANSFER_CLAIM)
		syncobj_queue_unclaim(q, xfer.token);
	return ret;
}

static int take(struct syncobj *q, struct syncobj_parcel *parcel, __u32 flags,
		struct syncobj_timeout timeout)
{
	int err = parcel ? so_check(q, SYNCOBJ_KIND_QUEUE, &timeout) : -EINVAL;
	int saved = errno;
	size_t size;

	if (parcel)
		*parcel = (struct syncobj_parcel){};
	if (err || (flags & SYNCOBJ_TRUNCATE) || !ring_flags_valid(0, flags, false))
		return err ?: -EINVAL;
	so_make_deadline(&timeout);
	size = ring_min(q->msg_size, FIRST_GUESS);
	while ((err = take_within(q, parcel, size, flags, timeout)) == -EMSGSIZE &&
	       parcel->len > size)
		size = parcel->len;
	if (err)
		syncobj_parcel_free(parcel);
	errno = saved;
	return err;
}

int syncobj_queue_take(struct syncobj *q, struct syncobj_parcel *parcel, unsigned int flags,
		       int64_t timeout_ns)
{
	return take(q, parcel, flags, so_in(timeout_ns));
}

int syncobj_queue_take_until(struct syncobj *q, struct syncobj_parcel *parcel, unsigned int flags,
			     clockid_t clock, int64_t deadline_ns)
{
	return take(q, parcel, flags, so_at(clock, deadline_ns));
}
