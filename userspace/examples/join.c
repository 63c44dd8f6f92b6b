// SPDX-License-Identifier: MIT
/*
 * Joining a worker is one wait for an event. The worker adopts the event first, so
 * the wait also ends if it crashes. The joiner need not be its parent.
 */
#include "example.h"

static struct syncobj *done;
static int *answer;

static void work(int crash)
{
	must(syncobj_event_adopt(done));
	if (crash)
		raise(SIGKILL);
	*answer = 6 * 7;
	must(syncobj_event_set(done));
}

static int start_and_join(bool crash)
{
	int ret;

	must(syncobj_event_reset(done));
	spawn(work, crash);
	ret = syncobj_event_wait(done, SYNCOBJ_FOREVER);
	if (ret == -EOWNERDEAD)
		printf("the worker died before it finished\n");
	else if (!must(ret))
		printf("the worker finished with %d\n", *answer);
	return ret;
}

int main(void)
{
	answer = shared_memory(sizeof(*answer));
	must(syncobj_event_open(&done, NULL, SYNCOBJ_CREATE, 0600));
	expect(start_and_join(false) == 0 && *answer == 42);
	expect(start_and_join(true) == -EOWNERDEAD);
	wait(NULL);
	wait(NULL);
	return 0;
}
