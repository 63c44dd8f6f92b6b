// SPDX-License-Identifier: GPL-2.0
/* Each way in which an object orders two threads, and the nearest ways in which it does not. */
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "checked.h"

static struct syncobj *sem(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_sem_open(&obj, NULL, SYNCOBJ_CREATE | flags, 0600, 0));
	return obj;
}

static struct syncobj *permit(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_sem_open(&obj, NULL, SYNCOBJ_CREATE | flags | SYNCOBJ_OWNED, 0600, 1));
	return obj;
}

static struct syncobj *two_permits(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_sem_open(&obj, NULL, SYNCOBJ_CREATE | flags | SYNCOBJ_OWNED, 0600, 2));
	return obj;
}

static struct syncobj *mesa(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_monitor_open(&obj, NULL, SYNCOBJ_CREATE | flags, 0600, 1));
	return obj;
}

static struct syncobj *rwlock(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_rwlock_open(&obj, NULL, SYNCOBJ_CREATE | flags, 0600));
	return obj;
}

static struct syncobj *queue(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_queue_open(&obj, NULL, SYNCOBJ_CREATE | flags, 0600, 1, 8));
	return obj;
}

static struct syncobj *long_queue(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_queue_open(&obj, NULL, SYNCOBJ_CREATE | flags, 0600, 4, 8));
	return obj;
}

static struct syncobj *in_place(unsigned int flags)
{
	return queue((flags & ~SYNCOBJ_ISOLATED) | SYNCOBJ_IN_PLACE);
}

static struct syncobj *event(unsigned int flags)
{
	struct syncobj *obj;

	MUST(syncobj_event_open(&obj, NULL, SYNCOBJ_CREATE | flags, 0600));
	return obj;
}

static struct syncobj *hoare(unsigned int flags)
{
	return mesa(flags | SYNCOBJ_HOARE);
}

static struct syncobj *auto_event(unsigned int flags)
{
	return event(flags | SYNCOBJ_AUTO_RESET);
}

static __thread struct syncobj_claim claimed;
static __thread uint32_t permit_held;
static __thread char buffer[8];
static __thread struct syncobj_msg empties[2];
static __thread struct syncobj *member;
static __thread uint64_t token;
static __thread void *reserved;

static int succeed(void *unused)
{
	return 0;
}

static int borrow_byte(struct syncobj *q)
{
	const void *msg;

	MUST(syncobj_queue_borrow(q, &msg, &claimed, FOREVER));
	return *(const char *)msg;
}

static int attach_member(struct syncobj *q, unsigned int side)
{
	return syncobj_from_fd(&member, fcntl(syncobj_fd(q), F_DUPFD_CLOEXEC, 0)) ?:
		       syncobj_queue_attach(member, side);
}

static int count_message(const void *msg, size_t len, void *unused)
{
	return 1;
}

/* A step that is one call on obj, with the result that it must have. */
#define STEP(name, result, call)              \
	static void name(struct syncobj *obj) \
	{                                     \
		CHECK((call) == (result));    \
	}

