// SPDX-License-Identifier: MIT
/*
 * An allocator that needs broadcast. Its waiters want different amounts, and a signal
 * would wake only the first: here one who still cannot go on, while the second could.
 */
#include "example.h"

#define POOL	   100
#define MORE_FREED 0

static struct syncobj *mon;
static int *available;

static void allocate(int pages)
{
	SYNCOBJ_GUARD(guard, mon, SYNCOBJ_FOREVER);

	must(guard.err);
	while (*available < pages)
		must(syncobj_monitor_wait(mon, MORE_FREED, SYNCOBJ_FOREVER));
	*available -= pages;
	printf("allocated %d, leaving %d\n", pages, *available);
	fflush(stdout);
}

static void release(int pages)
{
	SYNCOBJ_GUARD(guard, mon, SYNCOBJ_FOREVER);

	must(guard.err);
	*available += pages;
	must(syncobj_monitor_broadcast(mon, MORE_FREED));
}

int main(void)
{
	available = shared_memory(sizeof(*available));
	*available = POOL;
	must(syncobj_monitor_open(&mon, NULL, SYNCOBJ_CREATE, 0600, 1));
	allocate(POOL);
	spawn(allocate, 80);
	await_waiters(mon, 1);
	spawn(allocate, 10);
	await_waiters(mon, 2);

	release(20);
	wait(NULL);
	release(80);
	reap();
	expect(*available == POOL - 80 - 10);
	return 0;
}
