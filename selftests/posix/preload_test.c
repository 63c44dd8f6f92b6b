// SPDX-License-Identifier: GPL-2.0
/* What is particular to libsyncobj-posix.so, in a program that also links libsyncobj. */
#include <linux/seccomp.h>
#include <stdarg.h>
#include <sys/epoll.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "baseline.h"
#include "posix.h"
#include "users.h"

/* clang-format off */
FIXTURE(shim) { char name[NAME_MAX]; };
/* clang-format on */

FIXTURE_SETUP(shim)
{
	unique_name(self->name);
}

FIXTURE_TEARDOWN_PARENT(shim)
{
	syncobj_unlink(self->name);
}

#define SHIM_TEST(name) TEST_F_TIMEOUT(shim, name, TEST_LIMIT)

static sem_t *open_both(const char *name, unsigned int value, struct syncobj **obj)
{
	sem_t *sem = sem_open(name, O_CREAT | O_EXCL, 0666, value);

	CHECK(sem != SEM_FAILED);
	MUST(syncobj_open(obj, name, 0));
	return sem;
}

static long time_out(void *sem, int64_t unused)
{
	static const struct timespec past;

	return ERROR_OF(sem_timedwait(sem, &past));
}

static long wait_job(void *sem, int64_t unused)
{
	return ERROR_OF(sem_wait(sem));
}

SHIM_TEST(a_semaphore_is_a_persistent_object_and_no_file)
{
	struct peer *peer = peer_start(PEER_THREAD);
	char path[PATH_MAX];
	struct syncobj *obj;
	sem_t *sem = open_both(self->name, 0, &obj);

	snprintf(path, sizeof(path), "/dev/shm/sem.%s", self->name + 1);
	EXPECT_EQ(ENOENT, ERROR_OF(access(path, F_OK)));
	EXPECT_EQ(SYNCOBJ_PERSIST, info_of(obj).flags);
	peer_begin(peer, wait_job, sem, 0);
	AWAIT_WAITERS(obj, 1);
	ASSERT_EQ(0, syncobj_sem_post(obj, 3));
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(2, syncobj_sem_value(obj));
}

static void use_every_call(sem_t *sem, struct syncobj *obj, struct peer *peer)
{
	int value;

	CHECK(ERROR_OF(sem_trywait(sem)) == EAGAIN);
	CHECK(!sem_post(sem) && !sem_post(sem));
	CHECK(!sem_getvalue(sem, &value) && value == 2);
	CHECK(!sem_trywait(sem) && !sem_wait(sem));
	peer_begin(peer, wait_job, sem, 0);
	AWAIT_WAITERS(obj, 1);
	CHECK(!sem_post(sem) && !peer_result(peer));
}

static long use_without_descriptors(void *sem, int64_t unused)
{
	int value;

	closefrom(STDERR_FILENO + 1);
	allow_descriptors(0);
	return sem_post(sem) || sem_getvalue(sem, &value) || value != 1 || sem_trywait(sem) ||
	       ERROR_OF(sem_trywait(sem)) != EAGAIN || sem_wait(sem);
}

SHIM_TEST(a_counting_semaphore_of_any_shape_works)
{
	static const unsigned int shapes[] = { 0, SYNCOBJ_FIFO, SYNCOBJ_ISOLATED };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(shapes); i++) {
		struct syncobj *obj;
		struct peer *peer;
		sem_t *sem;

		pretend_older_module = i % 2;
		MUST(syncobj_sem_open(&obj, self->name, SYNCOBJ_CREATE | shapes[i / 2], 0600, 0));
		sem = sem_open(self->name, O_CREAT, 0600, 9);
		ASSERT_NE(SEM_FAILED, sem);
		ASSERT_EQ(0, sem_unlink(self->name));
		peer = peer_start(PEER_PROCESS);
		use_every_call(sem, obj, peer);
		if (pretend_older_module)
			continue;
		peer_begin(peer, use_without_descriptors, sem, 0);
		AWAIT_WAITERS(obj, 1);
		ASSERT_EQ(0, sem_post(sem));
		EXPECT_EQ(0, peer_result(peer));
	}
}

/* An epoll entry shuts the word, so that every call has to ask the kernel. */
SHIM_TEST(a_semaphore_that_is_polled_works)
{
	struct epoll_event event = { .events = EPOLLIN };
	struct syncobj *obj;
	sem_t *sem = open_both(self->name, 0, &obj);

	MUST(epoll_ctl(MUST(epoll_create1(0)), EPOLL_CTL_ADD, syncobj_fd(obj), &event));
	use_every_call(sem, obj, peer_start(PEER_THREAD));
}

