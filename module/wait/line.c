// SPDX-License-Identifier: GPL-2.0
/*
 * Who waits at an object, and whose turn it is.
 *
 * Every visit to an object is so_lock(), a change, so_unlock(). Locking shuts
 * the fast path and takes back what dead threads hold. Unlocking serves whoever
 * can now proceed, and restores two invariants for those who cannot:
 *
 * 1. A sleeper routes its waker through the kernel. The word that would satisfy
 *    it carries a routing bit, so the change and the wake-up happen in one
 *    ioctl, and no process can die between them.
 *
 *	sleeper				waker
 *	  shut the word			  compare-and-swap the word:
 *	  find it unavailable		    succeeds before the shut, and is seen;
 *	  queue				    or fails, and
 *	  open it with WAKE		  ioctl: lock, change, serve
 *
 * 2. Someone always watches. Either the object watches the owners who keep its
 *    sleepers waiting, or a waiter has been woken and will come through
 *    so_unlock() again, whether it then takes the object, sleeps or gives up.
 *    While it is on its way, the line needs no routing bit either.
 *
 * A sleeper is always inside the kernel, since a stop or a handler takes it out
 * of the line first. The exceptions are condition waiters (see condition.c), and the
 * waits of event loops, which are only ever served by hand-off.
 */
#include <linux/sched/signal.h>
#include <linux/sched/task.h>

#include "boost.h"
#include "line.h"
#include "object/word.h"
#include "owner/reap.h"
#include "owner/watch.h"
#include "trace.h"
#include "undo.h"

/* How long running threads may overtake the head of a line. */
#define HANDOFF_TIMEOUT_NS NSEC_PER_MSEC

/* Bounds the walk in serve_line(); each woken waiter goes on to wake more. */
#define MAX_WAKE 16

/* Bound the work of so_boost_apply(). The rest is left to the threads themselves. */
#define MAX_LOWERED 16
#define MAX_STEPS   1024

/* Wake-ups that are made once the lock is dropped, so that the first do not arrive to spin on it. */
struct wake_batch {
	unsigned int count;
	struct task_struct *tasks[MAX_WAKE];
};

static void enqueue_after(struct so_waiter *waiter, struct so_line *line, struct list_head *prev)
{
	list_add(&waiter->node, prev);
	waiter->line = line;
	waiter->prio = READ_ONCE(waiter->wait->prio);
	line->count++;
	line->nr_rt += waiter->prio < MAX_RT_PRIO;
	line->nr_multi_unit += waiter->req.units > 1;
}

/* Queue a waiter, or move it, to the end of a line whatever its priority. */
void so_enqueue_last(struct so_waiter *waiter, struct so_line *line)
{
	so_dequeue(waiter);
	waiter->by_prio = false;
	enqueue_after(waiter, line, line->waiters.prev);
}

/* Queue a waiter, or move it, by real-time priority and then arrival. */
void so_enqueue(struct so_waiter *waiter, struct so_line *line)
{
	int prio = READ_ONCE(waiter->wait->prio);
	struct so_waiter *other;

	so_dequeue(waiter);
	waiter->by_prio = true;
	if (!line->count || list_last_entry(&line->waiters, struct so_waiter, node)->prio <= prio)
		return enqueue_after(waiter, line, line->waiters.prev);
	list_for_each_entry(other, &line->waiters, node) {
		if (other->prio > prio)
			break;
	}
	enqueue_after(waiter, line, other->node.prev);
}

/* After the priority of a waiter's thread has changed. */
void so_requeue(struct so_waiter *waiter)
{
	struct list_head *prev = waiter->node.prev;
	struct so_line *line = waiter->line;

	if (!line || waiter->prio == waiter->wait->prio)
		return;
	if (waiter->by_prio)
		return so_enqueue(waiter, line);
	so_dequeue(waiter);
	enqueue_after(waiter, line, prev);
}

