// SPDX-License-Identifier: GPL-2.0
/* What the kernel tells the module of a thread, and a server has to find out for itself. */
#include <pthread.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "for_holder.h"
#include "own_fixture.h"

/* No query follows the stop, since that would be what notices it. */
OWN_SERVER_TEST(stopped_sleeper_is_handed_nothing)
{
	const struct {
		struct syncobj *obj;
		job_fn take, give;
	} cases[] = {
		{ new_sem(SYNCOBJ_FIFO, 1), job_sem_wait, job_sem_post },
		{ new_monitor(0, 0), job_enter, job_leave },
		{ new_monitor(SYNCOBJ_FIFO, 0), job_enter, job_leave },
		{ new_rwlock(0), job_write, job_unlock },
		{ new_queue(SYNCOBJ_FIFO, 1, sizeof(int)), job_send, job_recv },
	};
	struct peer *stopped = peer_start(PEER_PROCESS), *next = peer_start(PEER_PROCESS);

	for (int i = 0; i < ARRAY_SIZE(cases); i++) {
		struct syncobj *obj = cases[i].obj;

		MUST(cases[i].take(obj, 1));
		peer_block(stopped, cases[i].take, obj, 1);
		peer_block(next, cases[i].take, obj, 1);
		peer_stop(stopped);
		MUST(cases[i].give(obj, 1));
		AWAIT(peer_done(next));
		peer_continue(stopped);
		MUST(peer_do(next, cases[i].give, obj, 1));
		EXPECT_EQ(0, peer_result(stopped));
	}
}

OWN_SERVER_TEST(stopped_sleeper_holds_up_nobody_behind_it)
{
	struct syncobj *rw = new_rwlock(0), *sem = new_sem(SYNCOBJ_FIFO, 1);
	struct peer *writer = peer_start(PEER_PROCESS), *greedy = peer_start(PEER_PROCESS);
	struct peer *reader = peer_start(PEER_PROCESS), *modest = peer_start(PEER_PROCESS);

	MUST(job_read(rw, 0));
	peer_block(writer, job_write, rw, 0);
	peer_block(reader, job_read, rw, 0);
	peer_block(greedy, job_sem_wait, sem, 2);
	peer_block(modest, job_sem_wait, sem, 1);
	peer_stop(writer);
	peer_stop(greedy);
	AWAIT(peer_done(reader) && peer_done(modest));
	EXPECT_EQ(0, peer_result(reader) ?: peer_result(modest));
}

OWN_SERVER_TEST(stopped_condition_waiter_does_not_take_the_monitor)
{
	struct syncobj *mon = new_monitor(SYNCOBJ_FIFO, 1);
	struct peer *waiter = peer_start(PEER_PROCESS);

	MUST(peer_do(waiter, job_enter, mon, 0));
	peer_block(waiter, job_wait, mon, 0);
	peer_stop(waiter);
	MUST(job_enter(mon, 0) ?: job_signal(mon, 0) ?: job_leave(mon, 0));
	EXPECT_EQ(0, job_enter_for(mon, 0) ?: job_leave(mon, 0));
	peer_continue(waiter);
	EXPECT_EQ(0, peer_result(waiter));
}

static struct syncobj *posted;
static atomic_int posts;
static sigjmp_buf escape;

static void post_from_handler(int sig)
{
	CHECK(!syncobj_sem_post(posted, 1));
	posts++;
}

#define LONG_MESSAGE (300 * 1000)

static long job_echo(void *q, int64_t count)
{
	static char sent[LONG_MESSAGE], received[LONG_MESSAGE];

	for (int i = 0; i < count; i++) {
		size_t length = i % 2 ? LONG_MESSAGE : 8;

		memset(sent, i, length);
		CHECK(!syncobj_queue_send(q, sent, length, 0, FOREVER));
		CHECK(syncobj_queue_recv(q, received, sizeof(received), 0, FOREVER) == length);
		CHECK(!memcmp(sent, received, length));
	}
	return 0;
}

/* Every step of a call is interrupted sooner or later, the parts of a long message included. */
OWN_SERVER_TEST(handler_calls_the_server_in_the_middle_of_a_call)
{
	const struct sigaction action = { .sa_handler = post_from_handler, .sa_flags = SA_RESTART };
	struct syncobj *q = new_queue(SYNCOBJ_ISOLATED, 2, LONG_MESSAGE);
	struct peer *caller = peer_start(PEER_THREAD);

	posted = new_sem(SYNCOBJ_ISOLATED, 0);
	MUST(sigaction(SIGALRM, &action, NULL));
	peer_begin(caller, job_echo, q, scaled(300, 3000, 100000));
	for (int i = 0; !peer_done(caller); i++) {
		MUST(tgkill(getpid(), peer_tid(caller), SIGALRM));
		AWAIT(posts > i);
	}
	EXPECT_EQ(posts, syncobj_sem_value(posted));
	EXPECT_EQ(0, state_of(q).value);
}

OWN_SERVER_TEST(handler_posts_what_its_thread_waits_for)
{
	const struct sigaction action = { .sa_handler = post_from_handler, .sa_flags = SA_RESTART };
	struct peer *waiter = peer_start(PEER_THREAD);

	posted = new_sem(0, 0);
	MUST(sigaction(SIGALRM, &action, NULL));
	peer_block(waiter, job_sem_wait, posted, 1);
	MUST(tgkill(getpid(), peer_tid(waiter), SIGALRM));
	EXPECT_EQ(0, peer_result(waiter));
	EXPECT_EQ(0, syncobj_sem_value(posted));
}

