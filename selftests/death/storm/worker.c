// SPDX-License-Identifier: GPL-2.0
/* The habits that every scenario's workers share. */
#include <poll.h>
#include <sched.h>

#include "storm.h"

struct arena *arena;
unsigned int my_life;

/* Mostly none, since a timeout would make up for a lost wake-up. */
int64_t some_timeout(void)
{
	if (!one_in(8))
		return FOREVER;
	return one_in(4) ? 0 : 1 + below(MS);
}

/* Any other error ends the test. */
bool gave_up(long ret)
{
	if (ret == -EAGAIN || ret == -ETIMEDOUT || ret == -EINTR)
		return true;
	if (ret != -EOWNERDEAD)
		MUST(ret);
	return false;
}

/* Now and then, wait as an event loop does. Return: the timeout for the call itself. */
int64_t maybe_poll(struct syncobj *obj, short events)
{
	struct pollfd fd = { syncobj_fd(obj), events };

	if (!one_in(8))
		return some_timeout();
	CHECK(poll(&fd, 1, -1) == 1 || errno == EINTR);
	CHECK(!(fd.revents & (POLLERR | POLLNVAL)));
	return 0;
}

void dawdle(void)
{
	if (one_in(2))
		sched_yield();
}
