// SPDX-License-Identifier: GPL-2.0
/* A writer is killed before it signals, and so is the first repairer. A reader waits meanwhile. */
#include "example.h"

#define CHANGED 0

struct ledger {
	int entry, total, repairs;
};

static struct syncobj *monitor;
static struct ledger *shared;

static void recompute_totals(struct ledger *ledger)
{
	if (!ledger->repairs++)
		raise(SIGKILL);
	ledger->total = ledger->entry;
}

#include EXAMPLE

static void await_total(int total)
{
	must(lock_ledger(monitor, shared));
	while (shared->total != total)
		must(syncobj_monitor_wait(monitor, CHANGED, SYNCOBJ_FOREVER));
	must(syncobj_monitor_leave(monitor));
}

static void die_while_writing(int entry)
{
	must(lock_ledger(monitor, shared));
	shared->entry = entry;
	raise(SIGKILL);
}

int main(void)
{
	int status;

	shared = shared_memory(sizeof(*shared));
	must(syncobj_monitor_open(&monitor, NULL, SYNCOBJ_CREATE, 0600, 1));
	spawn(await_total, 7);
	await_waiters(monitor, 1);
	for (int deaths = 0; deaths < 2; deaths++) {
		spawn(die_while_writing, 7);
		expect(wait(&status) > 0 && status == SIGKILL);
	}
	await_total(7);
	reap();
	expect(shared->repairs == 2);
	return 0;
}