static void jump_out(int sig)
{
	siglongjmp(escape, 1);
}

static long job_wait_until_jump(void *sem, int64_t unused)
{
	return sigsetjmp(escape, 1) ? -ECANCELED : job_sem_wait(sem, 1);
}

OWN_SERVER_TEST(wait_that_was_jumped_out_of_takes_nothing)
{
	struct syncobj *sem = new_sem(SYNCOBJ_FIFO, 0);
	struct peer *waiter = peer_start(PEER_THREAD);

	signal(SIGALRM, jump_out);
	for (int i = 0; i < 40; i++) {
		peer_block(waiter, job_wait_until_jump, sem, 0);
		MUST(tgkill(getpid(), peer_tid(waiter), SIGALRM));
		ASSERT_EQ(-ECANCELED, peer_result(waiter));
		MUST(job_sem_post(sem, 1));
		ASSERT_EQ(0, syncobj_sem_wait(sem, 1, 0));
	}
	EXPECT_EQ(0, peer_do(waiter, job_sem_post, sem, 1));
}

static struct syncobj *by_thread, *by_holder;

/* The child has a copy of every descriptor, and outlasts the program. */
static void *hold_fork_and_exec(void *unused)
{
	MUST(syncobj_monitor_enter(by_thread, 0));
	MUST(syncobj_monitor_enter(handle_for(open_holder(0), by_holder), 0));
	if (!fork_tied())
		_exit(pause());
	MUST(raise(SIGSTOP));
	MUST(execlp("sleep", "sleep", "999", NULL));
	return NULL;
}

static long job_exec_in_thread(void *unused, int64_t unused_too)
{
	pthread_t thread;

	CHECK(!pthread_create(&thread, NULL, hold_fork_and_exec, NULL));
	return pause();
}

static void expect_exec_is_a_death(struct __test_metadata *_metadata)
{
	struct peer *owner, *first = peer_start(PEER_THREAD), *second = peer_start(PEER_THREAD);
	int status;

	by_thread = new_monitor(0, 0);
	by_holder = new_monitor(0, 0);
	owner = peer_start(PEER_PROCESS);
	peer_begin(owner, job_exec_in_thread, NULL, 0);
	ASSERT_EQ(peer_tid(owner), waitpid(peer_tid(owner), &status, WUNTRACED));
	peer_block(first, job_enter, by_thread, 0);
	peer_block(second, job_enter, by_holder, 0);
	MUST(kill(peer_tid(owner), SIGCONT));
	AWAIT(peer_done(first) && peer_done(second));
	EXPECT_EQ(-EOWNERDEAD, peer_result(first));
	EXPECT_EQ(-EOWNERDEAD, peer_result(second));
	peer_kill(owner);
}

OWN_SERVER_TEST(exec_by_a_second_thread_is_a_death)
{
	expect_exec_is_a_death(_metadata);
}

static long job_enter_for_holder(void *mon, int64_t unused)
{
	return syncobj_monitor_enter(handle_for(open_holder(0), mon), 0);
}

OWN_SERVER_TEST(deaths_are_heard_without_inotify)
{
	struct syncobj *mon;
	struct peer *owner;

	if (!become_root_of_namespace())
		SKIP(return, "needs a user namespace");
	write_setting("/proc/sys/user/max_inotify_instances", "0");
	expect_exec_is_a_death(_metadata);
	mon = new_monitor(0, 0);
	owner = peer_start(PEER_PROCESS);
	MUST(peer_do(owner, job_enter_for_holder, mon, 0));
	peer_kill(owner);
	EXPECT_EQ(-EOWNERDEAD, syncobj_monitor_enter(mon, 0));
}

static long job_hold_and_close_everything(void *mon, int64_t for_holder)
{
	long ret = for_holder ? job_enter_for_holder(mon, 0) : job_enter(mon, 0);

	closefrom(STDERR_FILENO + 1);
	return ret;
}

OWN_SERVER_TEST(closing_every_descriptor_is_no_death)
{
	for (int for_holder = 0; for_holder <= 1; for_holder++) {
		struct syncobj *mon = new_monitor(0, 0);
		struct peer *owner = peer_start(PEER_PROCESS);

		MUST(peer_do(owner, job_hold_and_close_everything, mon, for_holder));
		EXPECT_EQ(-EAGAIN, syncobj_monitor_enter(mon, 0));
		peer_kill(owner);
		EXPECT_EQ(-EOWNERDEAD, syncobj_monitor_enter(mon, 0));
	}
}

static int mailboxes_of(pid_t pid)
{
	char path[64], line[256];
	int count = 0;
	FILE *maps;

	snprintf(path, sizeof(path), "/proc/%d/maps", pid);
	maps = fopen(path, "re");
	CHECK(maps);
	while (fgets(line, sizeof(line), maps))
		count += !!strstr(line, "syncobj-mailbox");
	fclose(maps);
	return count;
}

static long job_query(void *obj, int64_t unused)
{
	return state_of(obj).value;
}

OWN_SERVER_TEST(threads_and_processes_that_come_and_go_leave_no_mailboxes)
{
	struct syncobj *sem = new_sem(0, 0);
	pid_t server = server_pid();

	for (int i = 0; i < 100; i++)
		ASSERT_EQ(0, run_peers(i % 2 ? PEER_THREAD : PEER_PROCESS, 1, job_query, sem));
	EXPECT_EQ(2, mailboxes_of(getpid()));
	AWAIT(mailboxes_of(server) == 1);
}

TEST_HARNESS_MAIN
