// SPDX-License-Identifier: GPL-2.0
/* The data that a lock carries: its size, its lifetime, who may see it, and what it costs. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sysinfo.h>

#include "baseline.h"
#include "for_holder.h"
#include "guarded.h"
#include "routed.h"
#include "users.h"

#define PAGE	  4096
#define MIB	  (1 << 20)
#define GIB	  (1 << 30)
#define MAX_BYTES "/sys/module/syncobj/parameters/max_bytes"

static char name[64];

static struct syncobj *open_named(unsigned int flags, mode_t mode)
{
	struct syncobj *mon;

	if (!*name)
		snprintf(name, sizeof(name), "data_test.%d", getpid());
	MUST(syncobj_monitor_open(&mon, name, route_flags() | flags, mode, 1));
	return mon;
}

static char *data_of(struct syncobj *lock, size_t size)
{
	void *data;

	MUST(syncobj_data(lock, &data, size));
	return data;
}

static long job_data(void *lock, int64_t size)
{
	void *data;

	return syncobj_data(lock, &data, size);
}

static long try_to_map(struct syncobj *obj, uint64_t offset, size_t size, int how)
{
	void *map = how == MAP_SHARED ? bare_mmap(fd_of(obj), size, PROT_READ, offset) :
					mmap64(NULL, size, PROT_READ, how, fd_of(obj), offset);

	return map == MAP_FAILED ? -errno : munmap(map, size);
}

/* This also runs on released modules. */
TEST(feature_bits_tell_what_there_is)
{
	struct syncobj *plain = new_monitor(0, 0), *lock;
	bool rollback = module_has(SYNCOBJ_FEATURE_ROLLBACK);

	EXPECT_EQ(module_has(SYNCOBJ_FEATURE_DATA) ? 8 : -EOPNOTSUPP, job_data(plain, 8));
	EXPECT_EQ(rollback ? -EINVAL : -EOPNOTSUPP, syncobj_save(plain, &rollback, 1));
	EXPECT_EQ(rollback ? -EINVAL : -EOPNOTSUPP, syncobj_rollback(plain));
	EXPECT_EQ(rollback ? 0 : -EOPNOTSUPP,
		  syncobj_rwlock_open(&lock, NULL, SYNCOBJ_ROLLBACK, 0600));
}

ROUTED_TEST(first_caller_sets_the_size)
{
	struct syncobj *first = open_named(0, 0600), *second = open_named(0, 0600);
	const size_t size = PAGE + 3;
	void *data = &data;
	char *mine;

	EXPECT_EQ(-ENODATA, syncobj_data(first, &data, 0));
	EXPECT_EQ(NULL, data);
	EXPECT_EQ(-EFBIG, job_data(first, SYNCOBJ_MAX_DATA + 1U));
	EXPECT_EQ(0, info_of(first).data_size);

	mine = data_of(first, size);
	EXPECT_EQ(size, info_of(second).data_size);
	EXPECT_EQ(0, mine[0] | memcmp(mine, mine + 1, size - 1));
	mine[size - 1] = 7;
	EXPECT_EQ(-EPROTO, job_data(first, size + 1));
	EXPECT_EQ(-EPROTO, job_data(second, size - 1));
	EXPECT_EQ(size, job_data(second, 0));
	EXPECT_EQ(7, data_of(second, size)[size - 1]);
	EXPECT_EQ(mine, data_of(first, 0));
}

ROUTED_TEST(only_locks_carry_data)
{
	struct syncobj *others[] = { new_sem(0, 1), new_queue(0, 1, 1), new_event(0) }, *obj;

	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		EXPECT_EQ(-EPROTOTYPE, job_data(others[i], 8));
		EXPECT_EQ(-EPROTOTYPE, syncobj_save(others[i], others, 8));
		EXPECT_EQ(-EPROTOTYPE, syncobj_rollback(others[i]));
		EXPECT_EQ(-EINVAL, try_to_map(others[i], SYNCOBJ_DATA_OFFSET, PAGE, MAP_SHARED));
	}
	EXPECT_EQ(-EINVAL, syncobj_event_open(&obj, NULL, SYNCOBJ_ROLLBACK, 0600));
	EXPECT_EQ(-EINVAL, job_data(NULL, 8));
	EXPECT_EQ(-EINVAL, syncobj_save(NULL, others, 8));
	EXPECT_EQ(-EINVAL, syncobj_rollback(NULL));
	EXPECT_EQ(-EINVAL, syncobj_data(new_rwlock(0), NULL, 8));
	EXPECT_EQ(8, job_data(new_rwlock(0), 8));
}

