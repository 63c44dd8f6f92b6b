// SPDX-License-Identifier: GPL-2.0
/* What is particular to libsyncobj-posix.so, in a program that also links libsyncobj. */
#include <linux/seccomp.h>
#include <stdarg.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "posix.h"

#define MANY 200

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

#define SHIM_TEST(name) TEST_F_TIMEOUT(shim, name, POSIX_LIMIT)

static sem_t *open_both(const char *name, unsigned int value, struct syncobj **obj)
{
	sem_t *sem = sem_open(name, O_CREAT | O_EXCL, 0666, value);

	CHECK(sem != SEM_FAILED);
	MUST(syncobj_open(obj, name, 0));
	return sem;
}

static struct syncobj_info info_of(struct syncobj *obj)
{
	struct syncobj_info info;

	MUST(syncobj_get_info(obj, &info));
	return info;
}

static int status_of(pid_t child)
{
	int status;

	MUST(waitpid(child, &status, 0));
	return status;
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

SHIM_TEST(a_counting_semaphore_of_any_shape_opens)
{
	unsigned int flags = SYNCOBJ_CREATE | SYNCOBJ_FIFO | SYNCOBJ_ISOLATED;
	struct syncobj *obj;
	sem_t *sem;

	MUST(syncobj_sem_open(&obj, self->name, flags, 0600, 2));
	sem = sem_open(self->name, O_CREAT, 0600, 0);
	ASSERT_NE(SEM_FAILED, sem);
	EXPECT_EQ(0, sem_wait(sem));
	EXPECT_EQ(1, syncobj_sem_value(obj));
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

/* The shim calls this, so a test can act between the kernel's grant and the shim's return. */
int ioctl(int fd, unsigned long cmd, ...)
{
	va_list args;
	long ret;

	va_start(args, cmd);
	ret = syscall(SYS_ioctl, fd, cmd, va_arg(args, void *));
	va_end(args);
	if (cancel_after_grant && cmd == SYNCOBJ_IOC_ACQUIRE && ret >= 0)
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

static __thread bool stall_in_lock;
static atomic_int fork_stage;

/* Likewise: stay inside the shim's lock until the main thread has forked, and sleeps. */
int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
	typeof(&pthread_mutex_unlock) unlock = dlsym(RTLD_NEXT, "pthread_mutex_unlock");

	if (stall_in_lock) {
		stall_in_lock = false;
		fork_stage = 1;
		AWAIT(fork_stage == 2 && task_state(getpid()) == 'S');
	}
	return unlock(mutex);
}

static long open_slowly(void *name, int64_t unused)
{
	stall_in_lock = true;
	return OPEN_ERROR(sem_open(name, O_CREAT, 0600, 0));
}

SHIM_TEST(a_child_forked_during_another_threads_open_can_open)
{
	struct peer *peer = peer_start(PEER_THREAD);
	pid_t child;

	peer_begin(peer, open_slowly, self->name, 0);
	AWAIT(fork_stage == 1);
	fork_stage = 2;
	child = MUST(fork());
	if (!child) {
		alarm(60);
		_exit(OPEN_ERROR(sem_open(self->name, 0)));
	}
	EXPECT_EQ(0, status_of(child));
	EXPECT_EQ(0, peer_result(peer));
}

SHIM_TEST(each_semaphore_takes_one_descriptor_until_it_is_closed)
{
	struct rlimit limit = { MANY, MANY };
	sem_t *sems[MANY];
	int opened[2] = {};

	MUST(setrlimit(RLIMIT_NOFILE, &limit));
	for (int round = 0; round < 2; round++) {
		int n = 0, value;

		while ((sems[n] = sem_open(self->name, O_CREAT | O_EXCL, 0600, n)) != SEM_FAILED) {
			ASSERT_EQ(0, sem_unlink(self->name));
			n++;
		}
		EXPECT_EQ(EMFILE, errno);
		for (opened[round] = n; n--;) {
			ASSERT_EQ(0, sem_getvalue(sems[n], &value));
			ASSERT_EQ(n, value);
			ASSERT_EQ(0, sem_close(sems[n]));
		}
		EXPECT_EQ(ENOENT, OPEN_ERROR(sem_open(self->name, 0)));
	}
	EXPECT_GT(opened[0], MANY - 20);
	EXPECT_EQ(opened[0], opened[1]);
}

SHIM_TEST(a_closed_descriptor_makes_the_semaphore_invalid)
{
	struct syncobj *obj;
	sem_t *sem = open_both(self->name, 0, &obj);

	closefrom(STDERR_FILENO + 1);
	EXPECT_EQ(EINVAL, ERROR_OF(sem_wait(sem)));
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
