// SPDX-License-Identifier: GPL-2.0
/*
 * Whatever a program does with its descriptors, its named semaphores work and its
 * own files are left alone. Each case runs on glibc as well.
 */
#include <signal.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "api.h"
#include "users.h"

#define FIRST_FD    (STDERR_FILENO + 1)
#define SMALL_TABLE 16

static void close_all(void)
{
	closefrom(FIRST_FD);
}

static void close_stdio_too(void)
{
	MUST(close_range(STDIN_FILENO, ~0U, 0));
}

static void replace_all_with(int file)
{
	for (int fd = FIRST_FD; fd < FD_SETSIZE; fd++) {
		if (fcntl(fd, F_GETFD) >= 0)
			MUST(dup2(file, fd));
	}
}

static void replace_with_a_file(void)
{
	replace_all_with(MUST(memfd_create("own", 0)));
}

/* A wait that went to this semaphore would find a unit. */
static void replace_with_a_semaphore(void)
{
	struct syncobj *obj;

	MUST(syncobj_sem_open(&obj, NULL, 0, 0600, 100));
	replace_all_with(syncobj_fd(obj));
}

static void fill_table(void)
{
	allow_descriptors(SMALL_TABLE);
	while (dup(STDERR_FILENO) >= 0)
		;
}

static void close_and_fill(void)
{
	close_all();
	fill_table();
}

static void leave_one_free(void)
{
	close_and_fill();
	MUST(close(SMALL_TABLE - 1));
}

static void close_and_forbid(void)
{
	close_all();
	allow_descriptors(0);
}

/* Any directory without the device will do. */
static void close_and_chroot(void)
{
	close_all();
	MUST(chroot("/dev/shm"));
}

static void unshare_and_close(void)
{
	MUST(unshare(CLONE_FILES));
	close_all();
}

/* clang-format off */
FIXTURE(after) { sem_t *sem; };
FIXTURE_VARIANT(after) { bool shim; void (*upset)(void); };
FIXTURE_TEARDOWN(after) {}

FIXTURE_VARIANT_ADD(after, close_all_on_glibc) { false, close_all };
FIXTURE_VARIANT_ADD(after, close_all_on_shim) { true, close_all };
FIXTURE_VARIANT_ADD(after, close_stdio_too_on_glibc) { false, close_stdio_too };
FIXTURE_VARIANT_ADD(after, close_stdio_too_on_shim) { true, close_stdio_too };
FIXTURE_VARIANT_ADD(after, replace_with_a_file_on_glibc) { false, replace_with_a_file };
FIXTURE_VARIANT_ADD(after, replace_with_a_file_on_shim) { true, replace_with_a_file };
FIXTURE_VARIANT_ADD(after, replace_with_a_semaphore_on_glibc) { false, replace_with_a_semaphore };
FIXTURE_VARIANT_ADD(after, replace_with_a_semaphore_on_shim) { true, replace_with_a_semaphore };
FIXTURE_VARIANT_ADD(after, close_and_fill_on_glibc) { false, close_and_fill };
FIXTURE_VARIANT_ADD(after, close_and_fill_on_shim) { true, close_and_fill };
FIXTURE_VARIANT_ADD(after, leave_one_free_on_glibc) { false, leave_one_free };
FIXTURE_VARIANT_ADD(after, leave_one_free_on_shim) { true, leave_one_free };
FIXTURE_VARIANT_ADD(after, close_and_forbid_on_glibc) { false, close_and_forbid };
FIXTURE_VARIANT_ADD(after, close_and_forbid_on_shim) { true, close_and_forbid };
FIXTURE_VARIANT_ADD(after, close_and_chroot_on_glibc) { false, close_and_chroot };
FIXTURE_VARIANT_ADD(after, close_and_chroot_on_shim) { true, close_and_chroot };
FIXTURE_VARIANT_ADD(after, unshare_and_close_on_glibc) { false, unshare_and_close };
FIXTURE_VARIANT_ADD(after, unshare_and_close_on_shim) { true, unshare_and_close };
/* clang-format on */

