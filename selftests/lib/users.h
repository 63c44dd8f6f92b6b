/* SPDX-License-Identifier: GPL-2.0 */
/* Acting as other users, which takes root. */
#ifndef TEST_USERS_H
#define TEST_USERS_H

#include "peer.h"

/* Ids that no account is likely to have. Each user's group has the same number. */
enum {
	ALICE = 64901,
	BOB,
	CAROL
};

/* The whole process gives up root, and its capabilities. */
void become_user(uid_t uid);
long job_become_user(void *unused, int64_t uid);
/* A process that has done so. */
struct peer *start_user(uid_t uid);
/* The objects, and the bytes, that count against the caller's quota. */
long job_count_charged(void *unused, int64_t unused_too);
long job_bytes_charged(void *unused, int64_t unused_too);
/* Soft and hard, so do it before giving up root. */
void allow_descriptors(long count);
/* Write to a file of /proc or /sys. */
void write_setting(const char *path, const char *format, ...) __attribute__((format(printf, 2, 3)));
long long read_setting(const char *path);

#endif /* TEST_USERS_H */
