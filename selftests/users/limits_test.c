// SPDX-License-Identifier: GPL-2.0
/* Every limit in the manual, at the limit and just past it, without privilege. */
#include <kselftest_harness.h>

#include "baseline.h"
#include "guarded.h"
#include "route.h"
#include "support.h"
#include "users.h"

#define MIB	    (1 << 20)
#define PARAMETERS  "/sys/module/syncobj/parameters/"
#define DESCRIPTORS 2048

/* clang-format off */
FIXTURE(limit) {};
FIXTURE_VARIANT(limit) { enum route route; };
FIXTURE_VARIANT_ADD(limit, mapped) { ROUTE_MAPPED };
FIXTURE_VARIANT_ADD(limit, isolated) { ROUTE_ISOLATED };
FIXTURE_TEARDOWN(limit) {}
/* clang-format on */

FIXTURE_SETUP(limit)
{
	route_select(variant->route);
	allow_descriptors(DESCRIPTORS);
	if (!geteuid() && !on_server())
		become_user(ALICE);
}

#define LIMIT_TEST(title) TEST_F_TIMEOUT(limit, title, TEST_LIMIT)

static struct syncobj *obj;

static int open_queue(uint32_t capacity, uint32_t msg_size)
{
	return syncobj_queue_open(&obj, NULL, route_flags(), 0600, capacity, msg_size);
}

LIMIT_TEST(name)
{
	char name[1 + 256 + 1] = {};
	struct syncobj_info info;

	sprintf(name, "/%0255d", getpid());
	ASSERT_EQ(0, syncobj_event_open(&obj, name, route_flags(), 0600));
	ASSERT_EQ(0, syncobj_get_info(obj, &info));
	EXPECT_STREQ(name + 1, info.name);
	name[256] = 'x';
	EXPECT_EQ(-ENAMETOOLONG, syncobj_open(&obj, name, 0));
	EXPECT_EQ(-ENAMETOOLONG, syncobj_event_open(&obj, name + 1, route_flags(), 0600));
	EXPECT_EQ(-ENAMETOOLONG, syncobj_unlink(name));
}

LIMIT_TEST(semaphore_value)
{
	struct syncobj *sem = new_sem(0, INT32_MAX - 1);

	EXPECT_EQ(-EOVERFLOW, t_sem_post(sem, 2));
	EXPECT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(-EOVERFLOW, t_sem_post(sem, 1));
	EXPECT_EQ(0, t_sem_wait(sem, INT32_MAX, 0));
	EXPECT_EQ(0, syncobj_sem_value(sem));
	EXPECT_EQ(0, syncobj_sem_open(&obj, NULL, route_flags(), 0600, INT32_MAX));
	EXPECT_EQ(-EOVERFLOW, syncobj_sem_open(&obj, NULL, route_flags(), 0600, INT32_MAX + 1U));
}

LIMIT_TEST(permits)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 1024);
	uint32_t permit;

	EXPECT_EQ(-ERANGE, t_sem_wait(sem, 1025, FOREVER));
	ASSERT_EQ(0, t_sem_wait(sem, 1024, 0));
	EXPECT_EQ(1024, syncobj_sem_held(sem, NULL, 0));
	ASSERT_EQ(0, t_sem_release(sem, 1023));
	ASSERT_EQ(0, t_sem_acquire(sem, &permit, 0));
	EXPECT_EQ(1023, permit);
	EXPECT_EQ(-ERANGE, syncobj_sem_open(&obj, NULL, route_flags() | SYNCOBJ_OWNED, 0600, 1025));
}

static long job_wait_inside(void *mon, int64_t cond)
{
	return t_enter(mon, 0) ?: t_wait(mon, cond, FOREVER);
}

LIMIT_TEST(conditions)
{
	struct syncobj *mon = new_monitor(0, 64);
	struct peer *waiter = peer_start(PEER_THREAD);

	peer_block(waiter, job_wait_inside, mon, 63);
	ASSERT_EQ(0, t_enter(mon, 0));
	EXPECT_EQ(-EINVAL, t_signal(mon, 64));
	EXPECT_EQ(0, t_signal_leave(mon, 63));
	EXPECT_EQ(0, peer_result(waiter));
	EXPECT_EQ(-ERANGE, syncobj_monitor_open(&obj, NULL, route_flags(), 0600, 65));
}

