// SPDX-License-Identifier: GPL-2.0
/*
 * Two builds of this test on the same objects. One runs the cases, and gives jobs to the
 * other, its partner: the build for the other word size, or the one that SYNCOBJ_PARTNER
 * names. ../release/ links one with a released library, so call only what ABI 1 has, and
 * use bare ioctls for the rest.
 */
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>

#include "baseline.h"
#include "routed.h"
#include "spinner.h"

#define PARTNER_ROUTE "COMPAT_TEST_ROUTE"
#define FIRST_FD      100
#define ROUNDS	      300
#define CAPACITY      5

enum {
	COUNTING,
	PERMIT,
	MONITOR,
	RWLOCK,
	AUTO_EVENT,
	LOCKS,
	QUEUE = LOCKS,
	JOIN,
	HOARE,
	READ_LOCK,
	EXTENDED,
	GUARDED,
	OBJECTS
};

/* The same for both word sizes. */
struct shared {
	uint32_t totals[LOCKS];
	uint32_t arrivals[OBJECTS];
	atomic_uint received;
	uint32_t partner_bits;
	uint32_t job, object;
	int32_t result;
	atomic_uint busy;
};

static struct syncobj *obj[OBJECTS];
static struct shared *shared;
static pid_t partner;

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
	total = shared->totals[lock];
	if (total % 8 == 0)
		sched_yield();
	shared->totals[lock] = total + 1;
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
	shared->received += value + MUST(job_recv(obj[QUEUE], 0));
}

/* The first to arrive waits for the second, whose signal may find it spinning or asleep. */
static void meet_in(int monitor)
{
	uint32_t arrival;

	MUST(t_enter(obj[monitor], FOREVER));
	arrival = ++shared->arrivals[monitor];
	MUST(arrival % 2 ? t_wait(obj[monitor], 1, FOREVER) : t_signal(obj[monitor], 1));
	CHECK(arrival % 2 == 0 || shared->arrivals[monitor] > arrival);
	MUST(t_leave(obj[monitor]));
}

static long job_contend(void *unused, int64_t one)
{
	for (int round = 1; round <= ROUNDS; round++) {
		for (int lock = 0; lock < LOCKS; lock++)
			count_under(lock);
		exchange(round);
		if (round % 4 == 0)
			meet_in(round % 8 ? MONITOR : HOARE);
	}
	return 0;
}

static long job_hold_all(void *unused, int64_t one)
{
	struct syncobj_claim claim;
	int message;

	MUST(t_event_adopt(obj[JOIN]));
	MUST(t_sem_wait(obj[PERMIT], 1, 0));
	MUST(t_enter(obj[MONITOR], 0));
	MUST(t_write(obj[RWLOCK], 0));
	MUST(t_read(obj[READ_LOCK], 0));
	MUST(job_send(obj[QUEUE], 42));
	MUST(t_claim(obj[QUEUE], &message, sizeof(message), &claim, 0));
	return 0;
}

static long job_exit(void *unused, int64_t one)
{
	_exit(0);
}

static long job_wait_and_leave(void *mon, int64_t cond)
{
	return t_wait(mon, cond, FOREVER) ?: t_leave(mon);
}

static long job_fill(void *q, int64_t message)
{
	while (state_of(q).value < CAPACITY)
		MUST(job_send(q, message));
	return 0;
}

static long job_signal_in_each_way(void *mon, int64_t cond)
{
	static unsigned int calls;

	if (++calls % 3 == 0)
		return t_signal_leave(mon, cond);
	return (calls % 3 == 1 ? t_signal : t_broadcast)(mon, cond) ?: t_leave(mon);
}

/* Nobody else signals, so a lost signal hangs both sides, and a spurious one is out of turn. */
static long job_take_turns(void *mon, int64_t side)
{
	for (int round = 0; round < ROUNDS; round++) {
		MUST(syncobj_set_waiting(mon, round % 8 ? SYNCOBJ_TWO_PHASE : SYNCOBJ_SPIN_ONLY));
		MUST(t_enter(mon, FOREVER));
		if (shared->totals[MONITOR] % 2 != side)
			MUST(t_wait(mon, side, FOREVER));
		CHECK(shared->totals[MONITOR]++ == 2 * round + side);
		MUST(job_signal_in_each_way(mon, !side));
	}
	return 0;
}

