// SPDX-License-Identifier: GPL-2.0
/* POSIX named semaphores. Each case runs on glibc as well, which keeps the cases honest. */
#include <grp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "api.h"
#include "baseline.h"

#define WORKERS 4

/* clang-format off */
FIXTURE(on) { char name[NAME_MAX]; };
FIXTURE_VARIANT(on) { bool shim; bool older; };
FIXTURE_VARIANT_ADD(on, glibc) { false };
FIXTURE_VARIANT_ADD(on, shim) { true };
FIXTURE_VARIANT_ADD(on, older_module) { true, true };
/* clang-format on */

FIXTURE_SETUP(on)
{
	select_api(variant->shim);
	unique_name(self->name);
	pretend_older_module = variant->older;
}

FIXTURE_TEARDOWN_PARENT(on)
{
	select_api(variant->shim);
	api.unlink(self->name);
}

#define POSIX_TEST(name) TEST_F_TIMEOUT(on, name, TEST_LIMIT)

POSIX_TEST(opening_creates_only_when_asked)
{
	sem_t *sem;

	EXPECT_EQ(ENOENT, OPEN_ERROR(api.open(self->name, 0)));
	EXPECT_EQ(ENOENT, OPEN_ERROR(api.open(self->name, O_EXCL)));
	EXPECT_EQ(EINVAL, OPEN_ERROR(api.open(self->name, O_CREAT, 0600, SEM_VALUE_MAX + 1U)));
	EXPECT_EQ(ENOENT, ERROR_OF(api.unlink(self->name)));
	sem = api.open(self->name, O_CREAT | O_RDWR, S_ISVTX | 0600, 3);
	ASSERT_NE(SEM_FAILED, sem);
	EXPECT_EQ(EEXIST, OPEN_ERROR(api.open(self->name, O_CREAT | O_EXCL, 0600, 3)));
	EXPECT_EQ(sem, api.open(self->name, O_EXCL));
	EXPECT_EQ(sem, api.open(self->name, O_CREAT, 0, 9));
	EXPECT_EQ(3, value_of(sem));
}

POSIX_TEST(names_have_slashes_only_in_front)
{
	char doubled[NAME_MAX + 1];

	create(self->name, 0600, 0);
	snprintf(doubled, sizeof(doubled), "/%s", self->name);
	EXPECT_EQ(0, OPEN_ERROR(api.open(doubled, 0)));
	EXPECT_EQ(0, OPEN_ERROR(api.open(self->name + 1, 0)));
	EXPECT_EQ(EINVAL, OPEN_ERROR(api.open("", O_CREAT, 0600, 0)));
	EXPECT_EQ(EINVAL, OPEN_ERROR(api.open("/", O_CREAT, 0600, 0)));
	EXPECT_EQ(EINVAL, OPEN_ERROR(api.open("/a/b", O_CREAT, 0600, 0)));
	EXPECT_EQ(ENOENT, ERROR_OF(api.unlink("/a/b")));
	EXPECT_EQ(ENOENT, ERROR_OF(api.unlink("")));
}

POSIX_TEST(names_have_up_to_251_bytes)
{
	size_t used = strlen(self->name);

	memset(self->name + used, 'x', 253 - used);
	self->name[253] = '\0';
	EXPECT_EQ(ENAMETOOLONG, OPEN_ERROR(api.open(self->name, O_CREAT, 0600, 0)));
	EXPECT_EQ(ENAMETOOLONG, ERROR_OF(api.unlink(self->name)));
	self->name[252] = '\0';
	EXPECT_EQ(1, value_of(create(self->name, 0600, 1)));
}

POSIX_TEST(names_may_have_control_characters)
{
	sem_t *sem;

	unique_name(self->name);
	self->name[1] = '\n';
	self->name[2] = 0x7f;
	sem = create(self->name, 0600, 0);
	EXPECT_EQ(sem, api.open(self->name, 0));
	self->name[1] = '\t';
	EXPECT_EQ(ENOENT, OPEN_ERROR(api.open(self->name, 0)));
	self->name[1] = '\n';
	EXPECT_EQ(0, api.unlink(self->name));
}

POSIX_TEST(each_open_needs_its_close)
{
	sem_t *sem = create(self->name, 0600, 1);

	ASSERT_EQ(sem, api.open(self->name, 0));
	EXPECT_EQ(0, api.close(sem));
	EXPECT_EQ(0, api.post(sem));
	EXPECT_EQ(0, api.close(sem));
	EXPECT_EQ(EINVAL, ERROR_OF(api.close(sem)));

	sem = api.open(self->name, 0);
	ASSERT_NE(SEM_FAILED, sem);
	EXPECT_EQ(2, value_of(sem));
}

