// SPDX-License-Identifier: GPL-2.0
/* Every kind under load, from threads and from processes, in both orders of service. */
#include <sched.h>
#include <stdatomic.h>

#include "routed_holders.h"

#define WORKERS 4

/* In shared memory. The counters are plain, so that only the object protects them. */
struct load {
	struct syncobj *obj;
	long rounds;
	long total;
	int items;
	atomic_int inside;
	atomic_int readers;
	atomic_long sum;
};

static struct load *new_load(struct syncobj *obj, unsigned int flags)
{
	struct load *load = shared_alloc(sizeof(*load));

	load->obj = obj;
	/* Hand-off makes every round a context switch. */
	load->rounds = flags ? scaled(100, 400, 20000) : scaled(300, 3000, 200000);
	/* Each of its calls makes a handle. */
	if (on_holder_route())
		load->rounds /= 2;
	return load;
}

/* Yielding inside makes the others arrive meanwhile, even on one CPU. */
static void dawdle(long round)
{
	if (round % 16 == 0)
		sched_yield();
}

static void critical_section(struct load *load, long round)
{
	long total = load->total;

	CHECK(++load->inside == 1 && !load->readers);
	dawdle(round);
	load->total = total + 1;
	load->inside--;
}

static long lock_by_sem(void *what, int64_t worker)
{
	struct load *load = what;

	for (long i = 0; i < load->rounds; i++) {
		/* Any two of these exceed the three units that there are. */
		uint32_t units = 2 + (i + worker) % 2;

		MUST(t_sem_wait(load->obj, units, FOREVER));
		critical_section(load, i);
		MUST(t_sem_post(load->obj, units));
	}
	return 0;
}

static long lock_by_permit(void *what, int64_t worker)
{
	struct load *load = what;

	for (long i = 0; i < load->rounds; i++) {
		uint32_t permit;

		MUST(t_sem_acquire(load->obj, &permit, FOREVER));
		critical_section(load, i);
		MUST(t_sem_release(load->obj, permit));
	}
	return 0;
}

static long lock_by_monitor(void *what, int64_t worker)
{
	struct load *load = what;

	for (long i = 0; i < load->rounds; i++) {
		MUST(t_enter(load->obj, FOREVER));
		MUST(t_enter(load->obj, 0));
		MUST(t_leave(load->obj));
		critical_section(load, i);
		MUST(t_leave(load->obj));
	}
	return 0;
}

static long lock_by_event(void *what, int64_t worker)
{
	struct load *load = what;

	for (long i = 0; i < load->rounds; i++) {
		MUST(t_event_wait(load->obj, FOREVER));
		critical_section(load, i);
		MUST(t_event_set(load->obj));
	}
	return 0;
}

static void read_section(struct load *load, long round)
{
	load->readers++;
	MUST(t_read(load->obj, FOREVER));
	dawdle(round);
	CHECK(!load->inside);
	MUST(t_unlock(load->obj));
	load->readers--;
}

static long lock_by_rwlock(void *what, int64_t worker)
{
	struct load *load = what;

	for (long i = 0; i < load->rounds; i++) {
		MUST(t_write(load->obj, FOREVER));
		critical_section(load, i);
		if (i % 3) {
			MUST(t_unlock(load->obj));
			MUST(t_read(load->obj, FOREVER));
		} else {
			MUST(t_downgrade(load->obj));
		}
		read_section(load, i + 1);
		MUST(t_unlock(load->obj));
	}
	return 0;
}

enum {
	NOT_FULL,
	NOT_EMPTY
};

/* Even workers fill a buffer of two, and odd ones empty it. */
static long use_buffer(struct load *load, int64_t worker, bool hoare)
{
	bool producer = worker % 2 == 0;
	int limit = producer ? 2 : 0;

	for (long i = 0; i < load->rounds; i++) {
		MUST(t_enter(load->obj, FOREVER));
		while (load->items == limit) {
			MUST(t_wait(load->obj, producer ? NOT_FULL : NOT_EMPTY, FOREVER));
			CHECK(!hoare || load->items != limit);
		}
		critical_section(load, i);
		load->items += producer ? 1 : -1;
		if (i % 2) {
			MUST(t_signal_leave(load->obj, producer ? NOT_EMPTY : NOT_FULL));
		} else {
			MUST(t_signal(load->obj, producer ? NOT_EMPTY : NOT_FULL));
			MUST(t_leave(load->obj));
		}
	}
	return 0;
}