SHIM_TEST(other_objects_are_neither_opened_nor_unlinked)
{
	for (int owned = 0; owned < 2; owned++) {
		struct syncobj *obj;

		if (owned)
			MUST(syncobj_sem_open(&obj, self->name, SYNCOBJ_CREATE | SYNCOBJ_OWNED,
					      0600, 1));
		else
			MUST(syncobj_rwlock_open(&obj, self->name, SYNCOBJ_CREATE, 0600));
		EXPECT_EQ(EINVAL, OPEN_ERROR(sem_open(self->name, O_CREAT, 0600, 0)));
		EXPECT_EQ(ENOENT, ERROR_OF(sem_unlink(self->name)));
		EXPECT_EQ(0, syncobj_unlink(self->name));
	}
}

SHIM_TEST(uncontended_calls_make_no_system_call)
{
	static const struct timespec past;
	struct syncobj *obj;
	sem_t *sem = open_both(self->name, 0, &obj);
	pid_t child = MUST(fork());
	int value = 0;

	if (!child) {
		MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT));
		for (int i = 0; i < 5; i++)
			sem_post(sem);
		syscall(SYS_exit, sem_wait(sem) || sem_timedwait(sem, &past) ||
					  sem_clockwait(sem, CLOCK_MONOTONIC, &past) ||
					  sem_getvalue(sem, &value) || value != 2 ||
					  sem_trywait(sem) || sem_trywait(sem) ||
					  !sem_trywait(sem));
	}
	EXPECT_EQ(0, status_of(child));
}

static __thread bool cancel_after_grant;
static atomic_int ioctls;

/* The shim calls this, so a test can act between the kernel's grant and the shim's return. */
int ioctl(int fd, unsigned long cmd, ...)
{
	va_list args;
	long ret;

	ioctls++;
	va_start(args, cmd);
	ret = syscall(SYS_ioctl, fd, cmd, va_arg(args, void *));
	va_end(args);
	if (cancel_after_grant && cmd == SYNCOBJ_IOC_BY_ADDRESS && ret >= 0)
		pthread_cancel(pthread_self());
	return ret;
}

static void *be_cancelled_with_the_unit(void *sem)
{
	cancel_after_grant = true;
	sem_wait(sem);
	return NULL;
}

SHIM_TEST(a_wait_cancelled_after_its_grant_gives_the_unit_back)
{
	struct syncobj *obj;
	sem_t *sem = open_both(self->name, 0, &obj);
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, be_cancelled_with_the_unit, sem));
	AWAIT_WAITERS(obj, 1);
	ASSERT_EQ(0, sem_post(sem));
	EXPECT_EQ(PTHREAD_CANCELED, result_of(thread));
	EXPECT_EQ(1, syncobj_sem_value(obj));
}

static __thread int unlocks_until_stall;
static atomic_int fork_stage;

/* Likewise: stay inside the shim's lock until the main thread has forked, and sleeps. */
int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
	typeof(&pthread_mutex_unlock) unlock = dlsym(RTLD_NEXT, "pthread_mutex_unlock");

	if (unlocks_until_stall && !--unlocks_until_stall) {
		fork_stage = 1;
		AWAIT(fork_stage == 2 && task_state(getpid()) == 'S');
	}
	return unlock(mutex);
}

static long open_and_close(void *name, int64_t stall_at)
{
	sem_t *sem;

	unlocks_until_stall = stall_at;
	sem = sem_open(name, 0);
	return OPEN_ERROR(sem) ?: ERROR_OF(sem_close(sem));
}

static bool a_child_can_use(const char *name)
{
	pid_t child = fork_tied();
	sem_t *sem;

	if (child)
		return child_succeeded(child);
	alarm(60);
	/* These take the numbers of any descriptors that the fork missed. */
	MUST(dup(STDERR_FILENO));
	MUST(dup(STDERR_FILENO));
	sem = sem_open(name, 0);
	_exit(sem == SEM_FAILED || time_out(sem, 0) != ETIMEDOUT || sem_close(sem));
}