POSIX_TEST(unlinking_frees_the_name_and_keeps_the_semaphore)
{
	sem_t *old = create(self->name, 0600, 1), *new;

	ASSERT_EQ(0, api.unlink(self->name));
	EXPECT_EQ(ENOENT, OPEN_ERROR(api.open(self->name, 0)));
	new = create(self->name, 0600, 5);
	EXPECT_NE(old, new);
	EXPECT_EQ(0, api.post(old));
	EXPECT_EQ(2, value_of(old));
	EXPECT_EQ(0, api.close(old));
	EXPECT_EQ(new, api.open(self->name, 0));
	EXPECT_EQ(5, value_of(new));
}

/* A change of user clears the signal that ends a peer with its test. */
static long become_nobody(void *unused, int64_t arg)
{
	return setgroups(0, NULL) || setgid(NOBODY) || setuid(NOBODY) ||
	       prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static long open_job(void *name, int64_t oflag)
{
	return OPEN_ERROR(api.open(name, oflag, 0600, 0));
}

static long unlink_job(void *name, int64_t unused)
{
	return ERROR_OF(api.unlink(name));
}

POSIX_TEST(other_users_get_the_mode_less_the_umask)
{
	struct peer *other = peer_start(PEER_PROCESS);

	if (peer_do(other, become_nobody, NULL, 0))
		SKIP(return, "needs root");
	umask(022);
	create(self->name, 0666, 0);
	EXPECT_EQ(022, umask(0));
	EXPECT_EQ(EACCES, peer_do(other, open_job, self->name, 0));
	EXPECT_EQ(EACCES, peer_do(other, open_job, self->name, O_CREAT));
	EXPECT_EQ(EEXIST, peer_do(other, open_job, self->name, O_CREAT | O_EXCL));

	ASSERT_EQ(0, api.unlink(self->name));
	create(self->name, 0666, 0);
	EXPECT_EQ(0, peer_do(other, open_job, self->name, 0));
	EXPECT_EQ(0, peer_do(other, open_job, self->name, O_CREAT));
	EXPECT_EQ(EACCES, peer_do(other, unlink_job, self->name, 0));
}

POSIX_TEST(the_value_stays_within_bounds)
{
	sem_t *sem = create(self->name, 0600, SEM_VALUE_MAX);

	EXPECT_EQ(EOVERFLOW, ERROR_OF(api.post(sem)));
	EXPECT_EQ(SEM_VALUE_MAX, value_of(sem));
	ASSERT_EQ(0, api.unlink(self->name));
	sem = create(self->name, 0600, 1);
	EXPECT_EQ(0, api.trywait(sem));
	EXPECT_EQ(EAGAIN, ERROR_OF(api.trywait(sem)));
	EXPECT_EQ(0, value_of(sem));
}

POSIX_TEST(deadlines_are_checked)
{
	sem_t *sem = create(self->name, 0600, 0);
	struct timespec past = { -5, 0 }, low = { 0, -1 }, high = { 0, 1000 * MS };

	EXPECT_EQ(EINVAL, ERROR_OF(api.timedwait(sem, &low)));
	EXPECT_EQ(EINVAL, ERROR_OF(api.timedwait(sem, &high)));
	EXPECT_EQ(EINVAL, ERROR_OF(api.clockwait(sem, CLOCK_MONOTONIC, &high)));
	EXPECT_EQ(EINVAL, ERROR_OF(api.clockwait(sem, CLOCK_PROCESS_CPUTIME_ID, &past)));
	EXPECT_EQ(ETIMEDOUT, ERROR_OF(api.timedwait(sem, &past)));
	ASSERT_EQ(0, api.post(sem));
	EXPECT_EQ(0, api.timedwait(sem, &past));
}

POSIX_TEST(a_wait_lasts_until_its_deadline)
{
	static const clockid_t clocks[] = { CLOCK_REALTIME, CLOCK_REALTIME, CLOCK_MONOTONIC };
	sem_t *sem = create(self->name, 0600, 0);

	for (size_t i = 0; i < ARRAY_SIZE(clocks); i++) {
		int64_t end = now_on(clocks[i]) + 20 * MS;
		struct timespec at = { end / (1000 * MS), end % (1000 * MS) };

		EXPECT_EQ(ETIMEDOUT, ERROR_OF(i ? api.clockwait(sem, clocks[i], &at) :
						  api.timedwait(sem, &at)));
		EXPECT_GE(now_on(clocks[i]), end);
	}
}

POSIX_TEST(a_post_wakes_a_forked_child)
{
	sem_t *sem = create(self->name, 0600, 0);
	struct peer *child;

	ASSERT_EQ(0, api.unlink(self->name));
	child = peer_start(PEER_PROCESS);
	for (int call = 0; call < WAIT_CALLS; call++) {
		block(child, sem, call);
		EXPECT_EQ(0, value_of(sem));
		ASSERT_EQ(0, api.post(sem));
		EXPECT_EQ(0, peer_result(child));
	}
	EXPECT_EQ(0, value_of(sem));
}

POSIX_TEST(a_handler_interrupts_unless_it_restarts)
{
	sem_t *sem = create(self->name, 0600, 0);
	struct peer *peer = peer_start(PEER_THREAD);

	for (int call = 0; call < WAIT_CALLS; call++) {
		block(peer, sem, call);
		peer_interrupt(peer, false);
		EXPECT_EQ(EINTR, peer_result(peer));
	}
	block(peer, sem, WAIT);
	peer_interrupt(peer, true);
	ASSERT_EQ(0, api.post(sem));
	EXPECT_EQ(0, peer_result(peer));
}

POSIX_TEST(a_blocked_wait_can_be_cancelled)
{
	sem_t *sem = create(self->name, 0600, 0);

	for (int call = 0; call < WAIT_CALLS; call++) {
		struct victim victim = { .sem = sem, .call = call };
		pthread_t thread;

		ASSERT_EQ(0, pthread_create(&thread, NULL, wait_to_be_cancelled, &victim));
		AWAIT(victim.tid && task_state(victim.tid) == 'S');
		ASSERT_EQ(0, pthread_cancel(thread));
		EXPECT_EQ(PTHREAD_CANCELED, result_of(thread));
	}
	ASSERT_EQ(0, api.post(sem));
	EXPECT_EQ(1, value_of(sem));
}

static void *call_with_cancellation_pending(void *arg)
{
	struct victim *victim = arg;

	pthread_cancel(pthread_self());
	CHECK(!api.unlink(victim->name));
	CHECK(!api.close(create(victim->name, 0600, 0)));
	CHECK(!api.trywait(victim->sem) && !api.post(victim->sem) && value_of(victim->sem) == 1);
	victim->reached_the_wait = true;
	wait_job(victim->sem, victim->call);
	return NULL;
}

POSIX_TEST(only_waits_are_cancellation_points_and_they_take_nothing)
{
	sem_t *sem = create(self->name, 0600, 1);

	/* glibc's sem_clockwait() acts on a request only if it has to block. */
	for (int call = 0; call < (variant->shim ? WAIT_CALLS : CLOCKWAIT); call++) {
		struct victim victim = { .sem = sem, .name = self->name, .call = call };
		pthread_t thread;

		ASSERT_EQ(0,
			  pthread_create(&thread, NULL, call_with_cancellation_pending, &victim));
		EXPECT_EQ(PTHREAD_CANCELED, result_of(thread));
		EXPECT_TRUE(victim.reached_the_wait);
		EXPECT_EQ(1, value_of(sem));
	}
}

static sigjmp_buf escape;

static void jump_out(int sig)
{
	siglongjmp(escape, 1);
}

static void *escape_and_exit(void *victim)
{
	int type;

	if (!sigsetjmp(escape, true))
		return wait_to_be_cancelled(victim);
	pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
	CHECK(type == PTHREAD_CANCEL_DEFERRED || !is_in_shim(api.wait));
	/* This runs any clean-up handler that the wait has left behind. */
	pthread_exit(victim);
}

POSIX_TEST(a_handler_may_jump_out_of_a_wait)
{
	struct victim victim = { .sem = create(self->name, 0600, 0), .call = WAIT };
	pthread_t thread;

	signal(SIGHUP, jump_out);
	ASSERT_EQ(0, pthread_create(&thread, NULL, escape_and_exit, &victim));
	AWAIT(victim.tid && task_state(victim.tid) == 'S');
	ASSERT_EQ(0, pthread_kill(thread, SIGHUP));
	EXPECT_EQ(&victim, result_of(thread));
	EXPECT_EQ(0, value_of(victim.sem));
}

static sem_t *closed_by_child;

static void close_in_child(void)
{
	if (closed_by_child) {
		alarm(60);
		MUST(api.close(closed_by_child));
	}
}

static struct peer *opener;
static char *opened_during_fork;

/* As a handler does that wants a mutex, whose holder is opening a semaphore. */
static void wait_for_opener(void)
{
	if (opener)
		CHECK(!peer_do(opener, open_job, opened_during_fork, 0));
}

/* Before the shim is initialised, as one of the program's own libraries would. */
static void register_fork_handler(void)
{
	pthread_atfork(wait_for_opener, NULL, close_in_child);
}

static void (*const early)(void)
	__attribute__((section(".preinit_array"), used)) = register_fork_handler;

POSIX_TEST(fork_handlers_may_close_and_wait_for_an_open)
{
	pid_t child;

	closed_by_child = create(self->name, 0600, 0);
	opened_during_fork = self->name;
	opener = peer_start(PEER_THREAD);
	child = MUST(fork());
	if (!child)
		_exit(0);
	EXPECT_TRUE(child_succeeded(child));
}

static atomic_bool stop;
static atomic_long reopened;

static long reopen_until_stopped(void *name, int64_t unused)
{
	while (!stop) {
		sem_t *sem = api.open(name, 0);

		CHECK(sem != SEM_FAILED && !api.close(sem));
		reopened++;
	}
	return 0;
}

/* A fork copies the descriptors before the memory, so it too can lose one. */
POSIX_TEST(opening_again_works_after_the_descriptors_are_gone)
{
	static const struct timespec past;
	sem_t *sem = create(self->name, 0600, 0);

	for (int round = 0; round < 2; round++) {
		closefrom(STDERR_FILENO + 1);
		if (round)
			MUST(dup2(STDERR_FILENO, FD_SETSIZE / 2));
		ASSERT_EQ(sem, api.open(self->name, 0));
		EXPECT_EQ(ETIMEDOUT, ERROR_OF(api.timedwait(sem, &past)));
	}
}

static sem_t *posted_by_handler;

static void post_from_handler(int sig)
{
	MUST(api.post(posted_by_handler));
}

POSIX_TEST(a_handler_may_post_in_the_middle_of_other_calls)
{
	struct peer *peer = peer_start(PEER_THREAD);

	posted_by_handler = create(self->name, 0600, 0);
	signal(SIGALRM, post_from_handler);
	peer_begin(peer, reopen_until_stopped, self->name, 0);
	AWAIT(reopened);
	for (long i = scaled(30, 300, 30000); i; i--) {
		MUST(tgkill(getpid(), peer_tid(peer), SIGALRM));
		ASSERT_EQ(0, api.wait(posted_by_handler));
	}
	stop = true;
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(0, value_of(posted_by_handler));
}

struct counter {
	const char *name;
	long rounds;
	long total;
};

static long count_under_lock(void *what, int64_t worker)
{
	struct counter *counter = what;
	sem_t *sem = api.open(counter->name, O_CREAT, 0600, 1);

	CHECK(sem != SEM_FAILED);
	for (long i = 0; i < counter->rounds; i++) {
		long total;

		MUST(api.wait(sem));
		total = counter->total;
		if (i % 16 == 0)
			sched_yield();
		counter->total = total + 1;
		MUST(api.post(sem));
	}
	return api.close(sem);
}

POSIX_TEST(racing_creators_share_one_lock)
{
	struct counter *counter = shared_alloc(sizeof(*counter));

	*counter = (struct counter){ self->name, scaled(200, 2000, 200000), 0 };
	EXPECT_EQ(0, run_peers(PEER_PROCESS, WORKERS, count_under_lock, counter));
	EXPECT_EQ(WORKERS * counter->rounds, counter->total);
}

POSIX_TEST(unnamed_semaphores_work_beside_named_ones)
{
	sem_t *sem = shared_alloc(sizeof(*sem));
	struct peer *child = peer_start(PEER_PROCESS);

	create(self->name, 0600, 7);
	ASSERT_EQ(0, sem_init(sem, true, 0));
	EXPECT_EQ(EAGAIN, ERROR_OF(api.trywait(sem)));
	for (int call = 0; call < WAIT_CALLS; call++) {
		block(child, sem, call);
		ASSERT_EQ(0, api.post(sem));
		EXPECT_EQ(0, peer_result(child));
	}
	EXPECT_EQ(0, value_of(sem));
	EXPECT_EQ(EINVAL, ERROR_OF(api.close(sem)));
	EXPECT_EQ(0, sem_destroy(sem));
}

TEST_HARNESS_MAIN