void so_dequeue(struct so_waiter *waiter)
{
	struct so_line *line = waiter->line;

	lockdep_assert_held(&waiter->obj->lock);
	if (!line)
		return;
	list_del(&waiter->node);
	line->count--;
	line->nr_rt -= waiter->prio < MAX_RT_PRIO;
	line->nr_multi_unit -= waiter->req.units > 1;
	waiter->line = NULL;
}

/* A waiter that is served elsewhere, or dying, is only waiting to be dequeued. */
bool so_waiter_gone(struct so_waiter *waiter)
{
	struct so_wait *wait = waiter->wait;

	if (so_wait_decided(wait) || so_wait_cancelled(wait))
		return true;
	return !wait->pollers &&
	       (fatal_signal_pending(wait->task) || (READ_ONCE(wait->task->flags) & PF_EXITING) ||
		(wait->thread && READ_ONCE(wait->thread->owner.dead)));
}

/*
 * Or else many waiters that are killed together would be stepped over again and
 * again. One that is swept still makes a visit on its way out.
 */
static bool sweep(struct so_waiter *waiter)
{
	if (!so_waiter_gone(waiter))
		return false;
	so_dequeue(waiter);
	return true;
}

/* This sweeps, so it may not be called while walking the same line. */
struct so_waiter *so_line_first(struct so_line *line)
{
	struct so_waiter *waiter, *next;

	list_for_each_entry_safe(waiter, next, &line->waiters, node) {
		if (!sweep(waiter))
			return waiter;
	}
	return NULL;
}

static bool always_hands_off(struct so_object *obj, unsigned int line)
{
	return (obj->shape.flags & SYNCOBJ_FIFO) || (obj->kind->handoff_lines & BIT(line));
}

static bool has_turn(struct so_waiter *waiter)
{
	struct so_object *obj = waiter->obj;
	struct so_waiter *head = so_line_first(&obj->lines[waiter->req.line]);

	if (!head || head == waiter || READ_ONCE(waiter->wait->prio) < head->prio)
		return true;
	return !head->handoff_set && !always_hands_off(obj, waiter->req.line);
}

/* Return: 0 if the waiter may be served now, -EAGAIN, or the error it ends with. */
int so_may_take(struct so_waiter *waiter)
{
	s64 available = waiter->obj->kind->available(waiter);

	if (available < 0)
		return available;
	if (available < waiter->req.units)
		return -EAGAIN;
	return available == SO_REENTRY || waiter->req.takes_nothing || has_turn(waiter) ? 0 :
											  -EAGAIN;
}

/**
 * so_grant() - end a wait in favour of one of its waiters
 * @waiter: its object is locked, and available unless @err is set
 * @err: 0, or the error to end the wait with
 *
 * Return: false if the wait had already ended.
 */
bool so_grant(struct so_waiter *waiter, int err)
{
	struct so_wait *wait = waiter->wait;

	if (!so_wait_decide(wait, waiter - wait->waiters))
		return false;
	so_dequeue(waiter);
	wait->result = err || waiter->req.takes_nothing ? err : waiter->obj->kind->take(waiter);
	return true;
}

static void count_wake(struct so_waiter *waiter)
{
	trace_syncobj_wake(waiter->obj, waiter->wait->task, waiter->req.role);
	waiter->obj->counters.wakeups++;
}

/* so_grant(), for another thread. */
bool so_hand_off(struct so_waiter *waiter, int err)
{
	if (!so_grant(waiter, err))
		return false;
	waiter->obj->counters.handoffs += !err;
	if (!waiter->woken)
		count_wake(waiter);
	so_wait_wake(waiter->wait);
	return true;
}

static void wake_waiter(struct so_waiter *waiter)
{
	if (waiter->woken)
		return;
	/* Nobody would come. This is only ever asked of it to have the owners looked at again. */
	if (unlikely(waiter->wait->pollers))
		return so_visit_later(waiter->obj);
	count_wake(waiter);
	WRITE_ONCE(waiter->woken, true);
	so_wait_wake(waiter->wait);
}

static void wake_waiter_later(struct so_waiter *waiter, struct wake_batch *batch)
{
	count_wake(waiter);
	WRITE_ONCE(waiter->woken, true);
	so_wait_mark_woken(waiter->wait);
	batch->tasks[batch->count++] = get_task_struct(waiter->wait->task);
}