/* Without a name, so that nothing could open it again. */
static sem_t *create_nameless(unsigned int value)
{
	char name[NAME_MAX];
	sem_t *sem;

	unique_name(name);
	sem = create(name, 0600, value);
	MUST(api.unlink(name));
	return sem;
}

FIXTURE_SETUP(after)
{
	if (variant->upset == close_and_chroot && geteuid())
		SKIP(return, "needs root");
	select_api(variant->shim);
	self->sem = create_nameless(0);
}

/* The program's view of its descriptors: what each is, and which it would get next. */
struct files {
	ino_t inodes[FD_SETSIZE];
	int next;
};

static struct files files_before;

static void note_files(struct files *files)
{
	struct stat stat;

	for (int fd = 0; fd < FD_SETSIZE; fd++)
		files->inodes[fd] = fcntl(fd, F_GETFD) < 0 || fstat(fd, &stat) ? 0 : stat.st_ino;
	files->next = memfd_create("next", 0);
	close(files->next);
}

static long upset_job(void *variant, int64_t threaded)
{
	if (threaded)
		peer_start(PEER_THREAD);
	((const FIXTURE_VARIANT(after) *)variant)->upset();
	note_files(&files_before);
	return 0;
}

static long close_and_count_lost_files(void *sem, int64_t unused)
{
	static struct files now;
	long lost = 0;

	MUST(api.close(sem));
	note_files(&now);
	for (int fd = 0; fd < FD_SETSIZE; fd++)
		lost += files_before.inodes[fd] && files_before.inodes[fd] != now.inodes[fd];
	return lost + (now.next != files_before.next);
}

static long post_job(void *sem, int64_t unused)
{
	return ERROR_OF(api.post(sem));
}

static long time_out_job(void *sem, int64_t clock)
{
	int64_t end = now_on(clock) + 5 * MS;
	struct timespec at = { end / (1000 * MS), end % (1000 * MS) };
	int err = ERROR_OF(api.clockwait(sem, clock, &at));

	CHECK(now_on(clock) >= end);
	return err;
}

TEST_F_TIMEOUT(after, every_call_works_and_no_file_is_lost, TEST_LIMIT)
{
	struct peer *sleeper = peer_start(PEER_PROCESS);

	for (int threaded = 0; threaded < 2; threaded++) {
		struct peer *upset = peer_start(PEER_PROCESS);

		ASSERT_EQ(0, peer_do(upset, upset_job, (void *)variant, threaded));
		block(sleeper, self->sem, WAIT);
		EXPECT_EQ(0, peer_do(upset, post_job, self->sem, 0));
		EXPECT_EQ(0, peer_result(sleeper));

		for (int call = 0; call < WAIT_CALLS; call++) {
			block(upset, self->sem, call);
			ASSERT_EQ(0, api.post(self->sem));
			EXPECT_EQ(0, peer_result(upset));
		}
		EXPECT_EQ(ETIMEDOUT, peer_do(upset, time_out_job, self->sem, CLOCK_REALTIME));
		EXPECT_EQ(ETIMEDOUT, peer_do(upset, time_out_job, self->sem, CLOCK_MONOTONIC));

		/* POSIX promises nothing for a signal that comes while the thread is not asleep. */
		peer_begin(upset, wait_job, self->sem, WAIT);
		AWAIT((peer_interrupt(upset, false), peer_done(upset)));
		EXPECT_EQ(EINTR, peer_result(upset));

		EXPECT_EQ(0, value_of(self->sem));
		EXPECT_EQ(0, peer_do(upset, close_and_count_lost_files, self->sem, 0));
	}
}

static atomic_bool handled;

static void note_signal(int sig)
{
	handled = true;
}

static void *return_at_once(void *unused)
{
	pthread_exit(NULL);
}