SHIM_TEST(a_child_forked_while_another_thread_has_the_lock_can_open)
{
	struct peer *peer = peer_start(PEER_THREAD);

	ASSERT_EQ(0, sem_close(sem_open(self->name, O_CREAT, 0600, 0)));
	/* Opening takes the lock twice, and closing once. */
	for (int nth = 1; nth <= 3; nth++) {
		fork_stage = 0;
		peer_begin(peer, open_and_close, self->name, nth);
		AWAIT(fork_stage == 1);
		fork_stage = 2;
		EXPECT_TRUE(a_child_can_use(self->name));
		EXPECT_EQ(0, peer_result(peer));
	}
}

static atomic_bool stop;

static long reopen_until_stopped(void *name, int64_t unused)
{
	long err = 0;

	while (!stop && !err)
		err = open_and_close(name, 0);
	return err;
}

/* Not on glibc 2.36, whose child can inherit the lock of its table and hang. */
SHIM_TEST(a_fork_may_race_with_opening_and_closing)
{
	struct peer *peer = peer_start(PEER_THREAD);

	ASSERT_EQ(0, sem_close(sem_open(self->name, O_CREAT, 0600, 0)));
	peer_begin(peer, reopen_until_stopped, self->name, 0);
	for (long i = scaled(10, 60, 20000); i; i--)
		ASSERT_TRUE(a_child_can_use(self->name));
	stop = true;
	EXPECT_EQ(0, peer_result(peer));
}

static int count_descriptors(void)
{
	int count = 0;

	for (int fd = 0; fd < FD_SETSIZE; fd++)
		count += fcntl(fd, F_GETFD) >= 0;
	return count;
}

static sem_t *open_nameless(const char *name, unsigned int value)
{
	sem_t *sem = sem_open(name, O_CREAT | O_EXCL, 0600, value);

	CHECK(sem != SEM_FAILED && !sem_unlink(name));
	return sem;
}

SHIM_TEST(closing_lets_go_of_the_object)
{
	for (int older = 0; older < 2; older++) {
		struct syncobj_state state;
		struct syncobj_info info;
		struct syncobj *obj;
		uint64_t id;
		sem_t *sem;

		pretend_older_module = older;
		sem = open_both(self->name, 0, &obj);
		id = info_of(obj).id;
		ASSERT_EQ(sem, sem_open(self->name, 0));
		ASSERT_EQ(0, syncobj_close(obj) ?: sem_unlink(self->name) ?: sem_close(sem));
		EXPECT_TRUE(!syncobj_list(id - 1, &info, &state, NULL, 0) && info.id == id);
		ASSERT_EQ(0, sem_close(sem));
		EXPECT_FALSE(!syncobj_list(id - 1, &info, &state, NULL, 0) && info.id == id);
	}
}

SHIM_TEST(a_wait_reopens_the_device_only_in_a_process_with_one_thread)
{
	sem_t *sem = open_nameless(self->name, 0);

	for (int threaded = 0; threaded < 2; threaded++) {
		if (threaded)
			peer_start(PEER_THREAD);
		closefrom(STDERR_FILENO + 1);
		EXPECT_EQ(ETIMEDOUT, time_out(sem, 0));
		EXPECT_EQ(threaded ? 3 : 4, count_descriptors());
	}
}

SHIM_TEST(a_file_that_has_taken_the_number_gets_no_ioctl)
{
	sem_t *sem = open_nameless(self->name, 0);

	allow_descriptors(FD_SETSIZE);
	for (int fd = STDERR_FILENO + 1; fd < FD_SETSIZE; fd++)
		MUST(dup2(STDERR_FILENO, fd));
	ioctls = 0;
	EXPECT_EQ(ETIMEDOUT, time_out(sem, 0));
	EXPECT_EQ(0, sem_close(sem));
	EXPECT_EQ(0, ioctls);
}

/* The child has to put its descriptor at another number than the parent's. */
static int wait_with_own_table(void *sem)
{
	for (int fd = STDERR_FILENO + 1; fd < FD_SETSIZE; fd++) {
		if (fcntl(fd, F_GETFD) >= 0)
			MUST(dup2(STDERR_FILENO, fd));
	}
	return time_out(sem, 0) != ETIMEDOUT;
}

SHIM_TEST(a_vfork_child_leaves_the_parent_with_one_descriptor)
{
	static char stack[1 << 16] __attribute__((aligned(16)));
	sem_t *sem = open_nameless(self->name, 0);
	int before = count_descriptors();

	EXPECT_TRUE(child_succeeded(MUST(clone(wait_with_own_table, stack + sizeof(stack),
					       CLONE_VM | CLONE_VFORK | SIGCHLD, sem))));
	EXPECT_EQ(ETIMEDOUT, time_out(sem, 0));
	EXPECT_EQ(before, count_descriptors());
}