LIMIT_TEST(queue_capacity)
{
	ASSERT_EQ(0, open_queue(1 << 20, sizeof(int)));
	/* The front of a new ring is just after its last slot. */
	EXPECT_EQ(0, t_send(obj, &(int){ 7 }, sizeof(int), SYNCOBJ_FRONT, 0));
	EXPECT_EQ(7, job_recv(obj, 0));
	EXPECT_EQ(-ERANGE, open_queue((1 << 20) + 1, 1));
}

LIMIT_TEST(message_size)
{
	char *sent = malloc(16 * MIB + 1), *received = malloc(16 * MIB);

	ASSERT_TRUE(sent && received);
	for (int i = 0; i < 16; i++)
		memset(sent + i * MIB, 'a' + i, MIB + 1);
	ASSERT_EQ(0, open_queue(1, 16 * MIB));
	EXPECT_EQ(-EMSGSIZE, t_send(obj, sent, 16 * MIB + 1, 0, FOREVER));
	ASSERT_EQ(0, t_send(obj, sent, 16 * MIB, 0, 0));
	ASSERT_EQ(16 * MIB, t_recv(obj, received, 16 * MIB, 0, 0));
	EXPECT_EQ(0, memcmp(sent, received, 16 * MIB));
	EXPECT_EQ(-EMSGSIZE, open_queue(1, 16 * MIB + 1));
}

LIMIT_TEST(claims_on_a_queue)
{
	struct syncobj_claim claim, refused;
	int message;

	ASSERT_EQ(0, open_queue(1025, sizeof(int)));
	for (int i = 0; i < 1025; i++)
		ASSERT_EQ(0, job_send(obj, i));
	for (int i = 0; i < 1024; i++)
		ASSERT_EQ(sizeof(int), t_claim(obj, &message, sizeof(int), &claim, 0));
	EXPECT_EQ(-ENOLCK, t_claim(obj, &message, sizeof(int), &refused, FOREVER));
	ASSERT_EQ(0, t_ack(obj, claim.token));
	EXPECT_EQ(sizeof(int), t_claim(obj, &message, sizeof(int), &claim, 0));
	EXPECT_EQ(1024, message);
}

LIMIT_TEST(objects_in_a_wait)
{
	struct syncobj_wait_item items[129];
	size_t index;

	for (int i = 0; i < 129; i++)
		items[i] = (struct syncobj_wait_item){ new_sem(0, 1) };
	EXPECT_EQ(-E2BIG, syncobj_wait_all(items, 129, FOREVER));
	EXPECT_EQ(-E2BIG, syncobj_wait_any(items, 129, &index, FOREVER));
	EXPECT_EQ(0, syncobj_wait_all(items, 128, 0));
	EXPECT_EQ(-ETIMEDOUT, syncobj_wait_any(items, 128, &index, MS));
	ASSERT_EQ(0, t_sem_post(items[127].obj, 1));
	EXPECT_EQ(0, syncobj_wait_any(items, 128, &index, 0));
	EXPECT_EQ(127, index);
}

/* These need either the mapping or a lot of memory, and so run once. */
/* clang-format off */
FIXTURE(large) {};
FIXTURE_TEARDOWN(large) {}
/* clang-format on */

FIXTURE_SETUP(large)
{
	allow_descriptors(DESCRIPTORS);
	if (!geteuid() && !on_server())
		become_user(ALICE);
}

static long acquire_by_ioctl(struct syncobj *object, uint32_t mode)
{
	struct syncobj_acquire_args args = { .mode = mode, .units = 1 };

	return bare_ioctl(fd_of(object), SYNCOBJ_IOC_ACQUIRE, (uintptr_t)&args);
}

