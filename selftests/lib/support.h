/* SPDX-License-Identifier: GPL-2.0 */
/* What every test needs. Anything here that fails says why and ends the process. */
#ifndef TEST_SUPPORT_H
#define TEST_SUPPORT_H

#include <stdbool.h>
#include <syncobj.h>
#include <time.h>

#include "backend.h"

#define MS	1000000LL
#define FOREVER SYNCOBJ_FOREVER

/*
 * Seconds for a case. It is there to end a hang, on a machine that may be very slow. An emulated
 * debug kernel needs a millisecond or more for a contended call, and some cases make 300,000.
 */
#define TEST_LIMIT (on_debug_kernel() ? 1200 : 300)

void die_at(const char *file, int line, const char *what, long value) __attribute__((noreturn));

/* For code outside a test's body, where the harness's assertions cannot be used. */
#define CHECK(condition) ((condition) ? (void)0 : die_at(__FILE__, __LINE__, #condition, 0))
#define MUST(call)	 must_at(__FILE__, __LINE__, #call, call)

static inline long must_at(const char *file, int line, const char *what, long ret)
{
	if (ret < 0)
		die_at(file, line, what, ret);
	return ret;
}

/* Poll for a state. The limit only turns a hang into a message. */
#define AWAIT(condition)                                                    \
	do {                                                                \
		for (int64_t start = now_ns(); !(condition);)               \
			await_again(__FILE__, __LINE__, #condition, start); \
	} while (0)

void await_again(const char *file, int line, const char *what, int64_t start);

int64_t now_on(clockid_t clock);
#define now_ns() now_on(CLOCK_MONOTONIC)
/* Zeroed, and shared with children forked later. */
void *shared_alloc(size_t size);
/* Pick by SYNCOBJ_TEST_SCALE. */
long scaled(long brief, long normal, long soak);
/* On a row whose objects are a server's. */
bool on_server(void);
/* In the guest that has fault injection and KCOV. */
bool on_debug_kernel(void);
/* @feature is a SYNCOBJ_FEATURE_ bit. */
bool module_has(uint64_t feature);
struct syncobj_info info_of(struct syncobj *obj);

/*
 * A query locks the object and so serves its sleepers. To show that something else
 * wakes them, make no query between that and their return.
 */
struct syncobj_state state_of(struct syncobj *obj);
#define AWAIT_WAITERS(obj, n) AWAIT(state_of(obj).waiters == (n))

/* The letter that /proc gives a thread: S asleep, T stopped, and so on. */
char task_state(pid_t tid);
/* Send @fd, or if that is -1, receive one. Return: the descriptor. */
int pass_fd(int socket, int fd);
/* From now on, any system call but _exit() kills the process. */
void forbid_system_calls(void);

#endif /* TEST_SUPPORT_H */