STEP(post, 0, syncobj_sem_post(obj, 1))
STEP(post_two, 0, syncobj_sem_post(obj, 2))
STEP(take, 0, syncobj_sem_wait(obj, 1, FOREVER))
STEP(take_two, 0, syncobj_sem_wait(obj, 2, FOREVER))
STEP(fail_to_take, -EAGAIN, syncobj_sem_wait(obj, 2, 0))
STEP(acquire, 0, syncobj_sem_acquire(obj, &permit_held, FOREVER))
STEP(inherit_permit, -EOWNERDEAD, syncobj_sem_acquire(obj, &permit_held, FOREVER))
STEP(release, 0, syncobj_sem_release(obj, permit_held))
STEP(see_a_unit, 1, syncobj_sem_value(obj))
STEP(enter, 0, syncobj_monitor_enter(obj, FOREVER))
STEP(enter_until, 0, syncobj_monitor_enter_until(obj, CLOCK_MONOTONIC, INT64_MAX))
STEP(inherit_monitor, -EOWNERDEAD, syncobj_monitor_enter(obj, FOREVER))
STEP(leave, 0, syncobj_monitor_leave(obj))
STEP(wait_for_signal, 0, syncobj_monitor_wait(obj, 0, FOREVER))
STEP(signal_one, 0, syncobj_monitor_signal(obj, 0))
STEP(signal_all, 0, syncobj_monitor_broadcast(obj, 0))
STEP(signal_leave, 0, syncobj_monitor_signal_leave(obj, 0))
STEP(lock_read, 0, syncobj_rwlock_read(obj, FOREVER))
STEP(lock_write, 0, syncobj_rwlock_write(obj, FOREVER))
STEP(read_after_death, -EOWNERDEAD, syncobj_rwlock_read(obj, FOREVER))
STEP(downgrade, 0, syncobj_rwlock_downgrade(obj))
STEP(unlock, 0, syncobj_rwlock_unlock(obj))
STEP(send_one, 0, syncobj_queue_send(obj, "m", 1, 0, FOREVER))
STEP(send_batch, 2, syncobj_queue_send_batch(obj, empties, 2, SYNCOBJ_FRONT, FOREVER))
STEP(receive, 1, syncobj_queue_recv(obj, buffer, sizeof(buffer), 0, FOREVER))
STEP(receive_batch, 2, syncobj_queue_recv_batch(obj, empties, 2, 0, FOREVER))
STEP(find_finished, -EPIPE, syncobj_queue_recv(obj, buffer, sizeof(buffer), 0, FOREVER))
STEP(claim, 1, syncobj_queue_claim(obj, buffer, sizeof(buffer), &claimed, FOREVER))
STEP(ack, 0, syncobj_queue_ack(obj, claimed.token))
STEP(unclaim, 0, syncobj_queue_unclaim(obj, claimed.token))
STEP(reserve, 0, syncobj_queue_reserve(obj, &reserved, &token, FOREVER) ?: (*(char *)reserved = 0))
STEP(commit, 0, syncobj_queue_commit(obj, token, 1, 0))
STEP(give_up_buffer, 0, syncobj_queue_cancel(obj, token))
STEP(borrow, 0, borrow_byte(obj))
STEP(attach_sender, 0, attach_member(obj, SYNCOBJ_WRITE))
STEP(attach_receiver, 0, attach_member(obj, SYNCOBJ_READ))
STEP(detach, 0, syncobj_close(member))
STEP(find_deserted, -ENOTCONN, syncobj_queue_recv(member, NULL, 0, 0, FOREVER))
STEP(visit, 1, syncobj_queue_for_each(obj, count_message, NULL, FOREVER))
STEP(shut_down, 0, syncobj_queue_shutdown(obj))
STEP(set, 0, syncobj_event_set(obj))
STEP(adopt, 0, syncobj_event_adopt(obj))
STEP(abandon, 0, syncobj_event_abandon(obj))
STEP(find_set, 0, syncobj_event_wait(obj, FOREVER))
STEP(find_abandoned, -EOWNERDEAD, syncobj_event_wait(obj, FOREVER))
STEP(once, 0, syncobj_once(obj, succeed, NULL, FOREVER))
STEP(block_at_once, 0, syncobj_set_waiting(obj, SYNCOBJ_BLOCK_AT_ONCE))

static void take_steps(const step_fn steps[], struct syncobj *obj)
{
	for (size_t i = 0; steps[i]; i++)
		steps[i](obj);
}

#define STEPS(name, ...)                                       \
	static void name(struct syncobj *obj)                  \
	{                                                      \
		const step_fn steps[] = { __VA_ARGS__, NULL }; \
		take_steps(steps, obj);                        \
	}

static void await_condition_waiter(struct syncobj *mon)
{
	AWAIT(state_of(mon).condition_waiters);
}

