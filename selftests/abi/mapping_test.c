// SPDX-License-Identifier: GPL-2.0
/* What mmap() refuses, and reaching an object through its mapping alone. */
#include "targets.h"

static int map_error(int fd, size_t size, int flags, off_t offset)
{
	return mmap(NULL, size, PROT_READ, flags, fd, offset) == MAP_FAILED ? errno : 0;
}

TEST(mapping_is_shared_from_the_start_and_no_longer_than_the_object)
{
	long page = sysconf(_SC_PAGESIZE);
	struct syncobj *q, *view;
	struct syncobj_info info;
	char name[32];
	void *map;

	open_targets();
	snprintf(name, sizeof(name), "mapping_test.%d", getpid());
	ASSERT_EQ(0, syncobj_queue_open(&q, name, SYNCOBJ_CREATE, 0600, 4, page));
	ASSERT_EQ(0, syncobj_open(&view, name, SYNCOBJ_INSPECT));
	ASSERT_EQ(0, syncobj_get_info(q, &info));
	EXPECT_EQ(EINVAL, map_error(syncobj_fd(q), info.map_size + 1, MAP_SHARED, 0));
	EXPECT_EQ(EINVAL, map_error(syncobj_fd(q), page, MAP_SHARED, page));
	EXPECT_EQ(EINVAL, map_error(syncobj_fd(q), page, MAP_PRIVATE, 0));
	EXPECT_EQ(EACCES, map_error(syncobj_fd(view), page, MAP_SHARED, 0));
	EXPECT_EQ(EPERM, map_error(syncobj_fd(new_sem(SYNCOBJ_ISOLATED, 0)), page, MAP_SHARED, 0));
	EXPECT_EQ(ENODEV, map_error(fds[DEVICE], page, MAP_SHARED, 0));
	map = mmap(NULL, info.map_size, PROT_READ, MAP_SHARED, syncobj_fd(q), 0);
	ASSERT_NE(MAP_FAILED, map);
	EXPECT_EQ(MAP_FAILED, mremap(map, info.map_size, info.map_size + page, MREMAP_MAYMOVE));
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(1, ((struct syncobj_queue_page *)map)->shutdown);
}

static char *map_pages(int fd, size_t pages, off_t offset)
{
	char *map = mmap(NULL, pages * getpagesize(), PROT_READ | PROT_WRITE, MAP_SHARED, fd,
			 offset);

	CHECK(map != MAP_FAILED);
	return map;
}

TEST(any_descriptor_reaches_the_object_that_is_mapped_at_an_address)
{
	struct syncobj *sem = new_sem(0, 0);
	char *map = map_pages(syncobj_fd(sem), 1, 0);
	struct syncobj_by_address_args args = { (uintptr_t)map, 2, SYNCOBJ_IOC_SEM_POST };
	struct syncobj_query_args query = {};

	open_targets();
	syncobj_close(sem);
	for (int target = 0; target < TARGETS; target++, args.addr++)
		EXPECT_EQ(0, call(target, SYNCOBJ_IOC_BY_ADDRESS, &args));
	args.cmd = SYNCOBJ_IOC_QUERY;
	args.arg = (uintptr_t)&query;
	EXPECT_ONLY(0, DEVICE, SYNCOBJ_IOC_BY_ADDRESS, &args, args.reserved);
	ASSERT_EQ(0, call(SEM, SYNCOBJ_IOC_BY_ADDRESS, &args));
	EXPECT_EQ(2 * TARGETS, query.state.value);
	args.addr = 0;
	ASSERT_EQ(0, call(SEM, SYNCOBJ_IOC_BY_ADDRESS, &args));
	EXPECT_EQ(1, query.state.value);
}

static long by_address(const void *addr, unsigned int cmd, uintptr_t arg)
{
	struct syncobj_by_address_args args = { (uintptr_t)addr, arg, cmd };

	return call(DEVICE, SYNCOBJ_IOC_BY_ADDRESS, &args);
}

TEST(an_address_must_be_an_objects_and_the_command_too)
{
	struct syncobj_by_address_args inner = { .arg = 1, .cmd = SYNCOBJ_IOC_SEM_POST };
	int file = MUST(memfd_create("other", 0));
	char *map;

	open_targets();
	map = map_pages(fds[SEM], 1, 0);
	inner.addr = (uintptr_t)map;
	EXPECT_EQ(-EINVAL, by_address(map, SYNCOBJ_IOC_BY_ADDRESS, (uintptr_t)&inner));
	EXPECT_EQ(-ENOTTY, by_address(map, SYNCOBJ_IOC_EVENT_SET, 0));
	EXPECT_EQ(-ENOTTY, by_address(map, SYNCOBJ_IOC_UNLINK, 0));
	EXPECT_EQ(-EFAULT, by_address(map, SYNCOBJ_IOC_INFO, bad_address()));
	EXPECT_EQ(-EBADF, by_address(NULL, SYNCOBJ_IOC_SEM_POST, 1));
	EXPECT_EQ(-EBADF, by_address(&inner, SYNCOBJ_IOC_SEM_POST, 1));
	EXPECT_EQ(-EBADF, by_address(map_pages(file, 1, 0), SYNCOBJ_IOC_SEM_POST, 1));
	ASSERT_EQ(0, munmap(map, getpagesize()));
	EXPECT_EQ(-EBADF, by_address(map, SYNCOBJ_IOC_SEM_POST, 1));
}

