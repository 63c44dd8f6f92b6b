// SPDX-License-Identifier: GPL-2.0
/*
 * Passing the time until a wait is woken: spin for about what a sleep and a
 * wake-up cost, then sleep. That is within twice the best choice in hindsight.
 *
 * The cost is measured here, and published in the object's page for the library.
 */
#include <linux/hrtimer.h>
#include <linux/sched/signal.h>

#include "block.h"
#include "waiter.h"

#define MIN_WAKE_NS 2000
#define MAX_WAKE_NS (SO_SPIN_MAX_NS / 2)

static bool has_news(struct so_wait *wait)
{
	return READ_ONCE(wait->woken) || signal_pending(current);
}

/* Return: true if the wait was woken in time. */
static bool spin_briefly(struct so_wait *wait)
{
	struct so_object *obj = wait->waiters[0].obj;
	u32 budget = min_t(u32, READ_ONCE(so_header(obj)->spin_ns), SO_SPIN_MAX_NS);
	ktime_t end;

	if (!budget || !so_backoff_may_spin(&obj->backoff))
		return false;
	end = ktime_get() + budget;
	while (!has_news(wait)) {
		if (need_resched() || ktime_get() > end) {
			so_backoff_miss(&obj->backoff);
			return false;
		}
		cpu_relax();
	}
	so_backoff_hit(&obj->backoff);
	return true;
}

static void spin_on(struct so_wait *wait)
{
	while (!has_news(wait) && !so_timeout_expired(wait->timeout)) {
		cond_resched();
		cpu_relax();
	}
}

/* A slow wake-up mostly measures the run queue, so the estimate rises slowly. */
static void time_wake_up(struct so_wait *wait)
{
	struct so_object *obj = wait->waiters[0].obj;
	u32 sample = clamp_t(s64, ktime_get() - READ_ONCE(wait->woken_at), MIN_WAKE_NS,
			     MAX_WAKE_NS);
	u32 cost = READ_ONCE(obj->wake_ns);
	bool one_cpu = num_online_cpus() == 1 ||
		       (current->nr_cpus_allowed == 1 &&
			READ_ONCE(wait->woken_from) == raw_smp_processor_id());

	if (sample < cost)
		cost -= (cost - sample) / 4;
	else
		cost += (sample - cost) / 16;
	WRITE_ONCE(obj->wake_ns, cost);
	/* Going to sleep costs about as much again. */
	WRITE_ONCE(so_header(obj)->spin_ns, one_cpu ? 0 : 2 * cost);
}

static void sleep(struct so_wait *wait)
{
	struct so_timeout *timeout = wait->timeout;
	bool sleeping;
	DEFINE_WAIT(entry);

	prepare_to_wait(&wait->queue, &entry, TASK_INTERRUPTIBLE);
	sleeping = !has_news(wait);
	if (sleeping && timeout->expires == KTIME_MAX)
		schedule();
	else if (sleeping)
		schedule_hrtimeout_range_clock(&timeout->expires, current->timer_slack_ns,
					       HRTIMER_MODE_ABS, timeout->clock);
	finish_wait(&wait->queue, &entry);
	if (sleeping && READ_ONCE(wait->woken))
		time_wake_up(wait);
}

/* Returns when the wait is woken, its time is up or a signal is pending; or earlier. */
void so_block(struct so_wait *wait)
{
	u32 flags = wait->timeout->flags;

	if (READ_ONCE(wait->woken))
		cond_resched();
	else if (flags & SYNCOBJ_TIMEOUT_SPIN_ONLY)
		spin_on(wait);
	else if ((flags & SYNCOBJ_TIMEOUT_NO_SPIN) || !spin_briefly(wait))
		sleep(wait);
}
