// SPDX-License-Identifier: GPL-2.0
/* What the kernel tells the module of a thread, and a server has to find out for itself. */
#include <linux/futex.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "chance.h"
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

static void jump_out_of(job_fn wait, struct peer *peer, struct syncobj *obj)
{
	signal(SIGALRM, jump_out);
	peer_block(peer, wait, obj, 0);
	MUST(tgkill(getpid(), peer_tid(peer), SIGALRM));
	CHECK(peer_result(peer) == -ECANCELED);
}

OWN_SERVER_TEST(wait_that_was_jumped_out_of_takes_nothing)
{
	struct syncobj *sem = new_sem(SYNCOBJ_FIFO, 0);
	struct peer *waiter = peer_start(PEER_THREAD);

	for (int i = 0; i < 40; i++) {
		jump_out_of(job_wait_until_jump, waiter, sem);
		MUST(job_sem_post(sem, 1));
		ASSERT_EQ(0, syncobj_sem_wait(sem, 1, 0));
	}
	EXPECT_EQ(0, peer_do(waiter, job_sem_post, sem, 1));
}

static long job_enter_until_jump(void *mon, int64_t unused)
{
	return sigsetjmp(escape, 1) ? -ECANCELED : job_enter(mon, 0);
}

OWN_SERVER_TEST(wait_that_was_jumped_out_of_closes_no_cycle_and_keeps_no_name)
{
	struct syncobj *first = new_monitor(0, 0), *second = new_monitor(0, 0), *sem;
	struct peer *jumper = peer_start(PEER_THREAD);

	MUST(job_enter(first, 0) ?: peer_do(jumper, job_enter, second, 0));
	jump_out_of(job_enter_until_jump, jumper, first);
	EXPECT_EQ(-ETIMEDOUT, syncobj_monitor_enter(second, 20 * MS));

	MUST(syncobj_sem_open(&sem, "sem", SYNCOBJ_CREATE, 0600, 0));
	jump_out_of(job_wait_until_jump, jumper, sem);
	MUST(syncobj_close(sem));
	AWAIT(job_count_charged(NULL, 0) == 2);
}

static void do_nothing(int sig)
{
}

/* A thread has its signals blocked while it joins, which a stopped server draws out. */
OWN_SERVER_TEST(signal_that_comes_before_the_sleep_ends_the_wait)
{
	struct syncobj *sem = new_sem(SYNCOBJ_ISOLATED, 0);
	struct peer *waiter = peer_start(PEER_THREAD);
	pid_t server = server_pid();

	MUST(sigaction(SIGALRM, &(struct sigaction){ .sa_handler = do_nothing }, NULL));
	MUST(kill(server, SIGSTOP));
	AWAIT(task_state(server) == 'T');
	peer_begin(waiter, job_sem_wait, sem, 1);
	AWAIT(is_in_system_call(peer_tid(waiter), SYS_ppoll));
	MUST(tgkill(getpid(), peer_tid(waiter), SIGALRM));
	MUST(kill(server, SIGCONT));
	AWAIT(peer_done(waiter));
	EXPECT_EQ(-EINTR, peer_result(waiter));
}

/* As a handler does that has interrupted the locking of a robust mutex. */
static long job_post_amid_a_change(void *sem, int64_t unused)
{
	struct robust_list_head *head, before;
	struct robust_list pending;
	size_t size;

	MUST(syscall(SYS_get_robust_list, 0, &head, &size));
	head->list_op_pending = &pending;
	before = *head;
	MUST(syncobj_sem_post(sem, 1));
	CHECK(!memcmp(&before, head, sizeof(before)));
	head->list_op_pending = NULL;
	return 0;
}

OWN_SERVER_TEST(handlers_first_call_leaves_the_robust_list_alone)
{
	struct syncobj *sem = new_sem(SYNCOBJ_ISOLATED, 0), *mon = new_monitor(0, 0);

	for (enum peer_type type = PEER_PROCESS; type <= PEER_THREAD; type++) {
		struct peer *peer = peer_start(type);

		ASSERT_EQ(0, peer_do(peer, job_post_amid_a_change, sem, 0));
		MUST(peer_do(peer, job_enter, mon, 0));
		EXPECT_EQ(-EAGAIN, job_enter_for(mon, 0));
		peer_exit(peer);
		EXPECT_EQ(-EOWNERDEAD, job_enter_for(mon, 0));
		MUST(syncobj_repaired(mon) ?: job_leave(mon, 0));
	}
	EXPECT_EQ(2, syncobj_sem_value(sem));
}

#define BATCH	 16
#define BIG_SIZE (1 << 20)

/* A victim's messages are all zeroes, and the survivor's are numbered from 1. */
static long job_send_big(void *q, int64_t numbered)
{
	static long message[BIG_SIZE / sizeof(long)];
	struct syncobj_msg batch[BATCH];

	for (int i = 0; i < BATCH; i++)
		batch[i] = (struct syncobj_msg){ message, .len = sizeof(message) };
	while (!numbered)
		MUST(syncobj_queue_send_batch(q, batch, BATCH, 0, FOREVER));
	for (message[0] = 1; !syncobj_queue_send(q, message, sizeof(long), 0, FOREVER);)
		message[0]++;
	return 0;
}

static long job_check_order(void *q, int64_t unused)
{
	static long message[BIG_SIZE / sizeof(long)];

	for (long next = 1; syncobj_queue_recv(q, message, sizeof(message), 0, FOREVER) > 0;) {
		if (message[0] && message[0] != next++)
			return -EPROTO;
	}
	return 0;
}

/* The server gives way to other threads in a long copy, and must keep the dead one's end. */
OWN_SERVER_TEST(sender_that_is_killed_in_mid_call_disturbs_no_other)
{
	struct syncobj *q = new_queue(SYNCOBJ_FIFO, 2 * BATCH, BIG_SIZE);
	struct peer *survivor = peer_start(PEER_PROCESS), *receiver = peer_start(PEER_PROCESS);

	chance_start();
	peer_begin(survivor, job_send_big, q, true);
	peer_begin(receiver, job_check_order, q, 0);
	for (int i = scaled(150, 600, 20000); i && !peer_done(receiver); i--) {
		struct peer *victim = peer_start(PEER_PROCESS);

		peer_begin(victim, job_send_big, q, false);
		usleep(below(30000));
		peer_kill(victim);
	}
	MUST(syncobj_queue_shutdown(q));
	EXPECT_EQ(0, peer_result(receiver));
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