/* The waiters count as on their way, so the caller must not be preempted by the first. */
static void unlock_and_wake(struct so_object *obj, struct wake_batch *batch) __releases(&obj->lock)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_disable();
	spin_unlock(&obj->lock);
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_disable();
	for (unsigned int i = 0; i < batch->count; i++)
		wake_up_process(batch->tasks[i]);
	preempt_enable();
	while (batch->count)
		put_task_struct(batch->tasks[--batch->count]);
}

/*
 * The head's timeout starts to run when it could be served. One that wants many
 * units may never see them all free, so for it a release that leaves it no better
 * off than the one before counts too.
 *
 * It runs out only for a head that has tried and lost. Handing the object to one
 * that is still waiting for a CPU would make everyone else wait for that too.
 */
static void check_handoff(struct so_waiter *head, s64 available)
{
	if (head->passed_at)
		head->handoff_set = ktime_get() - head->passed_at > HANDOFF_TIMEOUT_NS;
	else if (available >= head->req.units ||
		 (head->req.units > 1 && head->obj->gained && available <= head->seen))
		head->passed_at = ktime_get();
	if (head->obj->gained)
		head->seen = available;
}

/* Return: the routing bits that the waiters who are left need. */
static u32 serve_line(struct so_object *obj, unsigned int line, struct wake_batch *batch)
{
	bool handoff = always_hands_off(obj, line);
	struct so_waiter *waiter, *next;
	unsigned int nr_woken = 0;
	s64 promised = 0;

	list_for_each_entry_safe(waiter, next, &obj->lines[line].waiters, node) {
		s64 available;

		if (sweep(waiter))
			continue;
		available = obj->kind->available(waiter);
		if (available < 0) {
			so_hand_off(waiter, available);
			continue;
		}
		if (!handoff && !nr_woken && !waiter->woken && !waiter->wait->pollers)
			check_handoff(waiter, available);
		if (waiter->signalled && !waiter->woken && available && !handoff &&
		    !obj->lines[line].nr_rt) {
			waiter->signalled = false;
			wake_waiter_later(waiter, batch);
			if (++nr_woken == MAX_WAKE)
				break;
			continue;
		}
		if (available < promised + waiter->req.units) {
			if (handoff || waiter->handoff_set)
				return SYNCOBJ_WORD_ROUTED;
			return nr_woken || waiter->woken ? 0 : SYNCOBJ_WORD_WAKE;
		}
		if (handoff || waiter->handoff_set) {
			so_hand_off(waiter, 0);
			continue;
		}
		wake_waiter(waiter);
		promised += waiter->req.units;
		if (++nr_woken == MAX_WAKE)
			break;
	}
	return 0;
}

static void serve_observers(struct so_object *obj, u32 *routing)
{
	struct so_waiter *waiter, *next;

	list_for_each_entry_safe(waiter, next, &obj->observers.waiters, node) {
		int err;

		if (sweep(waiter) || waiter->woken)
			continue;
		err = so_may_take(waiter);
		if (err == -EAGAIN)
			routing[waiter->req.line] |= SYNCOBJ_WORD_WAKE;
		else if (waiter->wait->all)
			wake_waiter(waiter);
		else
			so_hand_off(waiter, err);
	}
}

/*
 * An edge-triggered poller must hear of every change, including those that make
 * the object unready, so no fast path stays open while there is one.
 */
static void serve_pollers(struct so_object *obj, u32 *routing)
{
	__poll_t ready = obj->kind->poll(obj, NULL);
	__poll_t news = ready & (~obj->polled | obj->gained);

	obj->polled = ready;
	if (news)
		wake_up_poll(&obj->pollers, news);
	for (int i = 0; i < obj->kind->nr_lines; i++)
		routing[i] = SYNCOBJ_WORD_ROUTED;
}

/*
 * An owner went away before it could be watched. Starting over here would be a
 * loop that a peer could keep up, so the sleepers are sent to look for themselves.
 */