/* Writing the count stands in for two thousand million calls. */
TEST_F_TIMEOUT(large, depth_of_reentry, TEST_LIMIT)
{
	struct syncobj *mon = new_monitor(0, 0), *rw = new_rwlock(0);
	struct syncobj_monitor_page *mon_page = map_first_page(mon);
	struct syncobj_rwlock_page *rw_page = map_first_page(rw);

	ASSERT_EQ(0, t_enter(mon, 0));
	mon_page->nesting = INT32_MAX - 2;
	EXPECT_EQ(0, t_enter(mon, 0));
	EXPECT_EQ(-EOVERFLOW, t_enter(mon, FOREVER));
	EXPECT_EQ(-EOVERFLOW, acquire_by_ioctl(mon, SYNCOBJ_TAKE));
	EXPECT_EQ(INT32_MAX, state_of(mon).value);

	ASSERT_EQ(0, t_read(rw, 0));
	rw_page->slots[__builtin_ctzll(rw_page->used)].nesting = INT32_MAX - 2;
	EXPECT_EQ(0, acquire_by_ioctl(rw, SYNCOBJ_READ));
	EXPECT_EQ(-EOVERFLOW, t_read(rw, FOREVER));
	EXPECT_EQ(-EOVERFLOW, acquire_by_ioctl(rw, SYNCOBJ_READ));
}

TEST_F_TIMEOUT(large, queue_bytes, TEST_LIMIT)
{
	EXPECT_EQ(-EFBIG, open_queue(256, MIB + 1));
	EXPECT_EQ(-EFBIG, open_queue(1 << 20, 16 * MIB));
	ASSERT_EQ(0, open_queue(256, MIB));
	EXPECT_EQ(0, t_send(obj, &(int){ 7 }, sizeof(int), SYNCOBJ_FRONT, 0));
	EXPECT_EQ(7, job_recv(obj, 0));
}

static long claim_from(struct syncobj *q)
{
	struct syncobj_claim claim;

	return t_claim(q, NULL, 0, &claim, 0);
}

TEST_F_TIMEOUT(large, queues_claimed_from, TEST_LIMIT)
{
	struct syncobj *last = NULL;

	route_select(ROUTE_ISOLATED);
	for (int i = 0; i <= 1024; i++) {
		last = obj;
		ASSERT_EQ(0, open_queue(1, 1));
		ASSERT_EQ(0, t_send(obj, NULL, 0, 0, 0));
		ASSERT_EQ(i < 1024 ? 0 : -ENOLCK, claim_from(obj));
	}
	ASSERT_EQ(0, syncobj_close(last));
	EXPECT_EQ(0, claim_from(obj));
}

FIXTURE(quota) {
	struct syncobj_usage defaults;
};

FIXTURE_SETUP(quota)
{
	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the module's parameters");
	MUST(syncobj_get_usage(&self->defaults));
}

FIXTURE_TEARDOWN_PARENT(quota)
{
	write_setting(PARAMETERS "max_objects", "%llu", self->defaults.max_objects);
	write_setting(PARAMETERS "max_bytes", "%llu", self->defaults.max_bytes);
}

static long job_create(void *name, int64_t msg_size)
{
	return syncobj_queue_open(&obj, name, SYNCOBJ_CREATE, 0666, 1, msg_size);
}

static long job_close(void *unused, int64_t unused_too)
{
	return syncobj_close(obj);
}

/* The quota has room for three of these queues. */
static void expect_quota(struct __test_metadata *_metadata, struct peer *alice, int error)
{
	struct peer *bob = start_user(BOB);

	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, peer_do(alice, job_create, NULL, MIB));
	EXPECT_EQ(error, peer_do(alice, job_create, "hers", 1));
	EXPECT_EQ(0, peer_do(bob, job_create, "his", MIB));
	/* Opening what exists costs nothing. */
	EXPECT_EQ(0, peer_do(alice, job_create, "his", MIB));
	peer_kill(alice);
	alice = start_user(ALICE);
	EXPECT_EQ(0, peer_do(alice, job_bytes_charged, NULL, 0));
	EXPECT_EQ(0, peer_do(alice, job_create, NULL, MIB));
}

TEST_F_TIMEOUT(quota, objects, TEST_LIMIT)
{
	struct peer *alice = start_user(ALICE);

	EXPECT_EQ(65536, self->defaults.max_objects);
	AWAIT(!peer_do(alice, job_bytes_charged, NULL, 0));
	write_setting(PARAMETERS "max_objects", "3");
	expect_quota(_metadata, alice, -ENOSPC);
}

