// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread has exited or called exec, and acting on it.
 *
 * A probe must not sleep, and on most kernels runs with preemption off, so it only
 * marks the death. A job of the thread's user then reaps the thread: it visits each
 * object concerned, which takes back the holds and serves the sleepers like any other
 * visit.
 */
#include <linux/binfmts.h>
#include <linux/cred.h>
#include <linux/tracepoint.h>

#include "compat.h"
#include "death.h"
#include "owner.h"
#include "robust.h"
#include "watch.h"

static void (*visit)(struct so_object *obj) __ro_after_init;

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
 */
static void visit_watcher(struct so_object *obj, struct so_thread *thread)
{
	so_watch_unlink_all(obj, thread);
	if (so_object_trusted_by(obj, task_cred_xxx(thread->task, euid)))
		visit_and_put(obj);
	else if (!xchg(&obj->visit_queued, true))
		so_account_queue(obj->account, &obj->visit_job, run_deferred_visit);
	else
		so_object_put(obj);
}

static void reap_thread(struct so_job *job)
{
	struct so_thread *thread = container_of(job, struct so_thread, reap_job);
	struct so_watch *watch;
	struct so_object *obj;

	if (thread->parked)
		thread->parked->abandon(thread->parked);
	while ((obj = so_robust_pop(thread))) {
		visit_and_put(obj);
		cond_resched();
	}
	while ((watch = so_watch_pop(thread, &thread->watches))) {
		visit_watcher(watch->obj, thread);
		cond_resched();
	}
	so_thread_free(thread);
}

static void current_dies(void)
{
	struct so_thread *thread = so_thread_die();

	if (!thread)
		return;
	so_robust_mark_all(thread);
	so_account_queue(thread->account, &thread->reap_job, reap_thread);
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

/* @visit_fn takes back what the dead hold of one object, and serves its sleepers. */
int __init so_death_init(void (*visit_fn)(struct so_object *obj))
{
	visit = visit_fn;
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
