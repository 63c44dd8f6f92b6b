/* SPDX-License-Identifier: GPL-2.0 */
/* Messages of any length, whose bytes follow from that length, and the quota that bounds them. */
#ifndef TEST_LENGTHS_H
#define TEST_LENGTHS_H

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "chance.h"
#include "route.h"
#include "support.h"
#include "users.h"

#define KEEPING (SYNCOBJ_LONG_MESSAGES | SYNCOBJ_GROWABLE)
#define MIB	(1 << 20)

/* A prime, so that no two pages are alike. */
#define PATTERN 251

/* The caller frees it. */
static inline char *new_message(size_t length)
{
	char *bytes = malloc(length + 1);

	CHECK(bytes);
	for (size_t i = 0; i < length && i < PATTERN; i++)
		bytes[i] = i + length;
	for (size_t done = PATTERN; done < length; done *= 2)
		memcpy(bytes + done, bytes, done < length - done ? done : length - done);
	return bytes;
}

static inline bool is_whole(const void *bytes, size_t length)
{
	char *expected = new_message(length);
	bool same = !memcmp(bytes, expected, length);

	free(expected);
	return same;
}

static inline int send_length(struct syncobj *q, size_t length, int64_t timeout_ns)
{
	char *bytes = new_message(length);
	int err = t_send(q, bytes, length, 0, timeout_ns);

	free(bytes);
	return err;
}

static inline long job_send_length(void *q, int64_t length)
{
	return send_length(q, length, FOREVER);
}

/* Return: the length of the message, which is whole; or an error. */
static inline long recv_length(struct syncobj *q, size_t size, int64_t timeout_ns)
{
	char *bytes = malloc(size + 1);
	long length = t_recv(q, bytes, size, 0, timeout_ns);

	CHECK(length < 0 || is_whole(bytes, length));
	free(bytes);
	return length;
}

static inline long job_recv_length(void *q, int64_t size)
{
	return recv_length(q, size, FOREVER);
}

/* Have about @bytes of the quota left. Data that is never touched takes quota, but no memory. */
static inline struct syncobj *leave_quota(size_t bytes)
{
	struct syncobj *lock = new_monitor(0, 0);
	struct syncobj_data_args data = {};
	struct syncobj_usage usage;

	MUST(syncobj_get_usage(&usage));
	data.size = usage.max_bytes - usage.bytes - bytes;
	MUST(bare_ioctl(fd_of(lock), SYNCOBJ_IOC_DATA, (uintptr_t)&data));
	return lock;
}

/* What the last case left may still be on its way out, and would move the figures. */
static inline void start_with_own_quota(void)
{
	if (geteuid() && !on_server())
		return;
	if (!on_server())
		become_user(ALICE);
	AWAIT(!job_count_charged(NULL, 0));
}

#endif /* TEST_LENGTHS_H */