TEST_F_TIMEOUT(quota, bytes, TEST_LIMIT)
{
	struct peer *alice = start_user(ALICE);
	long each;

	EXPECT_EQ(1024 * MIB, self->defaults.max_bytes);
	AWAIT(!peer_do(alice, job_bytes_charged, NULL, 0));
	ASSERT_EQ(0, peer_do(alice, job_create, NULL, MIB));
	each = peer_do(alice, job_bytes_charged, NULL, 0);
	EXPECT_LT(MIB, each);
	ASSERT_EQ(0, peer_do(alice, job_close, NULL, 0));

	write_setting(PARAMETERS "max_bytes", "%ld", each - 1);
	EXPECT_EQ(-EDQUOT, peer_do(alice, job_create, NULL, MIB));
	write_setting(PARAMETERS "max_bytes", "%ld", 3 * each);
	expect_quota(_metadata, alice, -EDQUOT);
}

static long job_update_and_wait(void *unused, int64_t unused_too)
{
	struct guarded large = new_guarded(SYNCOBJ_KIND_MONITOR, 0, 4 * MIB);

	MUST(t_take(&large, 0));
	CHECK(t_wait(large.lock, 0, 1) == -ETIMEDOUT);
	return t_save(&large, large.words, large.size);
}

static void die_in_an_update(const void *unused)
{
	struct peer *observer = start_user(ALICE), *owner = start_user(ALICE);

	MUST(peer_do(owner, job_update_and_wait, NULL, 0));
	peer_kill(owner);
	CHECK(!peer_do(observer, job_bytes_charged, NULL, 0));
	CHECK(!peer_do(observer, job_count_charged, NULL, 0));
}

/* The rollback that follows the death is still using the lock. */
TEST_F_TIMEOUT(quota, is_free_once_a_death_has_been_reported, TEST_LIMIT)
{
	for (int round = 0; round < 4; round++)
		EXPECT_TRUE(runs_without_leak(die_in_an_update, NULL));
}

/* Unlike the library, this does not go back to the wait after a signal. */
static long job_wait_by_ioctl(void *mon, int64_t unused)
{
	struct syncobj_condition_args args = { .timeout.ns = FOREVER };

	MUST(t_enter(mon, 0));
	return bare_ioctl(fd_of(mon), SYNCOBJ_IOC_MONITOR_WAIT, (uintptr_t)&args);
}

/* Return: a thread that keeps a closed monitor in the kernel for as long as it lives. */
static struct peer *keep_closed_monitor(void)
{
	struct peer *keeper = peer_start(PEER_THREAD);
	struct syncobj *mon = new_monitor(0, 1);

	peer_block(keeper, job_wait_by_ioctl, mon, 0);
	peer_interrupt(keeper, false);
	CHECK(peer_result(keeper) == -EINTR);
	MUST(syncobj_close(mon));
	return keeper;
}

static long job_outrun_the_freeing(void *unused, int64_t unused_too)
{
	struct peer *keeper = keep_closed_monitor();

	keep_closed_monitor();
	CHECK(!job_count_charged(NULL, 0));
	CHECK(job_create(NULL, 1) == -ENOSPC);
	peer_exit(keeper);
	AWAIT(!job_create(NULL, 1));
	return 0;
}

TEST_F_TIMEOUT(quota, what_is_not_yet_freed_may_come_to_twice_the_limit, TEST_LIMIT)
{
	struct peer *carol = start_user(CAROL);

	write_setting(PARAMETERS "max_objects", "1");
	EXPECT_EQ(0, peer_do(carol, job_outrun_the_freeing, NULL, 0));
}

static long job_join_in(void *name, int64_t msg_size)
{
	/* The quota is charged before the pages are cleared. */
	while (!job_bytes_charged(NULL, 0))
		;
	return job_create(name, msg_size);
}

TEST_F_TIMEOUT(quota, racing_creators_pay_for_one_object, TEST_LIMIT)
{
	struct peer *first = start_user(ALICE), *second = start_user(ALICE);

	write_setting(PARAMETERS "max_bytes", "%d", 24 * MIB);
	for (int round = 0; round < 3; round++) {
		AWAIT(!peer_do(first, job_bytes_charged, NULL, 0));
		peer_begin(second, job_join_in, "ours", 16 * MIB);
		ASSERT_EQ(0, peer_do(first, job_create, "ours", 16 * MIB));
		ASSERT_EQ(0, peer_result(second));
		ASSERT_EQ(0, peer_do(first, job_close, NULL, 0));
		ASSERT_EQ(0, peer_do(second, job_close, NULL, 0));
	}
}

TEST_HARNESS_MAIN
