// SPDX-License-Identifier: MIT
/*
 * Two processes take two monitors in opposite order. The one that would close the cycle
 * gets EDEADLK, prints the cycle and backs off, which lets the other finish.
 */
#include "example.h"

static struct syncobj *monitors[2], *holds_one[2];
static int *victims;

static void print_cycle(void)
{
	struct syncobj_cycle_step steps[2];

	expect(must(syncobj_deadlock_cycle(monitors[0], steps, 2)) == 2);
	printf("deadlock:\n");
	for (int i = 0; i < 2; i++)
		printf("  process %u waits for %s, held by process %u\n", steps[i].pid,
		       steps[i].name, steps[(i + 1) % 2].pid);
}

static void take_both(int me)
{
	SYNCOBJ_GUARD(first, monitors[me], SYNCOBJ_FOREVER);
	int ret;

	must(first.err);
	must(syncobj_event_set(holds_one[me]));
	must(syncobj_event_wait(holds_one[!me], SYNCOBJ_FOREVER));

	ret = syncobj_monitor_enter(monitors[!me], SYNCOBJ_FOREVER);
	if (ret == -EDEADLK) {
		print_cycle();
		++*victims;
	} else {
		must(ret);
		printf("process %d got both\n", getpid());
		must(syncobj_monitor_leave(monitors[!me]));
	}
	fflush(stdout);
}

int main(void)
{
	victims = shared_memory(sizeof(*victims));
	for (int i = 0; i < 2; i++) {
		char name[32];

		snprintf(name, sizeof(name), "%s.%d", i ? "printer" : "scanner", getpid());
		must(syncobj_monitor_open(&monitors[i], name, SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600,
					  0));
		must(syncobj_event_open(&holds_one[i], NULL, SYNCOBJ_CREATE, 0600));
	}
	spawn(take_both, 0);
	spawn(take_both, 1);
	reap();
	expect(*victims == 1);
	return 0;
}
