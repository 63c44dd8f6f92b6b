/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Going round the library, to whichever backend the row has: the module, or the server that
 * SYNCOBJ_SERVER names. With the module these are bare system calls.
 */
#ifndef TEST_BACKEND_H
#define TEST_BACKEND_H

#include <syncobj.h>

#define SKIP_IF(condition, reason)                  \
	do {                                        \
		if (condition)                      \
			SKIP(return, "%s", reason); \
	} while (0)

/* For a case that cannot apply to the server. selftests/matrix lists each. */
#define NEEDS_MODULE(reason) SKIP_IF(on_server(), reason)

/* The fast paths see a death only once the server has, which it does before it answers a call. */
void await_news_of_deaths(struct syncobj *obj);
/* On a server all cases have one user, and the peers of the last may still have its quota. */
void await_quota(void);
/* Whether the backend has these options. */
bool is_offered(unsigned int options);
/* What poll() gives for an object's descriptor, of those events that the backend can show. */
int shown(int events);

int open_device(void);
/* The descriptor of a handle, which will not be polled. */
int fd_of(const struct syncobj *obj);
/* An ioctl, with a negative errno for failure. */
long bare_ioctl(int fd, unsigned long cmd, uintptr_t arg);
/* As mmap() with MAP_SHARED. */
void *bare_mmap(int fd, size_t size, int protection, uint64_t offset);
/* A mapping of the test's own, even of a lock whose map_size is 0. */
void *map_first_page(struct syncobj *obj);

#endif /* TEST_BACKEND_H */