/* By bare ioctl, like the save below, since a released library has no such call. */
static uint32_t *map_data(struct syncobj *mon)
{
	struct syncobj_data_args args = { .size = sizeof(uint32_t) };
	void *data;

	MUST(bare_ioctl(fd_of(mon), SYNCOBJ_IOC_DATA, (uintptr_t)&args));
	data = bare_mmap(fd_of(mon), args.size, PROT_READ | PROT_WRITE, SYNCOBJ_DATA_OFFSET);
	CHECK(data != MAP_FAILED);
	return data;
}

static long job_increment(void *mon, int64_t one)
{
	struct syncobj_save_args save = { .length = sizeof(uint32_t) };
	uint32_t *count = map_data(mon);

	MUST(syncobj_monitor_enter(mon, FOREVER));
	MUST(bare_ioctl(fd_of(mon), SYNCOBJ_IOC_SAVE, (uintptr_t)&save));
	return ++*count;
}

static long job_leave_by_library(void *mon, int64_t one)
{
	return syncobj_monitor_leave(mon);
}

/*
 * As a program that only wants a lock, and has code for EOWNERDEAD. It asks for the rest of
 * the lock's shape, and then for none of it, which only a later module accepts.
 */
static long job_open_as_plain_lock(void *mon, int64_t one)
{
	struct syncobj_info info = info_of(mon);
	struct syncobj *lock;
	unsigned int flags;
	int ret;

	flags = SYNCOBJ_CREATE | (info.flags & SYNCOBJ_ISOLATED);
	ret = syncobj_monitor_open(&lock, info.name, flags, 0600, info.count);
	if (ret != -EPROTO)
		return ret;
	return syncobj_monitor_open(&lock, info.name, SYNCOBJ_CREATE, 0600, 0);
}

/* The partner knows a job by its place here. The argument is always 1. */
static const job_fn jobs[] = {
	job_contend,
	job_hold_all,
	job_exit,
	job_sem_wait,
	job_sem_post,
	job_enter,
	job_leave,
	job_wait_and_leave,
	job_read,
	job_write,
	job_unlock,
	job_event_wait,
	job_event_set,
	job_send,
	job_recv,
	job_signal_in_each_way,
	job_take_turns,
	job_increment,
	job_leave_by_library,
	job_open_as_plain_lock,
};

static void map_shared(void)
{
	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED, FIRST_FD + OBJECTS,
		      0);
	CHECK(shared != MAP_FAILED);
}

static void __attribute__((constructor)) be_the_partner(void)
{
	if (!getenv(PARTNER_ROUTE))
		return;
	route_select(strtol(getenv(PARTNER_ROUTE), NULL, 10));
	for (int i = 0; i < OBJECTS; i++)
		MUST(syncobj_from_fd(&obj[i], FIRST_FD + i));
	map_shared();
	shared->partner_bits = __WORDSIZE;
	for (;;) {
		AWAIT(shared->busy);
		shared->result = jobs[shared->job](obj[shared->object], 1);
		shared->busy = false;
	}
}

static void partner_begin(job_fn job, int object)
{
	for (shared->job = 0; jobs[shared->job] != job;)
		CHECK(++shared->job < ARRAY_SIZE(jobs));
	shared->object = object;
	shared->busy = true;
}

static long partner_result(void)
{
	AWAIT(!shared->busy);
	return shared->result;
}

static long partner_do(job_fn job, int object)
{
	partner_begin(job, object);
	return partner_result();
}

static void partner_sleep(job_fn job, int object)
{
	partner_begin(job, object);
	AWAIT_WAITERS(obj[object], 1);
	AWAIT(task_state(partner) == 'S');
}