/* A signal restarts each sleeper's system call, which then finds the new table. */
TEST_F_TIMEOUT(after, threads_that_were_asleep_can_be_woken_and_cancelled, TEST_LIMIT)
{
	struct victim victim = { .sem = self->sem, .call = WAIT };
	struct peer *sleeper = peer_start(PEER_THREAD);
	pthread_t thread;

	/* glibc opens its unwinder when it first needs it. */
	ASSERT_EQ(0, pthread_create(&thread, NULL, return_at_once, NULL));
	result_of(thread);
	signal(SIGHUP, note_signal);
	block(sleeper, self->sem, WAIT);
	ASSERT_EQ(0, pthread_create(&thread, NULL, wait_to_be_cancelled, &victim));
	AWAIT(victim.tid && task_state(victim.tid) == 'S');

	upset_job((void *)variant, false);
	peer_interrupt(sleeper, true);
	ASSERT_EQ(0, pthread_kill(thread, SIGHUP));
	AWAIT(handled);
	ASSERT_EQ(0, pthread_cancel(thread));
	EXPECT_EQ(PTHREAD_CANCELED, result_of(thread));
	EXPECT_FALSE(peer_done(sleeper));
	ASSERT_EQ(0, api.post(self->sem));
	EXPECT_EQ(0, peer_result(sleeper));
	EXPECT_EQ(0, value_of(self->sem));
	EXPECT_EQ(0, close_and_count_lost_files(self->sem, 0));
}

/* clang-format off */
FIXTURE(on) {};
FIXTURE_VARIANT(on) { bool shim; };
FIXTURE_VARIANT_ADD(on, glibc) { false };
FIXTURE_VARIANT_ADD(on, shim) { true };
FIXTURE_TEARDOWN(on) {}
/* clang-format on */

FIXTURE_SETUP(on)
{
	select_api(variant->shim);
	close_all();
}

TEST_F_TIMEOUT(on, one_free_descriptor_serves_any_number_of_semaphores, TEST_LIMIT)
{
	sem_t *sems[8 * SMALL_TABLE];

	sems[0] = create_nameless(0);
	fill_table();
	MUST(close(SMALL_TABLE - 1));
	for (size_t i = 1; i < ARRAY_SIZE(sems); i++)
		sems[i] = create_nameless(i);
	for (size_t i = 0; i < ARRAY_SIZE(sems); i++) {
		EXPECT_EQ(i, value_of(sems[i]));
		EXPECT_EQ(0, api.close(sems[i]));
	}
}

TEST_F_TIMEOUT(on, a_full_table_stops_opening_but_not_unlinking, TEST_LIMIT)
{
	char name[NAME_MAX];

	unique_name(name);
	create(name, 0600, 0);
	fill_table();
	EXPECT_EQ(EMFILE, OPEN_ERROR(api.open(name, 0)));
	EXPECT_EQ(0, api.unlink(name));
	EXPECT_EQ(ENOENT, ERROR_OF(api.unlink(name)));
}

TEST_F_TIMEOUT(on, opening_leaves_the_next_numbers_to_the_program, TEST_LIMIT)
{
	MUST(close(STDIN_FILENO));
	create_nameless(0);
	EXPECT_EQ(STDIN_FILENO, dup(STDERR_FILENO));
	for (int fd = FIRST_FD; fd < SMALL_TABLE; fd++)
		EXPECT_EQ(fd, dup(STDERR_FILENO));
}

TEST_F_TIMEOUT(on, a_semaphore_opened_later_is_not_taken_for_an_earlier_one, TEST_LIMIT)
{
	sem_t *empty = create_nameless(0), *later;

	close_all();
	later = create_nameless(1);
	EXPECT_EQ(ETIMEDOUT, time_out_job(empty, CLOCK_MONOTONIC));
	EXPECT_EQ(0, api.close(empty));
	EXPECT_EQ(0, api.wait(later));
	EXPECT_EQ(ETIMEDOUT, time_out_job(later, CLOCK_MONOTONIC));
}

TEST_HARNESS_MAIN
