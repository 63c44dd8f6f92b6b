// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread has exited or called exec, and acting on it.
 *
 * The probes run with preemption off, so they only mark the death. A work item
 * then reaps the thread: it visits each object concerned, which takes back the
 * holds and serves the sleepers like any other visit.
 */
#include <linux/binfmts.h>
#include <linux/tracepoint.h>

#include "compat.h"
#include "death.h"
#include "owner.h"
#include "robust.h"
#include "watch.h"

static struct workqueue_struct *reap_wq;
static void (*visit)(struct so_object *obj) __ro_after_init;

static void reap_thread(struct work_struct *work)
{
	struct so_thread *thread = container_of(work, struct so_thread, reap_work);
	struct so_object *obj;

	if (thread->parked)
		thread->parked->abandon(thread->parked);
	while ((obj = so_robust_pop(thread) ?: so_watch_pop(thread))) {
		visit(obj);
		so_object_put(obj);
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
	INIT_WORK(&thread->reap_work, reap_thread);
	queue_work(reap_wq, &thread->reap_work);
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
	destroy_workqueue(reap_wq);
	rcu_barrier();
}

/* @visit_fn takes back what the dead hold of one object, and serves its sleepers. */
int __init so_death_init(void (*visit_fn)(struct so_object *obj))
{
	visit = visit_fn;
	reap_wq = alloc_workqueue("syncobj", WQ_UNBOUND | WQ_HIGHPRI, 0);
	if (!reap_wq)
		return -ENOMEM;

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