static long use_mesa_buffer(void *load, int64_t worker)
{
	return use_buffer(load, worker, false);
}

static long use_hoare_buffer(void *load, int64_t worker)
{
	return use_buffer(load, worker, true);
}

struct numbered {
	long producer;
	long serial;
};

/* Worker 1 receives and worker 3 claims. Each must see every producer's numbers rise. */
static long use_queue(void *what, int64_t worker)
{
	long last[WORKERS] = {};
	struct load *load = what;

	for (long i = 1; i <= load->rounds; i++) {
		struct numbered msg = { worker, i };
		struct syncobj_claim claim;

		if (worker % 2 == 0) {
			MUST(t_send(load->obj, &msg, sizeof(msg), 0, FOREVER));
			continue;
		}
		if (worker == 1) {
			CHECK(t_recv(load->obj, &msg, sizeof(msg), 0, FOREVER) == sizeof(msg));
		} else {
			CHECK(t_claim(load->obj, &msg, sizeof(msg), &claim, FOREVER) ==
			      sizeof(msg));
			dawdle(i);
			MUST(t_ack(load->obj, claim.token));
		}
		CHECK(msg.serial > last[msg.producer]);
		last[msg.producer] = msg.serial;
		load->sum += msg.serial;
	}
	return 0;
}

static void expect_exclusion(struct __test_metadata *_metadata, struct syncobj *obj,
			     unsigned int flags, job_fn job)
{
	struct load *load = new_load(obj, flags);

	ASSERT_EQ(0, run_peers(PEER_THREAD, WORKERS, job, load));
	ASSERT_EQ(0, run_peers(PEER_PROCESS, WORKERS, job, load));
	EXPECT_EQ(2 * WORKERS * load->rounds, load->total);
	EXPECT_EQ(0, state_of(obj).waiters);
	EXPECT_EQ(0, state_of(obj).holders);
}

#define for_each_order(flags) \
	for (unsigned int flags = 0; flags <= SYNCOBJ_FIFO; flags += SYNCOBJ_FIFO)

ROUTED_TEST(counting_semaphore_excludes)
{
	for_each_order(flags)
		expect_exclusion(_metadata, new_sem(flags, 3), flags, lock_by_sem);
}

ROUTED_TEST(owned_semaphore_excludes)
{
	for_each_order(flags) {
		expect_exclusion(_metadata, new_sem(flags | SYNCOBJ_OWNED, 3), flags, lock_by_sem);
		expect_exclusion(_metadata, new_sem(flags | SYNCOBJ_OWNED, 1), flags,
				 lock_by_permit);
	}
}

ROUTED_TEST(monitor_excludes)
{
	for_each_order(flags)
		expect_exclusion(_metadata, new_monitor(flags, 0), flags, lock_by_monitor);
}

ROUTED_TEST(auto_reset_event_excludes)
{
	struct syncobj *ev = new_event(SYNCOBJ_AUTO_RESET);

	ASSERT_EQ(0, t_event_set(ev));
	expect_exclusion(_metadata, ev, SYNCOBJ_FIFO, lock_by_event);
}

ROUTED_TEST(rwlock_excludes)
{
	for_each_order(flags)
		expect_exclusion(_metadata, new_rwlock(flags), flags, lock_by_rwlock);
	expect_exclusion(_metadata, new_rwlock(SYNCOBJ_PREFER_READERS), 0, lock_by_rwlock);
}

ROUTED_TEST(mesa_buffer_loses_no_signal)
{
	for_each_order(flags)
		expect_exclusion(_metadata, new_monitor(flags, 2), SYNCOBJ_FIFO, use_mesa_buffer);
}

ROUTED_TEST(if_is_enough_under_hoare)
{
	for_each_order(flags)
		expect_exclusion(_metadata, new_monitor(flags | SYNCOBJ_HOARE, 2), SYNCOBJ_FIFO,
				 use_hoare_buffer);
}

ROUTED_TEST(queue_keeps_every_message_in_order)
{
	for_each_order(flags) {
		struct load *load = new_load(new_queue(flags, 5, sizeof(struct numbered)), flags);

		ASSERT_EQ(0, run_peers(PEER_THREAD, WORKERS, use_queue, load));
		ASSERT_EQ(0, run_peers(PEER_PROCESS, WORKERS, use_queue, load));
		EXPECT_EQ(2 * load->rounds * (load->rounds + 1), load->sum);
		EXPECT_EQ(0, state_of(load->obj).value);
	}
}

TEST_HARNESS_MAIN
