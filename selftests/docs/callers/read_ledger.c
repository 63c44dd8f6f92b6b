// SPDX-License-Identifier: GPL-2.0
/* Two readers wait for a writer, who is killed. One repairs, and then both are inside at once. */
#include "example.h"

struct ledger {
	int entry, total, repairs;
};

static struct syncobj *lock, *arrived[2];
static struct ledger *shared;

static void recompute_totals(struct ledger *ledger)
{
	ledger->repairs++;
	ledger->total = ledger->entry;
}

#include EXAMPLE

static void meet_inside(int me)
{
	must(read_ledger(lock, shared));
	expect(shared->total == 7);
	must(syncobj_event_set(arrived[me]));
	must(syncobj_event_wait(arrived[!me], 60000000000));
	must(syncobj_rwlock_unlock(lock));
}

static void die_while_writing(int entry)
{
	must(syncobj_rwlock_write(lock, SYNCOBJ_FOREVER));
	shared->entry = entry;
	must(syncobj_event_set(arrived[0]));
	await_waiters(lock, 2);
	raise(SIGKILL);
}

int main(void)
{
	int status, killed = 0;

	shared = shared_memory(sizeof(*shared));
	must(syncobj_rwlock_open(&lock, NULL, SYNCOBJ_CREATE, 0600));
	for (int i = 0; i < 2; i++)
		must(syncobj_event_open(&arrived[i], NULL, SYNCOBJ_AUTO_RESET, 0600));
	spawn(die_while_writing, 7);
	must(syncobj_event_wait(arrived[0], SYNCOBJ_FOREVER));
	spawn(meet_inside, 0);
	spawn(meet_inside, 1);
	while (wait(&status) > 0) {
		expect(!status || status == SIGKILL);
		killed += status == SIGKILL;
	}
	expect(killed == 1 && shared->repairs == 1);
	return 0;
}