static unsigned int queue_options(void)
{
	if (!module_has(SYNCOBJ_FEATURE_PRIORITIZED))
		return 0;
	return SYNCOBJ_PRIORITIZED | (route_flags() & SYNCOBJ_ISOLATED ? 0 : SYNCOBJ_IN_PLACE);
}

static bool has_rollback(void)
{
	return module_has(SYNCOBJ_FEATURE_ROLLBACK);
}

static void open_guarded(void)
{
	unsigned int flags = route_flags() | (has_rollback() ? SYNCOBJ_ROLLBACK : 0);
	char name[32];

	snprintf(name, sizeof(name), "compat_test.%d", getpid());
	MUST(syncobj_monitor_open(&obj[GUARDED], name, flags, 0600, 1));
}

static void open_objects(void)
{
	int memory = MUST(memfd_create("shared", 0));

	obj[COUNTING] = new_sem(0, 1);
	obj[PERMIT] = new_sem(SYNCOBJ_OWNED, 1);
	obj[MONITOR] = new_monitor(0, 2);
	obj[RWLOCK] = new_rwlock(0);
	obj[AUTO_EVENT] = new_event(SYNCOBJ_AUTO_RESET);
	obj[QUEUE] = new_queue(0, CAPACITY, sizeof(int));
	obj[JOIN] = new_event(0);
	obj[HOARE] = new_monitor(SYNCOBJ_HOARE, 2);
	obj[READ_LOCK] = new_rwlock(0);
	obj[EXTENDED] = new_queue(queue_options(), CAPACITY, sizeof(int));
	open_guarded();
	MUST(t_event_set(obj[AUTO_EVENT]));
	for (int i = 0; i < OBJECTS; i++)
		MUST(dup2(fd_of(obj[i]), FIRST_FD + i));
	MUST(ftruncate(memory, sizeof(*shared)));
	MUST(dup2(memory, FIRST_FD + OBJECTS));
	map_shared();
}

static void start_partner(struct __test_metadata *_metadata, enum route route)
{
	char *named = getenv("SYNCOBJ_PARTNER"), *path = named, number[8];

	if (!named) {
		MUST(asprintf(&path, "%s%s/selftests/compat_test",
			      getenv("SYNCOBJ_BUILD") ?: "build", __WORDSIZE == 64 ? "/32" : ""));
		if (access(path, X_OK))
			SKIP(_exit(KSFT_SKIP), "%s has not been built", path);
	}
	open_objects();
	partner = fork_tied();
	if (!partner) {
		sprintf(number, "%d", route);
		setenv(PARTNER_ROUTE, number, 1);
		MUST(execl(path, path, NULL));
	}
	AWAIT(shared->partner_bits);
	CHECK(named || shared->partner_bits != __WORDSIZE);
}

ROUTED_TEST(both_contend_for_every_kind)
{
	start_partner(_metadata, variant->route);
	partner_begin(job_contend, 0);
	job_contend(NULL, 1);
	ASSERT_EQ(0, partner_result());
	for (int lock = 0; lock < LOCKS; lock++)
		EXPECT_EQ(2 * ROUNDS, shared->totals[lock]);
	EXPECT_EQ(2 * ROUNDS * (ROUNDS + 1), shared->received);
}

ROUTED_TEST(a_release_wakes_the_partner)
{
	static const struct {
		const char *name;
		int object;
		job_fn take, wait, release;
		long result;
	} rows[] = {
		{ "unit", COUNTING, job_sem_wait, job_sem_wait, job_sem_post },
		{ "permit", PERMIT, job_sem_wait, job_sem_wait, job_sem_post },
		{ "monitor", MONITOR, job_enter, job_enter, job_leave },
		{ "writer behind reader", RWLOCK, job_read, job_write, job_unlock },
		{ "reader behind writer", RWLOCK, job_write, job_read, job_unlock },
		{ "writer behind writer", RWLOCK, job_write, job_write, job_unlock },
		{ "auto-reset event", AUTO_EVENT, job_event_wait, job_event_wait, job_event_set },
		{ "adopted event", JOIN, job_adopt, job_event_wait, job_event_set },
		{ "empty queue", QUEUE, NULL, job_recv, job_send, 1 },
		{ "full queue", QUEUE, job_fill, job_send, job_recv },
	};

	start_partner(_metadata, variant->route);
	for (typeof(&rows[0]) row = rows; row < rows + ARRAY_SIZE(rows); row++) {
		if (row->take)
			MUST(row->take(obj[row->object], 1));
		partner_sleep(row->wait, row->object);
		MUST(row->release(obj[row->object], 1));
		EXPECT_FOR(row, row->result, partner_result());
		MUST(partner_do(row->release, row->object));
	}
}