static long acquire_by_address(void *sem, int64_t addr)
{
	struct syncobj_acquire_args acquire = { .timeout.ns = FOREVER, .units = 1 };
	struct syncobj_by_address_args args = { addr, (uintptr_t)&acquire, SYNCOBJ_IOC_ACQUIRE };

	return call(DEVICE, SYNCOBJ_IOC_BY_ADDRESS, &args);
}

TEST(a_wait_by_address_outlasts_the_mapping)
{
	struct peer *peer = peer_start(PEER_THREAD);
	struct syncobj *sem = new_sem(0, 0);
	char *map = map_pages(syncobj_fd(sem), 1, 0);

	open_targets();
	peer_block(peer, acquire_by_address, sem, (uintptr_t)map);
	ASSERT_EQ(0, munmap(map, getpagesize()));
	ASSERT_EQ(0, t_sem_post(sem, 1));
	EXPECT_EQ(0, peer_result(peer));
}

static long sync_page(void *map, int64_t page)
{
	int ret = msync((char *)map + page * getpagesize(), getpagesize(), MS_SYNC);

	return ret < 0 ? -errno : ret;
}

static bool is_readable(const void *addr)
{
	return write(MUST(memfd_create("sink", 0)), addr, 1) == 1;
}

TEST(each_page_of_the_msync_mapping_is_an_operation)
{
	for (int isolated = 0; isolated < 2; isolated++) {
		struct syncobj *sem = new_sem(isolated ? SYNCOBJ_ISOLATED : 0, 2);
		char *map = map_pages(syncobj_fd(sem), SYNCOBJ_MSYNC_PAGES, SYNCOBJ_MSYNC_OFFSET);

		for (size_t page = 0; page < SYNCOBJ_MSYNC_PAGES; page++)
			EXPECT_EQ(!page && !isolated, is_readable(map + page * getpagesize()));
		EXPECT_EQ(0, sync_page(map, SYNCOBJ_MSYNC_POST));
		EXPECT_EQ(3, sync_page(map, SYNCOBJ_MSYNC_VALUE));
		for (int page = SYNCOBJ_MSYNC_TRY; page < SYNCOBJ_MSYNC_PAGES; page++)
			EXPECT_EQ(0, sync_page(map, page));
		EXPECT_EQ(-EAGAIN, sync_page(map, SYNCOBJ_MSYNC_TRY));
		EXPECT_EQ(-ETIMEDOUT, sync_page(map, SYNCOBJ_MSYNC_SHORT_WAIT));
		EXPECT_EQ(-ETIMEDOUT, sync_page(map, SYNCOBJ_MSYNC_LONG_WAIT));
		ASSERT_EQ(0, t_sem_post(sem, SYNCOBJ_MAX_VALUE));
		EXPECT_EQ(-EOVERFLOW, sync_page(map, SYNCOBJ_MSYNC_POST));
		EXPECT_EQ(SYNCOBJ_MAX_VALUE, sync_page(map, SYNCOBJ_MSYNC_VALUE));
	}
}

TEST(restarts_do_not_prolong_a_wait_by_msync)
{
	char *map = map_pages(syncobj_fd(new_sem(0, 0)), SYNCOBJ_MSYNC_PAGES, SYNCOBJ_MSYNC_OFFSET);
	struct peer *peer = peer_start(PEER_THREAD);

	peer_begin(peer, sync_page, map, SYNCOBJ_MSYNC_LONG_WAIT);
	AWAIT((peer_interrupt(peer, true), peer_done(peer)));
	EXPECT_EQ(-ETIMEDOUT, peer_result(peer));
}

TEST(the_msync_mapping_is_whole_and_only_a_counting_semaphores)
{
	size_t page = getpagesize(), size = SYNCOBJ_MSYNC_PAGES * page;
	struct syncobj *sem, *view;
	char name[32], *map;
	int fd;

	open_targets();
	snprintf(name, sizeof(name), "mapping_test.%d", getpid());
	ASSERT_EQ(0, syncobj_sem_open(&sem, name, SYNCOBJ_CREATE, 0600, 7));
	ASSERT_EQ(0, syncobj_open(&view, name, SYNCOBJ_INSPECT));
	fd = syncobj_fd(sem);
	for (int target = PERMITS; target < HOLDER; target++)
		EXPECT_EQ(EINVAL, map_error(fds[target], size, MAP_SHARED, SYNCOBJ_MSYNC_OFFSET));
	EXPECT_EQ(EACCES, map_error(syncobj_fd(view), size, MAP_SHARED, SYNCOBJ_MSYNC_OFFSET));
	EXPECT_EQ(EINVAL, map_error(fd, size, MAP_PRIVATE, SYNCOBJ_MSYNC_OFFSET));
	EXPECT_EQ(EINVAL, map_error(fd, size - page, MAP_SHARED, SYNCOBJ_MSYNC_OFFSET));
	EXPECT_EQ(EINVAL, map_error(fd, size + page, MAP_SHARED, SYNCOBJ_MSYNC_OFFSET));

	map = map_pages(fd, SYNCOBJ_MSYNC_PAGES, SYNCOBJ_MSYNC_OFFSET);
	EXPECT_EQ(-1, mprotect(map + page, page, PROT_READ));
	EXPECT_EQ(-1, msync(map, size, MS_SYNC));
	EXPECT_EQ(-1, msync(map + page, 2 * page, MS_SYNC));
	EXPECT_EQ(-1, fsync(fd));
	EXPECT_EQ(-EINVAL, sync_page(map_pages(fd, 1, 0), 0));
	EXPECT_EQ(7, syncobj_sem_value(sem));
}

TEST_HARNESS_MAIN
