// SPDX-License-Identifier: GPL-2.0
/* Learning that a thread, or a whole process, has been killed, has exited or has called exec. */
#include <linux/binfmts.h>
#include <linux/ptrace.h>
#include <linux/sched/signal.h>
#include <linux/tracepoint.h>

#include "compat.h"
#include "watch.h"

static void current_dies(void)
{
	struct so_thread *thread = so_thread_current();

	if (!thread)
		return;
	so_owner_die(&thread->owner);
	so_thread_unregister(thread);
	so_reap_soon(thread, false);
	so_owner_put(&thread->owner);
}

static void program_ends(void)
{
	so_process_die();
	so_process_announce_death();
}

/*
 * Before Linux 6.16 the exit probe runs only after the process's memory has been freed,
 * which can take seconds. A thread that is ended by a signal, or by another thread's exit
 * or exec, gets SIGKILL here first. The siglock is held, which interrupts take too.
 *
 * A tracer that stops the thread at its exit finds it still holding everything, as it would a
 * robust futex. Version 1.0 of "syncobj run" counts on that to kill its command in time.
 */
static void probe_signal(void *data, int sig, struct kernel_siginfo *info, struct k_sigaction *ka)
{
	struct so_thread *thread;

	if (sig != SIGKILL || (current->ptrace & PT_TRACE_EXIT))
		return;
	if (atomic_read(&current->signal->live) == 1)
		so_process_die();
	thread = so_thread_current();
	if (!thread)
		return;
	so_owner_die(&thread->owner);
	so_reap_soon(thread, true);
}

static void probe_exit(SO_EXIT_PROBE_ARGS)
{
	if (!atomic_read(&current->signal->live))
		program_ends();
	current_dies();
}

static void probe_exec(void *data, struct task_struct *task, pid_t old_pid,
		       struct linux_binprm *bprm)
{
	program_ends();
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

int __init so_death_init(void)
{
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
