// SPDX-License-Identifier: GPL-2.0
/*
 * A 32-bit and a 64-bit program on the same objects. The partner is this test, built
 * for the other width. Both do the same work, and then the partner dies holding all.
 */
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>

#include "baseline.h"
#include "routed.h"

#define PARTNER	 "COMPAT_TEST_PARTNER"
#define FIRST_FD 100
#define ROUNDS	 300

enum {
	COUNTING,
	PERMIT,
	MONITOR,
	RWLOCK,
	AUTO_EVENT,
	LOCKS,
	QUEUE = LOCKS,
	JOIN,
	OBJECTS
};

/* The same for both widths. */
struct ledger {
	uint32_t totals[LOCKS];
	atomic_uint received;
	atomic_uint finished;
	uint32_t partner_bits;
};

static struct syncobj *obj[OBJECTS];
static struct ledger *ledger;

static struct syncobj_wait_item item_for(int lock)
{
	return (struct syncobj_wait_item){ obj[lock], lock == RWLOCK ? SYNCOBJ_WRITE : 0 };
}

static int release(int lock)
{
	if (lock == MONITOR)
		return t_leave(obj[lock]);
	if (lock == RWLOCK)
		return t_unlock(obj[lock]);
	return lock == AUTO_EVENT ? t_event_set(obj[lock]) : t_sem_post(obj[lock], 1);
}

static void count_under(int lock)
{
	struct syncobj_wait_item item = item_for(lock);
	uint32_t total;
	size_t index;

	MUST(syncobj_wait_any(&item, 1, &index, FOREVER));
	total = ledger->totals[lock];
	if (total % 8 == 0)
		sched_yield();
	ledger->totals[lock] = total + 1;
	MUST(release(lock));
}

static void exchange(uint32_t value)
{
	struct syncobj_msg msg = { &value, .len = sizeof(value) }, batch[] = { msg, msg };
	struct syncobj_claim claim;

	CHECK(syncobj_queue_send_batch(obj[QUEUE], batch, 2, 0, FOREVER) == 2);
	sched_yield();
	CHECK(t_claim(obj[QUEUE], &value, sizeof(value), &claim, FOREVER) == sizeof(value));
	MUST(t_ack(obj[QUEUE], claim.token));
	ledger->received += value + MUST(job_recv(obj[QUEUE], 0));
}

static void work(void)
{
	for (int round = 1; round <= ROUNDS; round++) {
		for (int lock = 0; lock < LOCKS; lock++)
			count_under(lock);
		exchange(round);
	}
	ledger->finished++;
	AWAIT(ledger->finished == 2);
}

static void map_ledger(void)
{
	ledger = mmap(NULL, sizeof(*ledger), PROT_READ | PROT_WRITE, MAP_SHARED, FIRST_FD + OBJECTS,
		      0);
	CHECK(ledger != MAP_FAILED);
}

static void __attribute__((constructor)) be_the_partner(void)
{
	struct syncobj_claim claim;
	int message;

	if (!getenv(PARTNER))
		return;
	route_select(strtol(getenv(PARTNER), NULL, 10));
	for (int i = 0; i < OBJECTS; i++)
		MUST(syncobj_from_fd(&obj[i], FIRST_FD + i));
	map_ledger();
	MUST(t_event_adopt(obj[JOIN]));
	ledger->partner_bits = __WORDSIZE;
	work();
	MUST(t_sem_wait(obj[PERMIT], 1, 0));
	MUST(t_enter(obj[MONITOR], 0));
	MUST(t_write(obj[RWLOCK], 0));
	MUST(job_send(obj[QUEUE], 42));
	MUST(t_claim(obj[QUEUE], &message, sizeof(message), &claim, 0));
	_exit(0);
}

static void open_objects(void)
{
	int memory = MUST(memfd_create("ledger", 0));

	obj[COUNTING] = new_sem(0, 1);
	obj[PERMIT] = new_sem(SYNCOBJ_OWNED, 1);
	obj[MONITOR] = new_monitor(0, 0);
	obj[RWLOCK] = new_rwlock(0);
	obj[AUTO_EVENT] = new_event(SYNCOBJ_AUTO_RESET);
	obj[QUEUE] = new_queue(0, 5, sizeof(int));
	obj[JOIN] = new_event(0);
	MUST(t_event_set(obj[AUTO_EVENT]));
	for (int i = 0; i < OBJECTS; i++)
		MUST(dup2(syncobj_fd(obj[i]), FIRST_FD + i));
	MUST(ftruncate(memory, sizeof(*ledger)));
	MUST(dup2(memory, FIRST_FD + OBJECTS));
	map_ledger();
}

ROUTED_TEST(both_widths_share_every_kind)
{
	struct syncobj_claim claim;
	char *path, route[8];
	uint32_t permit;
	int message;
	pid_t pid;

	MUST(asprintf(&path, "%s%s/selftests/compat_test", getenv("SYNCOBJ_BUILD") ?: "build",
		      __WORDSIZE == 64 ? "/32" : ""));
	if (access(path, X_OK))
		SKIP(return, "%s has not been built", path);
	open_objects();
	pid = fork_tied();
	if (!pid) {
		sprintf(route, "%d", variant->route);
		setenv(PARTNER, route, 1);
		MUST(execl(path, path, NULL));
	}
	AWAIT(ledger->partner_bits);
	ASSERT_NE(__WORDSIZE, ledger->partner_bits);
	work();
	for (int lock = 0; lock < LOCKS; lock++)
		EXPECT_EQ(2 * ROUNDS, ledger->totals[lock]);
	EXPECT_EQ(2 * ROUNDS * (ROUNDS + 1), ledger->received);

	EXPECT_EQ(-EOWNERDEAD, t_event_wait(obj[JOIN], FOREVER));
	ASSERT_TRUE(child_succeeded(pid));
	EXPECT_EQ(-EOWNERDEAD, t_sem_acquire(obj[PERMIT], &permit, 0));
	EXPECT_EQ(-EOWNERDEAD, t_enter(obj[MONITOR], 0));
	EXPECT_EQ(-EOWNERDEAD, t_read(obj[RWLOCK], 0));
	ASSERT_EQ(sizeof(message), t_claim(obj[QUEUE], &message, sizeof(message), &claim, 0));
	EXPECT_EQ(42, message);
	EXPECT_EQ(2, claim.deliveries);
}

TEST_HARNESS_MAIN
