// SPDX-License-Identifier: GPL-2.0
#include "holds.h"
#include "numbers.h"

static struct syncobj *make_permit(void)
{
	return new_sem(SYNCOBJ_OWNED, 1);
}

static struct syncobj *make_monitor(void)
{
	return new_monitor(0, 0);
}

static struct syncobj *make_rwlock(void)
{
	return new_rwlock(0);
}

static struct syncobj *make_queue(void)
{
	return new_number_queue(1, 1);
}

static struct syncobj *make_event(void)
{
	return new_event(0);
}

static _Atomic uint64_t last_token;

/* Return: how often the message was delivered before. */
static long take_claim(void *q, int64_t timeout_ns)
{
	struct syncobj_claim claim;
	int number;
	ssize_t length = t_claim(q, &number, sizeof(number), &claim, timeout_ns);

	if (length < 0)
		return length;
	last_token = claim.token;
	return (long)claim.deliveries - 1;
}

static long unclaim(void *q, int64_t unused)
{
	return t_unclaim(q, last_token);
}

static long release_permit(void *sem, int64_t unused)
{
	return t_sem_release(sem, 0);
}

static long abandon(void *ev, int64_t unused)
{
	return syncobj_event_abandon(acting(ev));
}

const struct hold every_hold[HOLDS] = {
	{ "permit", make_permit, job_acquire_for, job_acquire_for, -EOWNERDEAD, release_permit },
	{ "monitor", make_monitor, job_enter_for, job_enter_for, -EOWNERDEAD, job_leave },
	{ "read lock", make_rwlock, job_read_for, job_write_for, 0, job_unlock },
	{ "write lock", make_rwlock, job_write_for, job_read_for, -EOWNERDEAD, job_unlock },
	{ "claim", make_queue, take_claim, take_claim, 1, unclaim },
	{ "adopted event", make_event, job_adopt, job_event_wait_for, -EOWNERDEAD, abandon },
};
