// SPDX-License-Identifier: MIT
/*
 * A shared ledger whose writers are killed at random, and which always balances. There is no
 * recovery code: a writer saves each balance before changing it, and its death undoes that.
 * For contrast, the writers first go without saving.
 */
#include <sched.h>
#include <time.h>

#include "example.h"

#define ACCOUNTS 8
#define OPENING	 1000
#define WRITERS	 3
#define KILLS	 300

struct ledger {
	bool ready;
	long transfers;
	long balances[ACCOUNTS];
};

static struct syncobj *lock;
static struct ledger *ledger;
static bool careless;

static void add(long *field, long amount)
{
	if (careless)
		*field += amount;
	else
		must(SYNCOBJ_SET(lock, *field, *field + amount));
}

/* The data starts as zeroes, and is zeroes again if whoever sets it up dies halfway. */
static void set_up_once(void)
{
	SYNCOBJ_TRANSACTION(tx, lock, SYNCOBJ_FOREVER);

	must(tx.err);
	if (ledger->ready)
		return;
	must(syncobj_save(lock, ledger, sizeof(*ledger)));
	for (int i = 0; i < ACCOUNTS; i++)
		ledger->balances[i] = OPENING;
	ledger->ready = true;
	must(syncobj_transaction_commit(&tx));
}

static void transfer(long amount)
{
	SYNCOBJ_TRANSACTION(tx, lock, SYNCOBJ_FOREVER);

	must(tx.err);
	add(&ledger->balances[random() % ACCOUNTS], -amount);
	sched_yield(); /* the money is in neither account */
	add(&ledger->balances[random() % ACCOUNTS], amount);
	add(&ledger->transfers, 1);
	must(syncobj_transaction_commit(&tx));
}

static void write_for_ever(int unused __attribute__((unused)))
{
	srandom(getpid());
	set_up_once();
	for (;;)
		transfer(1 + random() % 100);
}

static void fire(pid_t pid)
{
	int status;

	kill(pid, SIGKILL);
	expect(waitpid(pid, &status, 0) == pid && status == SIGKILL);
}

static long missing_money(void)
{
	long missing = (long)ACCOUNTS * OPENING;

	set_up_once();
	must(syncobj_monitor_enter(lock, SYNCOBJ_FOREVER));
	for (int i = 0; i < ACCOUNTS; i++)
		missing -= ledger->balances[i];
	must(syncobj_monitor_leave(lock));
	return missing;
}

static long rollbacks(void)
{
	struct syncobj_state state;

	must(syncobj_query(lock, &state, NULL, 0));
	return (long)state.counters.rollbacks;
}

/* Kill writers, and audit a new ledger after each kill. Return: the kills. */
static int kill_writers(void)
{
	pid_t writers[WRITERS];
	int kills = 0;
	void *data;

	must(syncobj_monitor_open(&lock, NULL, SYNCOBJ_ROLLBACK, 0600, 0));
	must(syncobj_data(lock, &data, sizeof(*ledger)));
	ledger = data;
	for (int i = 0; i < WRITERS; i++)
		writers[i] = spawn(write_for_ever, 0);
	while (!missing_money() && (careless || kills < KILLS || !rollbacks())) {
		pid_t *victim = &writers[random() % WRITERS];

		usleep(random() % 2000);
		fire(*victim);
		kills++;
		*victim = spawn(write_for_ever, 0);
	}
	for (int i = 0; i < WRITERS; i++)
		fire(writers[i]);
	return kills + WRITERS;
}

int main(void)
{
	int kills;

	srandom(time(NULL));
	careless = true;
	kills = kill_writers();
	puts("Writers move money within a shared ledger, and are killed at random.");
	printf("without saves: %d writers killed, and %ld of %d has vanished\n", kills,
	       missing_money(), ACCOUNTS * OPENING);
	fflush(stdout);
	must(syncobj_close(lock));

	careless = false;
	kills = kill_writers();
	printf("with saves: %d writers killed, %ld of them in the middle of a transfer\n", kills,
	       rollbacks());
	expect(!missing_money());
	printf("the ledger balanced after every kill, through %ld transfers\n", ledger->transfers);
	return 0;
}