STEPS(enter_and_wait, enter, wait_for_signal)
STEPS(wait_and_leave, wait_for_signal, leave)
STEPS(enter_and_signal, enter, signal_one)
STEPS(visit_to_signal, enter, signal_one, leave)
STEPS(visit_to_broadcast, enter, signal_all, leave)
STEPS(visit_to_signal_leave, enter, signal_leave)
STEPS(signal_the_waiter, await_condition_waiter, enter, signal_one)
STEPS(signal_from_inner_level, await_condition_waiter, enter, enter, signal_leave)
STEPS(visit_monitor, enter, leave)
STEPS(enter_twice_leave_once, enter, enter, leave)
STEPS(write_and_downgrade, lock_write, downgrade)
STEPS(read_twice_unlock_once, lock_read, lock_read, unlock)
STEPS(send_and_claim, send_one, claim)
STEPS(claim_and_shut_down, send_one, claim, shut_down)
STEPS(send_two, send_one, send_one)
STEPS(await_desertion, attach_receiver, find_deserted)

/* The other thread's visit, which has to fall within one of the waits, sets the flag. */
static bool visited;

static void visit_during_wait(struct syncobj *mon)
{
	enter(mon);
	visited = true;
	leave(mon);
}

static void time_out_until_visited(struct syncobj *mon)
{
	enter(mon);
	while (!visited)
		CHECK(syncobj_monitor_wait(mon, 0, 5 * MS) == -ETIMEDOUT);
	visited = false;
}

/* With an event in front, which is set only for a wait for all. */
static void wait_for_two(struct syncobj *obj, uint32_t mode, bool all)
{
	struct syncobj_wait_item items[] = { { event(0) }, { obj, mode } };
	size_t index = 1;

	if (all)
		set(items[0].obj);
	MUST(all ? syncobj_wait_all(items, 2, FOREVER) :
		   syncobj_wait_any(items, 2, &index, FOREVER));
	CHECK(index == 1);
	MUST(syncobj_close(items[0].obj));
}

#define WAIT_STEP(name, mode, all)            \
	static void name(struct syncobj *obj) \
	{                                     \
		wait_for_two(obj, mode, all); \
	}

WAIT_STEP(any_take, SYNCOBJ_TAKE, false)
WAIT_STEP(any_read, SYNCOBJ_READ, false)
WAIT_STEP(any_write, SYNCOBJ_WRITE, false)
WAIT_STEP(all_take, SYNCOBJ_TAKE, true)
WAIT_STEP(all_write, SYNCOBJ_WRITE, true)

static void take_something_else(struct syncobj *obj)
{
	struct syncobj_wait_item items[] = { { sem(0) }, { obj } };
	size_t index;

	post(items[0].obj);
	MUST(syncobj_wait_any(items, 2, &index, FOREVER));
	CHECK(index == 0);
	MUST(syncobj_close(items[0].obj));
}

static void visit_another_monitor(struct syncobj *unused)
{
	struct syncobj *other = mesa(0);

	visit_monitor(other);
	MUST(syncobj_close(other));
}

/* A thread's holder, and its handle for the story's object. */
static __thread struct task {
	struct syncobj_holder *holder;
	struct syncobj *obj;
} task;

static void open_task(struct syncobj *obj, unsigned int flags)
{
	MUST(syncobj_holder_open(&task.holder, flags));
	MUST(syncobj_for_holder(&task.obj, obj, task.holder));
}

static void start_task(struct syncobj *obj)
{
	open_task(obj, 0);
}

static void start_inheritable_task(struct syncobj *obj)
{
	struct syncobj_holder *copy;

	open_task(obj, SYNCOBJ_INHERITABLE);
	MUST(syncobj_holder_from_fd(&copy, dup(syncobj_holder_fd(task.holder))));
	MUST(syncobj_holder_close(copy));
}

static void end_task(struct syncobj *unused)
{
	MUST(syncobj_close(task.obj));
	MUST(syncobj_holder_close(task.holder));
}