ROUTED_TEST(a_signal_wakes_the_partner)
{
	static int (*const signals[])(struct syncobj *, uint32_t) = { t_signal, t_broadcast,
								      t_signal_leave };

	start_partner(_metadata, variant->route);
	for (size_t i = 0; i < 2 * ARRAY_SIZE(signals); i++) {
		int monitor = i % 2 ? HOARE : MONITOR;

		ASSERT_EQ(0, partner_do(job_enter, monitor));
		partner_sleep(job_wait_and_leave, monitor);
		ASSERT_EQ(0, t_enter(obj[monitor], FOREVER));
		ASSERT_EQ(0, signals[i / 2](obj[monitor], 1));
		if (signals[i / 2] != t_signal_leave)
			ASSERT_EQ(0, t_leave(obj[monitor]));
		EXPECT_EQ(0, partner_result());
	}
}

ROUTED_TEST(both_take_turns_by_signals)
{
	start_partner(_metadata, variant->route);
	partner_begin(job_take_turns, MONITOR);
	job_take_turns(obj[MONITOR], 0);
	EXPECT_EQ(0, partner_result());
}

TEST(the_partners_signals_reach_a_spinner)
{
	start_partner(_metadata, ROUTE_MAPPED);
	ASSERT_EQ(0, job_enable_spinning(obj[MONITOR], 0));
	ASSERT_EQ(module_has(SYNCOBJ_FEATURE_MAPPED_CONDITIONS),
		  conditions_page(obj[MONITOR]).enabled);
	for (int way = 0; way < 3 && conditions_page(obj[MONITOR]).enabled; way++) {
		ASSERT_EQ(0, t_enter(obj[MONITOR], 0) ?: job_spin(obj[MONITOR], 1));
		ASSERT_EQ(0, partner_do(job_enter, MONITOR));
		ASSERT_EQ(0, partner_do(job_signal_in_each_way, MONITOR));
		EXPECT_EQ(0, job_sleep(obj[MONITOR], 1));
		ASSERT_EQ(0, t_leave(obj[MONITOR]));
	}
}

/* A library that went by the first layout would find none of these. */
ROUTED_TEST(partner_uses_a_queue_of_a_later_layout)
{
	int two = 2;
	struct syncobj_transfer_args urgent = { .addr = (uintptr_t)&two, .size = sizeof(two) };

	start_partner(_metadata, variant->route);
	urgent.flags = queue_options() ? SYNCOBJ_PRIORITY(1) : SYNCOBJ_FRONT;
	ASSERT_EQ(0, partner_do(job_send, EXTENDED));
	ASSERT_EQ(0, acting_ioctl(obj[EXTENDED], SYNCOBJ_IOC_QUEUE_SEND, (uintptr_t)&urgent));
	EXPECT_EQ(2, partner_do(job_recv, EXTENDED));
	EXPECT_EQ(1, job_recv(obj[EXTENDED], 0));
}

