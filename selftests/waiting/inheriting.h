/* SPDX-License-Identifier: GPL-2.0 */
/* For tests of monitors that lend priority. */
#ifndef TEST_INHERITING_H
#define TEST_INHERITING_H

#include "realtime.h"
#include "routed.h"

enum {
	LOW = 10,
	MIDDLE = 20,
	HIGH = 30,
	HIGHEST = 40
};

static inline void run_with_real_time(struct __test_metadata *_metadata,
				      void (*body)(struct __test_metadata *_metadata))
{
	if (!may_use_real_time())
		SKIP(return, "may not use real-time priorities");
	body(_metadata);
}

#define INHERIT_TEST(name)                                   \
	static void name(struct __test_metadata *_metadata); \
	ROUTED_TEST(name)                                    \
	{                                                    \
		run_with_real_time(_metadata, name);         \
	}                                                    \
	static void name(struct __test_metadata *_metadata)

static inline struct syncobj *new_inheriting(unsigned int flags)
{
	return new_monitor(SYNCOBJ_PRIO_INHERIT | flags, 1);
}

static inline long job_priority(void *unused, int64_t tid)
{
	struct sched_param param;

	MUST(sched_getparam(tid, &param));
	return param.sched_priority;
}

static inline int priority_of(struct peer *peer)
{
	return job_priority(NULL, peer_tid(peer));
}

static inline int policy_of(struct peer *peer)
{
	return MUST(sched_getscheduler(peer_tid(peer)));
}

static inline struct peer *start_owner(enum peer_type type, struct syncobj *mon)
{
	struct peer *owner = peer_start(type);

	MUST(peer_do(owner, job_enter, mon, 0));
	return owner;
}

/* Return: a new process, once its wait for @mon has raised @owner to @priority. */
static inline struct peer *boost(struct peer *owner, struct syncobj *mon, int priority)
{
	struct peer *waiter = start_real_time(PEER_PROCESS, priority);

	peer_begin(waiter, job_enter, mon, 0);
	AWAIT(priority_of(owner) == priority);
	return waiter;
}

static inline void give_up(struct peer *waiter)
{
	peer_interrupt(waiter, false);
	CHECK(peer_result(waiter) == -EINTR);
}

#endif /* TEST_INHERITING_H */