SHIM_TEST(on_an_older_module_a_lost_descriptor_gives_an_error_and_harms_nothing)
{
	struct syncobj *same;
	sem_t *lost, *other;
	int value;

	pretend_older_module = true;
	closefrom(STDERR_FILENO + 1);
	lost = open_nameless(self->name, 0);
	/* The next semaphore gets the same number. */
	closefrom(STDERR_FILENO + 1);
	other = open_both(self->name, 1, &same);
	EXPECT_EQ(EINVAL, time_out(lost, 0));
	EXPECT_EQ(0, sem_close(lost));
	EXPECT_TRUE(!sem_getvalue(other, &value) && value == 1);
	EXPECT_EQ(0, sem_wait(other));
	EXPECT_EQ(ETIMEDOUT, time_out(other, 0));

	/* Now it is the program's own descriptor, for the same object. */
	for (int fd = STDERR_FILENO + 1; fd < FD_SETSIZE; fd++) {
		if (fcntl(fd, F_GETFD) >= 0)
			MUST(dup2(syncobj_fd(same), fd));
	}
	value = count_descriptors();
	EXPECT_EQ(0, sem_close(other));
	EXPECT_EQ(value, count_descriptors());
}

/* From this process only. */
static bool hide(const char *directory)
{
	return !unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) &&
	       !mount("none", directory, "tmpfs", 0, NULL);
}

SHIM_TEST(the_umask_applies_without_proc)
{
	struct syncobj *obj;

	if (!hide("/proc"))
		SKIP(return, "needs root");
	umask(026);
	open_both(self->name, 0, &obj);
	EXPECT_EQ(0640, info_of(obj).mode);
	EXPECT_EQ(026, umask(0));
}

SHIM_TEST(without_the_module_opening_fails_and_says_why_once)
{
	int messages[2], saved = dup(STDERR_FILENO), errors[2];
	char text[200] = "";

	if (!hide("/dev"))
		SKIP(return, "needs root");
	MUST(mkdir("/dev/shm", 0777));
	MUST(pipe2(messages, O_NONBLOCK));
	MUST(dup2(messages[1], STDERR_FILENO));
	errors[0] = OPEN_ERROR(sem_open(self->name, O_CREAT, 0600, 0));
	errors[1] = OPEN_ERROR(sem_open(self->name, 0));
	MUST(dup2(saved, STDERR_FILENO));

	EXPECT_EQ(ENODEV, errors[0]);
	EXPECT_EQ(ENODEV, errors[1]);
	EXPECT_EQ(ENODEV, ERROR_OF(sem_unlink(self->name)));
	EXPECT_EQ(0, rmdir("/dev/shm"));
	EXPECT_GT(read(messages[0], text, sizeof(text) - 1), 0);
	EXPECT_STREQ("libsyncobj-posix: sem_open: the syncobj module is not loaded\n", text);
}

#if __TIMESIZE == 32
/* Cut to 32 bits, this deadline is long past; and its padding is not zero. */
static long wait_past_2038(void *sem, int64_t with_clock)
{
	static const struct __kernel_timespec at = { 1LL << 32, 1LL << 40 };

	return ERROR_OF(with_clock ? __sem_clockwait64(sem, CLOCK_REALTIME, &at) :
				     __sem_timedwait64(sem, &at));
}

SHIM_TEST(deadlines_may_have_64_bits)
{
	static const struct __kernel_timespec past;
	struct peer *peer = peer_start(PEER_THREAD);
	struct syncobj *obj;
	sem_t *sem = open_both(self->name, 0, &obj), unnamed;

	for (int with_clock = 0; with_clock < 2; with_clock++) {
		peer_begin(peer, wait_past_2038, sem, with_clock);
		AWAIT_WAITERS(obj, 1);
		ASSERT_EQ(0, sem_post(sem));
		EXPECT_EQ(0, peer_result(peer));
	}
	ASSERT_EQ(0, sem_init(&unnamed, false, 1));
	EXPECT_EQ(0, __sem_timedwait64(&unnamed, &past));
	EXPECT_EQ(ETIMEDOUT, ERROR_OF(__sem_clockwait64(&unnamed, CLOCK_MONOTONIC, &past)));
}
#endif

TEST_HARNESS_MAIN