ROUTED_TEST(partner_that_is_not_attached_carries_on)
{
	struct syncobj *receiver;
	int fd;

	start_partner(_metadata, variant->route);
	fd = acting_ioctl(obj[QUEUE], SYNCOBJ_IOC_QUEUE_ATTACH, SYNCOBJ_READ);
	if (!module_has(SYNCOBJ_FEATURE_ATTACH)) {
		EXPECT_EQ(-ENOTTY, fd);
		return;
	}
	ASSERT_EQ(0, syncobj_from_fd(&receiver, fd));
	partner_sleep(job_recv, QUEUE);
	ASSERT_EQ(0, close(acting_ioctl(obj[QUEUE], SYNCOBJ_IOC_QUEUE_ATTACH, SYNCOBJ_WRITE)));
	EXPECT_EQ(-ENOTCONN, job_recv(receiver, 0));
	ASSERT_EQ(0, job_send(obj[QUEUE], 2));
	EXPECT_EQ(2, partner_result());
	ASSERT_EQ(0, partner_do(job_send, QUEUE));
	EXPECT_EQ(1, job_recv(receiver, 0));
}

ROUTED_TEST(what_the_partner_exits_with_comes_back)
{
	struct syncobj_claim claim;
	uint32_t permit;
	int message;

	start_partner(_metadata, variant->route);
	ASSERT_EQ(0, partner_do(job_hold_all, 0));
	partner_begin(job_exit, 0);
	EXPECT_EQ(-EOWNERDEAD, t_event_wait(obj[JOIN], FOREVER));
	ASSERT_TRUE(child_succeeded(partner));
	EXPECT_EQ(-EOWNERDEAD, t_sem_acquire(obj[PERMIT], &permit, 0));
	EXPECT_EQ(-EOWNERDEAD, t_enter(obj[MONITOR], 0));
	EXPECT_EQ(-EOWNERDEAD, t_read(obj[RWLOCK], 0));
	EXPECT_EQ(0, t_write(obj[READ_LOCK], 0));
	ASSERT_EQ(sizeof(message), t_claim(obj[QUEUE], &message, sizeof(message), &claim, 0));
	EXPECT_EQ(42, message);
	EXPECT_EQ(2, claim.deliveries);
}

/* On a released module the lock is a plain one, which anyone may open as that. */
ROUTED_TEST(partner_commits_as_it_leaves_and_is_rolled_back_as_it_dies)
{
	start_partner(_metadata, variant->route);
	EXPECT_EQ(has_rollback() ? -EPROTO : 0, partner_do(job_open_as_plain_lock, GUARDED));
	if (!has_rollback())
		return;
	for (int round = 1; round <= 2; round++) {
		ASSERT_EQ(round, partner_do(job_increment, GUARDED));
		ASSERT_EQ(0, partner_do(job_leave_by_library, GUARDED));
	}
	ASSERT_EQ(3, partner_do(job_increment, GUARDED));
	MUST(kill(partner, SIGKILL));
	EXPECT_EQ(0, t_enter(obj[GUARDED], FOREVER));
	EXPECT_EQ(2, *map_data(obj[GUARDED]));
}

ROUTED_TEST(killing_the_partner_wakes_its_waiters)
{
	struct {
		const char *name;
		int object;
		job_fn wait;
		long result;
		struct peer *peer;
	} rows[] = {
		{ "permit", PERMIT, job_acquire_for, -EOWNERDEAD },
		{ "monitor", MONITOR, job_enter, -EOWNERDEAD },
		{ "write lock", RWLOCK, job_read, -EOWNERDEAD },
		{ "read lock", READ_LOCK, job_write, 0 },
		{ "adopted event", JOIN, job_event_wait, -EOWNERDEAD },
		{ "claim", QUEUE, job_recv, 42 },
	}, *row;

	start_partner(_metadata, variant->route);
	ASSERT_EQ(0, partner_do(job_hold_all, 0));
	for (row = rows; row < rows + ARRAY_SIZE(rows); row++) {
		row->peer = peer_start(PEER_THREAD);
		peer_block(row->peer, row->wait, obj[row->object], FOREVER);
	}
	MUST(kill(partner, SIGKILL));
	for (row = rows; row < rows + ARRAY_SIZE(rows); row++)
		EXPECT_FOR(row, row->result, peer_result(row->peer));
}

TEST_HARNESS_MAIN
