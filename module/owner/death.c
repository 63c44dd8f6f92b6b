// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread has been killed, has exited or has called exec, and acting on it.
 *
 * A probe must not sleep, so it only marks the death. A job of the thread's user then
 * reaps the thread: it visits each object concerned, which takes back the holds and
 * serves the sleepers like any other visit. Real-time load can starve that job, so the
 * probe also alerts real-time sleepers, who then visit for themselves.
 */
#include <linux/binfmts.h>
#include <linux/cred.h>
#include <linux/signal.h>
#include <linux/tracepoint.h>

#include "compat.h"
#include "death.h"
#include "owner.h"
#include "robust.h"
#include "watch.h"

static void (*visit)(struct so_object *obj) __ro_after_init;
static void (*alert)(struct so_object *obj) __ro_after_init;

static void visit_and_put(struct so_object *obj)
{
	visit(obj);
	so_object_put(obj);
}

static void run_deferred_visit(struct so_job *job)
{
	struct so_object *obj = container_of(job, struct so_object, visit_job);

	/* Fully ordered: a death that found this set is seen by the visit. */
	xchg(&obj->visit_queued, false);
	visit_and_put(obj);
}

/*
 * Anyone can forge a thread's id into an object of their own, and make visits to that
 * object slow. So one that the thread's user never used is visited in its creator's time.
 *
 * Return: false for such an object.
 */
static bool visit_watcher(struct so_object *obj, struct so_thread *thread)
{
	so_watch_unlink_all(obj, thread);
	if (so_object_trusted_by(obj, task_cred_xxx(thread->task, euid))) {
		visit_and_put(obj);
		return true;
	}
	if (!xchg(&obj->visit_queued, true))
		so_account_queue(obj->account, &obj->visit_job, run_deferred_visit);
	else
		so_object_put(obj);
	return false;
}

static void reap_thread(struct so_job *job);

static void queue_reap(struct so_thread *thread)
{
	if (!xchg(&thread->reap_queued, true))
		so_account_queue(so_thread_get(thread)->account, &thread->reap_job, reap_thread);
}

static void announce_death(struct so_thread *thread)
{
	so_robust_mark_all(thread, alert);
	so_watch_alert_rt(thread, alert);
}

/* This may run several times for one thread. */
static void reap_thread(struct so_job *job)
{
	struct so_thread *thread = container_of(job, struct so_thread, reap_job);
	struct so_watch *watch;
	struct so_object *obj;

	xchg(&thread->reap_queued, false);
	announce_death(thread);
	if (thread->parked)
		thread->parked->abandon(thread->parked);
	while ((obj = so_robust_pop(thread))) {
		visit_and_put(obj);
		cond_resched();
	}
	while ((watch = so_watch_pop(thread, &thread->watches))) {
		/* The rest may be forged too, so the user's other jobs go first. */
		if (!visit_watcher(watch->obj, thread)) {
			queue_reap(thread);
			break;
		}
		cond_resched();
	}
	so_thread_put(thread);
}

static void current_dies(void)
{
	struct so_thread *thread = so_thread_current();

	if (!thread)
		return;
	so_thread_die(thread);
	so_thread_unregister(thread);
	announce_death(thread);
	queue_reap(thread);
	so_thread_put(thread);
}

/*
 * Before Linux 6.16 the exit probe runs only after the process's memory has been freed,
 * which can take seconds. A thread that is ended by a signal, or by another thread's exit
 * or exec, gets SIGKILL here first. The siglock is held, so this can take none of our locks.
 */
static void probe_signal(void *data, int sig, struct kernel_siginfo *info, struct k_sigaction *ka)
{
	struct so_thread *thread = sig == SIGKILL ? so_thread_current() : NULL;

	if (!thread)
		return;
	so_thread_die(thread);
	queue_reap(thread);
}

static void probe_exit(SO_EXIT_PROBE_ARGS)
{
	current_dies();
}

static void probe_exec(void *data, struct task_struct *task, pid_t old_pid,
		       struct linux_binprm *bprm)
{
	current_dies();
}

static struct probe {
	const char *name;
	void *func;
	struct tracepoint *tracepoint;
} probes[] = {
	{ "signal_deliver", probe_signal },
	{ "sched_process_exit", probe_exit },
	{ "sched_process_exec", probe_exec },
};

/* These tracepoints are not exported, but can be found by name. */
static void __init match_tracepoint(struct tracepoint *tracepoint, void *unused)
{
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++) {
		if (!strcmp(tracepoint->name, probes[i].name))
			probes[i].tracepoint = tracepoint;
	}
}

static void stop_probing(size_t count)
{
	while (count--)
		tracepoint_probe_unregister(probes[count].tracepoint, probes[count].func, NULL);
	tracepoint_synchronize_unregister();
}

/**
 * so_death_init() - start to hear of deaths
 * @visit_fn: takes back what the dead hold of one object, and serves its sleepers
 * @alert_fn: has the object's real-time sleeper, if any, make a visit; may not sleep
 *
 * Return: 0 or a negative errno.
 */
int __init so_death_init(void (*visit_fn)(struct so_object *obj),
			 void (*alert_fn)(struct so_object *obj))
{
	visit = visit_fn;
	alert = alert_fn;
	for_each_kernel_tracepoint(match_tracepoint, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++) {
		int err = -ENOENT;

		if (probes[i].tracepoint)
			err = tracepoint_probe_register(probes[i].tracepoint, probes[i].func, NULL);
		if (err) {
			pr_err("syncobj: cannot attach to %s: %d\n", probes[i].name, err);
			stop_probing(i);
			return err;
		}
	}
	return 0;
}

void so_death_exit(void)
{
	stop_probing(ARRAY_SIZE(probes));
}