/* On a new stack: glibc passes cached stacks between threads under a lock that Helgrind misses. */
static void run_thread(void *(*start)(void *), void *arg)
{
	const size_t size = 2 << 20;
	void *stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	pthread_attr_t attr;
	pthread_t thread;

	CHECK(stack != MAP_FAILED && !pthread_attr_init(&attr));
	CHECK(!pthread_attr_setstack(&attr, stack, size));
	CHECK(!pthread_create(&thread, &attr, start, arg) && !pthread_join(thread, NULL));
	CHECK(!pthread_attr_destroy(&attr) && !munmap(stack, size));
}

/* The task takes these steps on a thread of its own, which then exits. */
#define TASK_STEPS(name, ...)                        \
	STEPS(name##_steps, __VA_ARGS__)             \
	static void *name##_thread(void *obj)        \
	{                                            \
		name##_steps(obj);                   \
		return NULL;                         \
	}                                            \
	static void name(struct syncobj *unused)     \
	{                                            \
		run_thread(name##_thread, task.obj); \
	}

static void wait_in_line(struct syncobj *obj, uint32_t mode)
{
	struct syncobj_wait_item item = { obj, mode };
	struct pollfd wait = { MUST(syncobj_wait_begin(&item)), POLLIN };

	CHECK(poll(&wait, 1, -1) == 1);
	MUST(syncobj_wait_end(wait.fd, NULL));
}

static void line_up(struct syncobj *obj)
{
	wait_in_line(obj, SYNCOBJ_TAKE);
}

/* On this thread, since Valgrind sees a lock in pthread_create() that would hide the race. */
static void line_up_to_read_here(struct syncobj *unused)
{
	wait_in_line(task.obj, SYNCOBJ_READ);
}

static void line_up_to_write(struct syncobj *obj)
{
	wait_in_line(obj, SYNCOBJ_WRITE);
}

TASK_STEPS(enter_away, enter)
TASK_STEPS(leave_away, leave)
TASK_STEPS(read_away, lock_read)
TASK_STEPS(unlock_away, unlock)
TASK_STEPS(line_up_away, line_up)
TASK_STEPS(line_up_to_write_away, line_up_to_write)
TASK_STEPS(read_to_write_away, unlock, lock_write)
STEP(read_here, 0, syncobj_rwlock_read(task.obj, FOREVER))
STEP(unlock_here, 0, syncobj_rwlock_unlock(task.obj))
STEPS(task_enters, start_task, enter_away)
STEPS(inheritable_task_enters, start_inheritable_task, enter_away)
STEPS(task_visits, task_enters, leave_away)
STEPS(task_leaves, leave_away, end_task)
STEPS(task_reads, start_task, read_away)
STEPS(task_unlocks, unlock_away, end_task)
STEPS(task_reads_then_writes, start_task, read_here, read_to_write_away)
STEPS(task_unlocks_here, unlock_here, end_task)
STEPS(task_lines_up, start_task, line_up_away)
STEPS(task_lines_up_to_read, start_task, line_up_to_read_here)
STEPS(task_lines_up_to_write, start_task, line_up_to_write_away)

/* The second thread's holder, which the first closes. */
static struct syncobj_holder *doomed;

static struct syncobj *sem_with_doomed_task(unsigned int flags)
{
	struct syncobj *obj = sem(flags);

	start_task(obj);
	doomed = task.holder;
	return obj;
}

STEP(cancel, 0, syncobj_holder_close(doomed))
STEP(find_cancelled, -ECANCELED, syncobj_sem_wait(task.obj, 1, FOREVER))
STEP(close_task_handle, 0, syncobj_close(task.obj))

const struct story correct_stories[] = {
	{ "post", sem, EITHER, NULL, post, take },
	{ "value", sem, AFTERWARDS, NULL, post, see_a_unit },
	{ "permit", permit, EITHER, acquire, release, acquire, release },
	{ "two permits", two_permits, EITHER, take_two, post_two, take_two, post_two },
	{ "monitor", mesa, EITHER, enter, leave, enter_until, leave },
	{ "into a wait", mesa, ASLEEP, enter, wait_and_leave, enter_and_signal, leave },
	{ "out of a wait", mesa, ASLEEP, NULL, visit_to_signal, enter_and_wait, leave },
	{ "a wait times out", mesa, ASLEEP, NULL, visit_during_wait, time_out_until_visited,
	  leave },
	{ "signal and leave", mesa, ASLEEP, NULL, visit_to_signal_leave, enter_and_wait, leave },
	{ "Hoare signal", hoare, ASLEEP, NULL, visit_to_signal, enter_and_wait, leave },
	{ "Hoare broadcast", hoare, ASLEEP, NULL, visit_to_broadcast, enter_and_wait, leave },
	{ "back to the signaller", hoare, UNPROMPTED, enter_and_wait, leave, signal_the_waiter,
	  leave },
	{ "back to an inner level", hoare, UNPROMPTED, enter_and_wait, leave,
	  signal_from_inner_level, leave },
	{ "writer, writer", rwlock, EITHER, lock_write, unlock, lock_write, unlock },
	{ "writer, reader", rwlock, EITHER, lock_write, unlock, lock_read, unlock },
	{ "reader, writer", rwlock, EITHER, lock_read, unlock, lock_write, unlock },
	{ "downgrade", rwlock, EITHER, lock_write, downgrade, lock_read, unlock },
	{ "message", queue, EITHER, NULL, send_one, receive },
	{ "batch", long_queue, EITHER, NULL, send_batch, receive_batch },
	{ "room", queue, EITHER, send_one, receive, send_one },
	{ "snapshot", queue, AFTERWARDS, NULL, send_one, visit },
	{ "claim", queue, EITHER, NULL, send_one, claim, ack },
	{ "unclaim", queue, EITHER, send_and_claim, unclaim, claim, ack },
	{ "room from an ack", queue, EITHER, send_and_claim, ack, send_one },
	{ "commit", in_place, EITHER, reserve, commit, borrow, ack },
	{ "room from a cancel", in_place, EITHER, reserve, give_up_buffer, reserve,
	  give_up_buffer },
	{ "the last sender", queue, EITHER, attach_sender, detach, await_desertion, detach },
	{ "shutdown", queue, EITHER, NULL, shut_down, find_finished },
	{ "the last ack", queue, EITHER, claim_and_shut_down, ack, find_finished },
	{ "event", event, EITHER, NULL, set, find_set },
	{ "auto-reset event", auto_event, EITHER, NULL, set, find_set },
	{ "abandon", event, EITHER, adopt, abandon, find_abandoned },
	{ "once", event, AFTERWARDS, NULL, once, once },
	{ "once, running", event, ASLEEP, adopt, set, once },
	{ "once, failed", event, EITHER, adopt, abandon, once },
	{ "any: semaphore", sem, EITHER, NULL, post, any_take },
	{ "any: message", queue, EITHER, NULL, send_one, any_read },
	{ "any: room", queue, EITHER, send_one, receive, any_write },
	{ "all: monitor", mesa, EITHER, all_take, leave, all_take, leave },
	{ "all: write lock", rwlock, EITHER, any_read, unlock, all_write, unlock },
	{ "death: permit", permit, EITHER, acquire, NULL, inherit_permit, release },
	{ "death: two permits", two_permits, ASLEEP, take_two, NULL, take_two, post_two },
	{ "death: monitor", mesa, EITHER, enter_twice_leave_once, NULL, inherit_monitor, leave },
	{ "death: writer", rwlock, EITHER, lock_write, NULL, read_after_death, unlock },
	{ "death: reader", rwlock, EITHER, lock_read, NULL, lock_write, unlock },
	{ "death: claimer", queue, EITHER, send_and_claim, NULL, claim, ack },
	{ "death: adopter", event, EITHER, adopt, NULL, find_abandoned },
	{ "holders", mesa, EITHER, task_enters, task_leaves, task_enters, task_leaves },
	{ "holder: write after read", rwlock, EITHER, task_reads_then_writes, task_unlocks_here,
	  lock_read, unlock },
	{ "holder closed: monitor", mesa, EITHER, task_enters, end_task, inherit_monitor, leave },
	{ "holder closed: inheritable", mesa, EITHER, inheritable_task_enters, end_task,
	  inherit_monitor, leave },
	{ "holder closed: reader", rwlock, EITHER, task_reads, end_task, lock_write, unlock },
	{ "holder closed: after a hand-off", mesa, EITHER, task_lines_up, end_task, inherit_monitor,
	  leave },
	{ "holder closed: its own call", sem_with_doomed_task, ASLEEP, NULL, cancel, find_cancelled,
	  close_task_handle },
	{ "in line: semaphore", sem, EITHER, NULL, post, line_up },
	{ "in line: monitor", mesa, EITHER, enter, leave, task_lines_up, task_leaves },
	{ "in line: writer", rwlock, EITHER, lock_read, unlock, task_lines_up_to_write,
	  task_unlocks },
	{}
};

const struct story racy_stories[] = {
	{ "two readers", rwlock, AFTERWARDS, lock_read, unlock, lock_read, unlock },
	{ "a nested reader", rwlock, AFTERWARDS, read_twice_unlock_once, unlock, lock_read,
	  unlock },
	{ "a downgraded writer", rwlock, AFTERWARDS, write_and_downgrade, unlock, lock_read,
	  unlock },
	{ "after leaving", mesa, AFTERWARDS, visit_monitor, NULL, enter, leave },
	{ "before entering", mesa, AFTERWARDS, enter, leave, NULL, visit_monitor },
	{ "another monitor", mesa, AFTERWARDS, enter, leave, visit_another_monitor },
	{ "after a post", sem, AFTERWARDS, post, NULL, take },
	{ "a failed try", sem, AFTERWARDS, NULL, post, fail_to_take },
	{ "the item not taken", sem, AFTERWARDS, NULL, post, take_something_else },
	{ "two senders", long_queue, AFTERWARDS, NULL, send_one, send_one },
	{ "two receivers", long_queue, AFTERWARDS, send_two, receive, receive },
	{ "two holders reading", rwlock, AFTERWARDS, task_reads, task_unlocks,
	  task_lines_up_to_read, task_unlocks },
	{ "after a holder has left", mesa, AFTERWARDS, task_visits, end_task, enter, leave },
	{}
};

/* The preload's semaphore is also a named object, so the two libraries must agree on it. */
static sem_t *posix_sem;

static struct syncobj *open_both_ways(unsigned int unused)
{
	struct syncobj *obj;
	char name[32];

	if (posix_sem)
		CHECK(!sem_close(posix_sem));
	snprintf(name, sizeof(name), "/checked.%d", getpid());
	posix_sem = sem_open(name, O_CREAT | O_EXCL, 0600, 0);
	CHECK(posix_sem != SEM_FAILED);
	MUST(syncobj_open(&obj, name, 0));
	CHECK(!sem_unlink(name));
	return obj;
}

STEP(posix_post, 0, sem_post(posix_sem))
STEP(posix_wait, 0, sem_wait(posix_sem))
STEP(posix_try, 0, sem_trywait(posix_sem))
STEP(posix_timed, 0, sem_timedwait(posix_sem, &(struct timespec){ time(NULL) + 3600 }))

const struct story posix_stories[] = {
	{ "sem_wait", open_both_ways, EITHER, NULL, posix_post, posix_wait },
	{ "sem_trywait", open_both_ways, AFTERWARDS, NULL, posix_post, posix_try },
	{ "sem_timedwait", open_both_ways, EITHER, NULL, posix_post, posix_timed },
	{ "from the library", open_both_ways, EITHER, NULL, post, posix_wait },
	{ "to the library", open_both_ways, EITHER, NULL, posix_post, take },
	{}
};

static void *set_up_and_post(void *obj)
{
	block_at_once(obj);
	post(obj);
	return NULL;
}

/* One handle, whose policy changes while it is in use. */
void close_under_the_waker(void)
{
	struct syncobj *obj = sem(0);
	pthread_t waker;

	CHECK(!pthread_create(&waker, NULL, set_up_and_post, obj));
	take(obj);
	MUST(syncobj_close(obj));
	CHECK(!pthread_join(waker, NULL));
}