static void *mapped_by[4];

static long job_race_to_map(void *lock, int64_t index)
{
	return syncobj_data(lock, &mapped_by[index], PAGE) != PAGE;
}

ROUTED_TEST(threads_and_holders_of_one_handle_get_one_address)
{
	struct syncobj *lock = new_monitor(SYNCOBJ_ROLLBACK, 0);
	struct syncobj *for_holder = handle_for(open_holder(0), lock);

	ASSERT_EQ(0, run_peers(PEER_THREAD, ARRAY_SIZE(mapped_by), job_race_to_map, lock));
	for (size_t i = 0; i < ARRAY_SIZE(mapped_by); i++)
		EXPECT_EQ(data_of(for_holder, 0), mapped_by[i]);
	ASSERT_EQ(0, syncobj_close(for_holder));
	EXPECT_EQ(0, *(char *)mapped_by[0]);
}

ROUTED_TEST(data_lasts_as_long_as_its_lock)
{
	struct baseline before = baseline_take();
	struct syncobj *lock = open_named(SYNCOBJ_ROLLBACK, 0600), *unlinked;

	*data_of(lock, 8) = 1;
	ASSERT_EQ(0, syncobj_close(lock));
	baseline_await(&before);

	lock = open_named(SYNCOBJ_PERSIST, 0600);
	EXPECT_EQ(0, *data_of(lock, 16));
	*data_of(lock, 16) = 2;
	ASSERT_EQ(0, syncobj_close(lock));
	unlinked = open_named(0, 0600);
	ASSERT_EQ(0, syncobj_unlink(name));
	EXPECT_EQ(-ENODATA, job_data(open_named(0, 0600), 0));
	EXPECT_EQ(2, *data_of(unlinked, 0));
}

ROUTED_TEST(inspecting_handle_learns_only_the_size)
{
	struct syncobj *lock = open_named(SYNCOBJ_ROLLBACK, 0600), *inspector;
	struct syncobj_data_args args = {};
	char *data = data_of(lock, 8);

	ASSERT_EQ(0, t_enter(lock, 0));
	ASSERT_EQ(0, syncobj_open(&inspector, name, SYNCOBJ_INSPECT));
	EXPECT_EQ(8, info_of(inspector).data_size);
	EXPECT_EQ(-EACCES, job_data(inspector, 0));
	EXPECT_EQ(-EACCES, syncobj_save(inspector, data, 8));
	EXPECT_EQ(-EACCES, syncobj_rollback(inspector));
	EXPECT_EQ(-EACCES, bare_ioctl(fd_of(inspector), SYNCOBJ_IOC_DATA, (uintptr_t)&args));
	for (int how = MAP_SHARED; how <= (on_server() ? MAP_SHARED : MAP_PRIVATE); how++) {
		EXPECT_EQ(-EACCES, try_to_map(inspector, SYNCOBJ_DATA_OFFSET, PAGE, how));
		EXPECT_EQ(-EACCES, try_to_map(inspector, SYNCOBJ_LOG_OFFSET, PAGE, how));
	}
}

static int status_after_writing_to(char *addr)
{
	pid_t pid = fork_tied();

	if (!pid) {
		prctl(PR_SET_DUMPABLE, 0);
		__atomic_store_n(addr, 0, __ATOMIC_SEQ_CST);
		_exit(0);
	}
	return status_of(pid);
}