static void wake_top_waiters(struct so_object *obj)
{
	struct so_waiter *waiter;

	for (int i = 0; i < obj->kind->nr_lines; i++) {
		waiter = so_line_first(&obj->lines[i]);
		if (waiter)
			wake_waiter(waiter);
	}
	waiter = so_line_first(&obj->observers);
	if (waiter)
		wake_waiter(waiter);
	wake_up_all(&obj->pollers);
}

/* Begin a visit to an object. */
void so_lock(struct so_object *obj) __acquires(&obj->lock)
{
	spin_lock(&obj->lock);
	obj->kind->shut(obj);
}

static struct so_waiter *more_urgent(struct so_line *line, struct so_waiter *best, int *best_prio)
{
	struct so_waiter *waiter = NULL;

	so_for_each_rt_waiter(waiter, line)
	{
		int prio = so_waiter_prio(waiter);

		if (prio < *best_prio && !so_waiter_gone(waiter)) {
			*best_prio = prio;
			best = waiter;
		}
	}
	return best;
}

static struct so_waiter *find_rt_sleeper(struct so_object *obj)
{
	int prio = MAX_RT_PRIO;
	struct so_waiter *top = more_urgent(&obj->observers, NULL, &prio);

	for (int i = 0; i < obj->kind->nr_lines; i++)
		top = more_urgent(&obj->lines[i], top, &prio);
	if (!top && obj->kind->rt_bystander)
		top = obj->kind->rt_bystander(obj);
	return top;
}

/* An event loop's wait has no thread to make a visit, and cannot be woken under a raw lock. */
static struct so_waiter *thread_at_head(struct so_line *line)
{
	struct so_waiter *head = list_first_entry_or_null(&line->waiters, struct so_waiter, node);

	return head && !head->wait->pollers && !so_waiter_gone(head) ? head : NULL;
}

static struct so_waiter *find_any_sleeper(struct so_object *obj)
{
	for (int i = 0; i < obj->kind->nr_lines; i++) {
		struct so_waiter *head = thread_at_head(&obj->lines[i]);

		if (head)
			return head;
	}
	return thread_at_head(&obj->observers);
}

/* A waiter leaves its line only during a visit, so @obj->lookout never outlasts its wait. */
static void choose_lookout(struct so_object *obj)
{
	struct so_waiter *top = find_rt_sleeper(obj);
	struct so_wait *lookout;
	bool rt = top;

	if (!rt && obj->nr_watches)
		top = find_any_sleeper(obj);
	lookout = top ? top->wait : NULL;
	if (obj->lookout == lookout && obj->lookout_rt == rt)
		return;
	raw_spin_lock(&obj->lookout_lock);
	obj->lookout = lookout;
	obj->lookout_rt = rt;
	raw_spin_unlock(&obj->lookout_lock);
}

/*
 * An owner has died. Either this finds the real-time sleeper, or the visit that next names
 * one takes the lock later, and so finds the owner dead when it goes to watch it.
 */
void so_alert_rt(struct so_object *obj)
{
	raw_spin_lock(&obj->lookout_lock);
	if (obj->lookout_rt)
		so_wait_send_back(obj->lookout);
	raw_spin_unlock(&obj->lookout_lock);
}

/* For any lookout, and only for speed. It must not spin; see so_watch_try_alert(). */
void so_try_alert(struct so_object *obj)
{
	if (!raw_spin_trylock(&obj->lookout_lock))
		return;
	if (obj->lookout)
		so_wait_send_back(obj->lookout);
	raw_spin_unlock(&obj->lookout_lock);
}

/* so_unlock() for a caller who holds another lock. It owes a call of so_boost_apply(). */
struct so_boosted so_unlock_atomic(struct so_object *obj) __releases(&obj->lock)
{
	struct so_boosted boosted = {};
	struct wake_batch batch;
	u32 routing[SO_MAX_LINES];

