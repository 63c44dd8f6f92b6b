// SPDX-License-Identifier: GPL-2.0
/*
 * The server is a kernel with one CPU and no preemption: a thread runs the module's code only
 * while it holds the big lock, and gives that up only where the kernel may sleep. So spinlocks
 * have nothing to exclude, and whenever the lock is dropped, every RCU reader has finished.
 */
#include <linux/slab.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <pthread.h>
#include <sched.h>
#include <sys/eventfd.h>

#include "remote/wire.h"

/* How long one thread may keep others waiting, give or take a step of its work. */
#define SLICE_NS   NSEC_PER_MSEC
#define MAX_YIELDS 64

__thread struct task_struct *current;
u64 big_lock_turns;
struct workqueue_struct system_wq = { LIST_HEAD_INIT(system_wq.works) };

static pthread_mutex_t lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
static atomic_t contenders;
static ktime_t contended_since;
static bool resched_forbidden;
static struct rcu_head *callbacks;
static LIST_HEAD(to_wake);

void big_lock(void)
{
	if (pthread_mutex_trylock(&lock)) {
		__sync_add_and_fetch(&contenders.counter, 1);
		pthread_mutex_lock(&lock);
		__sync_sub_and_fetch(&contenders.counter, 1);
	}
	WRITE_ONCE(big_lock_turns, big_lock_turns + 1);
	contended_since = 0;
}

void call_rcu(struct rcu_head *head, rcu_callback_t callback)
{
	head->callback = callback;
	head->next = callbacks;
	callbacks = head;
}

void rcu_barrier(void)
{
	bool before = forbid_resched(true);

	while (callbacks) {
		struct rcu_head *head = callbacks;

		callbacks = head->next;
		if (head->callback)
			head->callback(head);
		else
			kfree(head->memory);
	}
	forbid_resched(before);
}

/* Wake-ups come last, so that the woken do not arrive only to wait for the lock. */
void big_unlock(void)
{
	rcu_barrier();
	while (!list_empty(&to_wake)) {
		struct task_struct *task = list_first_entry(&to_wake, struct task_struct, to_wake);

		list_del_init(&task->to_wake);
		so_bell_ring(task->bell);
		put_task_struct(task);
	}
	pthread_mutex_unlock(&lock);
}

void wake_up_process(struct task_struct *task)
{
	if (list_empty(&task->to_wake))
		list_add_tail(&get_task_struct(task)->to_wake, &to_wake);
}

/* Before looking at what the client may have changed. */
void prepare_to_sleep(void)
{
	current->armed = so_bell_arm(current->bell);
}

/* Returns after a wake-up, news from the client or its death; or earlier. */
void schedule_until(ktime_t deadline, clockid_t clock)
{
	const struct timespec until = { deadline / NSEC_PER_SEC, deadline % NSEC_PER_SEC };

	big_unlock();
	so_bell_wait(current->bell, current->armed, deadline == KTIME_MAX ? NULL : &until, clock);
	big_lock();
}

/* Return: the setting before. */
bool forbid_resched(bool forbidden)
{
	swap(resched_forbidden, forbidden);
	return forbidden;
}

bool need_resched(void)
{
	if (resched_forbidden || !atomic_read(&contenders))
		return false;
	contended_since = contended_since ?: ktime_get();
	return ktime_get() - contended_since > SLICE_NS;
}

/* The mutex is not fair, so this waits a little for someone else to have taken it. */
void cond_resched(void)
{
	u64 turn = big_lock_turns;

	if (!need_resched())
		return;
	big_unlock();
	for (int i = 0; i < MAX_YIELDS && READ_ONCE(big_lock_turns) == turn; i++)
		sched_yield();
	big_lock();
}

void wake_up_poll(wait_queue_head_t *queue, unsigned long events)
{
	wait_queue_entry_t *entry;

	list_for_each_entry(entry, queue, node) {
		if (entry->func)
			entry->func(entry, 0, 0, (void *)events);
		else
			wake_up_process(entry->task);
	}
}

void rt_mutex_init(struct rt_mutex *mutex)
{
	mutex->held = false;
	init_waitqueue_head(&mutex->waiters);
}

bool rt_mutex_trylock(struct rt_mutex *mutex)
{
	bool was_held = mutex->held;

	mutex->held = true;
	return !was_held;
}

void rt_mutex_lock(struct rt_mutex *mutex)
{
	/* A dead client's bell no longer sleeps, so this must not keep the big lock. */
	while (rt_mutex_lock_killable(mutex)) {
		big_unlock();
		sched_yield();
		big_lock();
	}
}

int rt_mutex_lock_killable(struct rt_mutex *mutex)
{
	return wait_event_unless(mutex->waiters, rt_mutex_trylock(mutex),
				 fatal_signal_pending(current));
}

void rt_mutex_unlock(struct rt_mutex *mutex)
{
	mutex->held = false;
	wake_up_all(&mutex->waiters);
}

struct workqueue_struct *workqueue_init(void)
{
	system_wq.wakeup = eventfd(0, EFD_NONBLOCK);
	return system_wq.wakeup < 0 ? NULL : &system_wq;
}

void wake_main_thread(void)
{
	eventfd_write(system_wq.wakeup, 1);
}

void queue_work(struct workqueue_struct *queue, struct work_struct *work)
{
	if (list_empty(&queue->works))
		wake_main_thread();
	list_add_tail(&work->node, &queue->works);
}

/* Return: whether there is more. */
bool run_one_work(void)
{
	struct work_struct *work = list_first_entry_or_null(&system_wq.works, struct work_struct,
							    node);

	if (work) {
		list_del_init(&work->node);
		work->func(work);
	}
	return !list_empty(&system_wq.works);
}