ROUTED_TEST(mappings_stay_within_the_data_and_the_log)
{
	NEEDS_MODULE("mmap() of the descriptor");
	const int log = variant->route == ROUTE_ISOLATED ? -EPERM : 0;
	struct guarded g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, 2 * PAGE);
	struct syncobj *plain = new_monitor(0, 0);

	EXPECT_EQ(0, try_to_map(g.lock, SYNCOBJ_DATA_OFFSET + PAGE, 2 * PAGE, MAP_SHARED));
	EXPECT_EQ(-EINVAL, try_to_map(g.lock, SYNCOBJ_DATA_OFFSET + PAGE, 3 * PAGE, MAP_SHARED));
	EXPECT_EQ(-EINVAL, try_to_map(g.lock, SYNCOBJ_DATA_OFFSET + 2 * PAGE, PAGE, MAP_SHARED));
	EXPECT_EQ(-EINVAL, try_to_map(g.lock, SYNCOBJ_DATA_OFFSET, PAGE, MAP_PRIVATE));
	EXPECT_EQ(log, try_to_map(g.lock, SYNCOBJ_LOG_OFFSET, PAGE, MAP_SHARED));
	EXPECT_EQ(log ?: -EINVAL, try_to_map(g.lock, 2 * SYNCOBJ_LOG_OFFSET, PAGE, MAP_SHARED));
	EXPECT_EQ(-EINVAL, try_to_map(plain, SYNCOBJ_DATA_OFFSET, PAGE, MAP_SHARED));
	data_of(plain, 8);
	EXPECT_EQ(log ?: -EINVAL, try_to_map(plain, SYNCOBJ_LOG_OFFSET, PAGE, MAP_SHARED));

	EXPECT_EQ(0, status_after_writing_to((char *)g.words + g.size - 1));
	EXPECT_EQ(SIGBUS, status_after_writing_to((char *)g.words + g.size));
	g.words = mremap(g.words, 3 * PAGE, 4 * PAGE, MREMAP_MAYMOVE);
	ASSERT_NE(MAP_FAILED, g.words);
	EXPECT_EQ(SIGBUS, status_after_writing_to((char *)g.words + 3 * PAGE));
	EXPECT_EQ(-1, ftruncate(fd_of(g.lock), 0));
	g.words[0] = 1;
	EXPECT_EQ(-1, madvise(g.words, PAGE, MADV_REMOVE));
	EXPECT_EQ(0, madvise(g.words, PAGE, MADV_DONTNEED));
	EXPECT_EQ(1, g.words[0]);
}

#ifdef __LP64__
ROUTED_TEST(lengthened_mapping_does_not_reach_an_isolated_log)
{
	NEEDS_MODULE("mmap() of the descriptor");
	const size_t to_log = SYNCOBJ_LOG_OFFSET - SYNCOBJ_DATA_OFFSET;
	struct guarded g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, PAGE);
	char *longer = mremap(g.words, 2 * PAGE, to_log + PAGE, MREMAP_MAYMOVE);

	ASSERT_NE(MAP_FAILED, longer);
	EXPECT_EQ(variant->route == ROUTE_ISOLATED ? SIGBUS : 0,
		  status_after_writing_to(longer + to_log));
}
#endif

/* Return: how much of what this process has mapped of any lock is in memory, in KiB. */
static long resident_kib(void)
{
	FILE *maps = fopen("/proc/self/smaps", "re");
	long total = 0, kib;
	bool ours = false;
	char line[512];

	CHECK(maps);
	while (fgets(line, sizeof(line), maps)) {
		ours |= !!strstr(line, "[syncobj]");
		if (ours && sscanf(line, "Rss: %ld", &kib) == 1) {
			total += kib;
			ours = false;
		}
	}
	fclose(maps);
	return total;
}

TEST(mlockall_brings_in_untouched_pages_unless_it_is_on_fault)
{
	NEEDS_MODULE("mmap() of the descriptor");
	struct guarded earlier = new_guarded(SYNCOBJ_KIND_MONITOR, 0, MIB), later;

	if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT))
		SKIP(return, "may not lock memory");
	later = new_guarded(SYNCOBJ_KIND_RWLOCK, 0, MIB);
	ASSERT_EQ(0, job_update(&earlier, 1) ?: job_update(&later, 1));
	EXPECT_GT(64, resident_kib());

	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	new_guarded(SYNCOBJ_KIND_MONITOR, 0, MIB);
	EXPECT_LT(3 * 3 * 1024, resident_kib());
}

ROUTED_TEST(without_rollback_a_death_is_reported_and_the_data_stays)
{
	struct syncobj *lock = new_monitor(0, 0);
	char *data = data_of(lock, 8);
	struct peer *owner = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(owner, job_enter, lock, 0));
	*data = 1;
	peer_kill(owner);
	EXPECT_EQ(-EOWNERDEAD, t_enter(lock, 0));
	EXPECT_EQ(1, *data);
	EXPECT_EQ(-EINVAL, syncobj_save(lock, data, 8));
}

