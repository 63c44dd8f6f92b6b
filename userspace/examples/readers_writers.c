// SPDX-License-Identifier: MIT
/* Writers move money between two accounts, while readers audit the total together. */
#include <sched.h>

#include "example.h"

#define TOTAL	1000
#define WRITERS 2
#define READERS 3
#define ROUNDS	100

static struct syncobj *rw;
static int *accounts;

static void transfer(int amount)
{
	for (int i = 0; i < ROUNDS; i++) {
		must(syncobj_rwlock_write(rw, SYNCOBJ_FOREVER));
		accounts[0] -= amount;
		sched_yield();
		accounts[1] += amount;

		/* Lets the readers in, but no other writer until this one has checked. */
		must(syncobj_rwlock_downgrade(rw));
		expect(accounts[0] + accounts[1] == TOTAL);
		must(syncobj_rwlock_unlock(rw));
	}
}

static void audit(int rounds)
{
	while (rounds--) {
		must(syncobj_rwlock_read(rw, SYNCOBJ_FOREVER));
		expect(accounts[0] + accounts[1] == TOTAL);
		must(syncobj_rwlock_unlock(rw));
		sched_yield();
	}
}

int main(void)
{
	accounts = shared_memory(2 * sizeof(*accounts));
	accounts[0] = TOTAL;
	must(syncobj_rwlock_open(&rw, NULL, SYNCOBJ_CREATE, 0600));
	for (int i = 0; i < WRITERS; i++)
		spawn(transfer, 2);
	for (int i = 0; i < READERS; i++)
		spawn(audit, ROUNDS);
	reap();
	printf("no audit saw half a transfer; the accounts hold %d and %d\n", accounts[0],
	       accounts[1]);
	expect(accounts[1] == WRITERS * ROUNDS * 2);
	return 0;
}