	batch.count = 0;
	for (int i = 0; i < obj->kind->nr_lines; i++)
		routing[i] = obj->lines[i].count ? serve_line(obj, i, &batch) : 0;
	if (obj->observers.count)
		serve_observers(obj, routing);
	/* A poller joins the wait queue and then locks the object, so no barrier is needed. */
	if (waitqueue_active(&obj->pollers) && so_object_can_watch(obj))
		serve_pollers(obj, routing);
	obj->gained = 0;
	choose_lookout(obj);
	if (unlikely(!obj->kind->open(obj, routing)))
		wake_top_waiters(obj);
	obj->retries = 0;
	if (obj->boost)
		boosted = so_boost_collect(obj->boost);
	if (batch.count)
		unlock_and_wake(obj, &batch);
	else
		spin_unlock(&obj->lock);
	return boosted;
}

/* Threads that have less to pass on than before, with a reference to each. */
struct lowered {
	unsigned int count;
	struct so_thread *threads[MAX_LOWERED];
};

static void update_boost(struct so_thread *thread, struct lowered *lowered)
{
	if (!thread)
		return;
	if (so_boost_update(thread) && lowered->count < MAX_LOWERED)
		lowered->threads[lowered->count++] = thread;
	else
		so_owner_put(&thread->owner);
}

/* The new boost comes first: the caller may be the one to lose its own. */
static void update_boosts(struct so_boosted boosted, struct lowered *lowered)
{
	update_boost(boosted.now, lowered);
	update_boost(boosted.before, lowered);
}

/* Return: a reference to an object that the thread waits for, or NULL if there are no more. */
static struct so_object *get_awaited(struct so_thread *thread, u32 index)
{
	struct so_object *obj = NULL;

	raw_spin_lock(&thread->owner.lock);
	if (thread->wait && index < thread->wait->count)
		obj = so_object_get(thread->wait->waiters[index].obj);
	raw_spin_unlock(&thread->owner.lock);
	return obj;
}

/*
 * Bring the threads' priorities up to date, and drop the references. A thread that has been
 * lowered may be starved by the very owner that it boosts, so the caller makes its visits too.
 */
void so_boost_apply(struct so_boosted boosted)
{
	unsigned int steps = MAX_STEPS;
	struct lowered lowered;

	lowered.count = 0;
	update_boosts(boosted, &lowered);
	while (lowered.count) {
		struct so_thread *thread = lowered.threads[--lowered.count];
		struct so_object *obj;

		for (u32 i = 0; steps && (obj = get_awaited(thread, i)); i++, steps--) {
			if (obj->boost) {
				so_lock(obj);
				update_boosts(so_unlock_atomic(obj), &lowered);
			}
			so_object_put(obj);
			cond_resched();
		}
		so_owner_put(&thread->owner);
	}
}

/* Serve whoever can proceed, and end a visit. Context: may sleep, to change a priority. */
void so_unlock(struct so_object *obj) __releases(&obj->lock)
{
	struct so_boosted boosted = so_unlock_atomic(obj);

	if (unlikely(boosted.now || boosted.before))
		so_boost_apply(boosted);
}

/* An empty visit, which is all that it takes to recover from a death. */
void so_visit(struct so_object *obj)
{
	so_lock(obj);
	so_unlock(obj);
}

/**
 * so_open_owner_word() - open a word, and watch its owner if anyone waits for it
 * @obj: locked
 * @watch: which of its watches belongs to the word
 * @word: shut
 * @routing: its routing bits from now on
 *
 * Return: as &so_kind.open.
 */
bool so_open_owner_word(struct so_object *obj, u32 watch, u64 *word, u32 routing)
{
	u64 owner = so_word_owner(word);
	bool watched;

	/* The rollback ends in a visit. A real-time sleeper does not leave it to a worker. */
	if (unlikely(so_undo_is_due(obj))) {
		so_word_open(word, SYNCOBJ_WORD_ROUTED);
		so_alert_rt(obj);
		return true;
	}
	watched = !owner || !routing || so_watch_link(&obj->watches[watch], owner);
	so_word_open(word, routing);
	return watched;
}

/* A kind has taken a hold back from a dead thread. */
void so_count_death(struct so_object *obj, u32 role)
{
	trace_syncobj_owner_death(obj, NULL, role);
	obj->counters.deaths++;
}