ROUTED_TEST(rollback_is_a_shape_that_nobody_gets_unasked)
{
	const unsigned int flags = route_flags();
	struct syncobj *lock = open_named(SYNCOBJ_ROLLBACK, 0600), *other;

	EXPECT_EQ(0, info_of(lock).map_size);
	EXPECT_EQ(-EPROTO, syncobj_monitor_open(&other, name, flags, 0600, 1));
	EXPECT_EQ(-EPROTO, syncobj_monitor_open(&other, name, flags, 0600, 0));
	EXPECT_EQ(-EINVAL,
		  syncobj_monitor_open(&other, NULL, SYNCOBJ_ROLLBACK | SYNCOBJ_HOARE, 0600, 1));
	EXPECT_EQ(0, syncobj_monitor_open(&other, name, flags | SYNCOBJ_ROLLBACK, 0600, 0));
	EXPECT_EQ(0, syncobj_open(&other, name, 0));
}

/* clang-format off */
FIXTURE(quota) { long long max_bytes; };
/* clang-format on */

FIXTURE_SETUP(quota)
{
	if (!getenv("SYNCOBJ_VM"))
		SKIP(return, "changes the module's parameters");
	self->max_bytes = read_setting(MAX_BYTES);
}

FIXTURE_TEARDOWN_PARENT(quota)
{
	write_setting(MAX_BYTES, "%lld", self->max_bytes);
}

static uint64_t bytes_charged(void)
{
	struct syncobj_usage usage;

	MUST(syncobj_get_usage(&usage));
	return usage.bytes;
}

static long job_close_lock(void *lock, int64_t unused)
{
	return syncobj_close(lock);
}

TEST_F_TIMEOUT(quota, whoever_sets_the_size_pays_for_the_data_and_the_log, TEST_LIMIT)
{
	struct syncobj *lock = open_named(SYNCOBJ_ROLLBACK, 0666);
	struct peer *alice = start_user(ALICE);
	const long before = peer_do(alice, job_bytes_charged, NULL, 0), cost = 3 * MIB + 65536;
	const uint64_t creators = bytes_charged();

	write_setting(MAX_BYTES, "%ld", before + cost - 1);
	EXPECT_EQ(-EDQUOT, peer_do(alice, job_data, lock, MIB));
	EXPECT_EQ(-ENODATA, job_data(lock, 0));
	write_setting(MAX_BYTES, "%ld", before + cost);
	EXPECT_EQ(MIB, peer_do(alice, job_data, lock, MIB));
	EXPECT_EQ(MIB, job_data(lock, MIB));
	EXPECT_EQ(before + cost, peer_do(alice, job_bytes_charged, NULL, 0));
	EXPECT_GE(creators, bytes_charged());
	ASSERT_EQ(0, peer_do(alice, job_close_lock, lock, 0) ?: syncobj_close(lock));
	AWAIT(peer_do(alice, job_bytes_charged, NULL, 0) <= before);
}

static int64_t free_memory(void)
{
	struct sysinfo info;

	MUST(sysinfo(&info));
	return (int64_t)info.freeram * info.mem_unit;
}

static long job_update_both_ends(void *guarded, int64_t value)
{
	struct guarded *g = guarded;

	return job_update(g, value) ?: t_store(g, GIB / sizeof(uint64_t) - 1, value);
}

/* A 32-bit process has no room to map this log, and so saves by ioctl. */
TEST_F_TIMEOUT(quota, a_gibibyte_costs_only_what_is_touched, TEST_LIMIT)
{
	int64_t before = free_memory();
	struct peer *owner;
	struct guarded g;

	write_setting(MAX_BYTES, "%lld", 4LL * GIB);
	g = new_guarded(SYNCOBJ_KIND_MONITOR, 0, GIB);
	ASSERT_EQ(0, job_update_both_ends(&g, 1) ?: t_give(&g));
	owner = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, peer_do(owner, job_update_both_ends, &g, 2));
	peer_kill(owner);
	EXPECT_EQ(1, job_look(&g, 0));
	EXPECT_EQ(1, g.words[GIB / sizeof(uint64_t) - 1]);
	EXPECT_GT(GIB / 8, before - free_memory());
}

TEST_HARNESS_MAIN
