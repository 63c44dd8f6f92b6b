/* SPDX-License-Identifier: GPL-2.0 */
/* A task is one of a client's threads, and a thread of the server makes its calls. */
#ifndef SHIM_LINUX_SCHED_H
#define SHIM_LINUX_SCHED_H

#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/ktime.h>
#include <linux/spinlock.h>
#include <syncobj_spin.h>

#define MAX_RT_PRIO   100
#define TASK_COMM_LEN 16
#define PT_TRACE_EXIT 0
#define SIGKILL	      9

struct kernel_siginfo;
struct k_sigaction;
struct linux_binprm;

struct signal_struct {
	atomic_t live;
};

/**
 * struct pid - a client's process; the start of an allocation
 * @count: references
 * @signal: what its threads have in common
 * @leader: stands for the whole process; NULL once that has ended
 * @ns: its PID namespace, or 0 if that is the server's
 * @nr: its id in there
 * @server_nr: its id as the server sees it, or 0
 */
struct pid {
	refcount_t count;
	struct signal_struct signal;
	struct task_struct *leader;
	u64 ns;
	pid_t nr;
	pid_t server_nr;
};

/**
 * struct task_struct - a client's thread; the start of an allocation
 * @usage: references
 * @tgid: its process, with a reference
 * @signal: that process's
 * @nsproxy: the one that there is
 * @mm: NULL
 * @ptrace: 0
 * @pid: its id, in its own namespace
 * @normal_prio: as of its last call
 * @clock_offset: how far its monotonic clock is ahead of the server's
 * @life: says whether the thread has died; see struct task_flags
 * @flags: the same between calls. During one the thread is only killed, and keeps what it holds.
 * @bell: where the server's thread sleeps
 * @armed: what that held, as of prepare_to_sleep()
 * @interrupted: not 0 if the client wants its call ended
 * @away: the client cannot run, so its call must end
 * @to_wake: in the list of those to be woken, or empty
 */
struct task_struct {
	refcount_t usage;
	struct pid *tgid;
	struct signal_struct *signal;
	struct nsproxy *nsproxy;
	struct mm_struct *mm;
	unsigned int ptrace;
	pid_t pid;
	int normal_prio;
	ktime_t clock_offset;
	struct task_flags *life;
	struct task_flags *flags;
	u32 *bell;
	u32 armed;
	const u32 *interrupted;
	bool away;
	struct list_head to_wake;
};

extern __thread struct task_struct *current;

void tasks_init(void);
void task_init(struct task_struct *task, struct pid *tgid);
void task_set_in_call(struct task_struct *task, bool in_call);
void task_mark_exited(struct task_struct *task);
void task_forget_mailbox(struct task_struct *task);
void put_task_struct(struct task_struct *task);
void put_pid(struct pid *pid);
void get_task_comm(char to[TASK_COMM_LEN], struct task_struct *task);
pid_t task_tgid_vnr(struct task_struct *task);
pid_t task_pid_vnr(struct task_struct *task);

/* Stands for the server itself. */
extern struct task_struct init_task;
/* Counts the times that the big lock has been taken. */
extern u64 big_lock_turns;

void big_lock(void);
void big_unlock(void);
void wake_up_process(struct task_struct *task);
void prepare_to_sleep(void);
void schedule_until(ktime_t deadline, clockid_t clock);
void cond_resched(void);
bool need_resched(void);
bool forbid_resched(bool forbidden);

#define might_sleep()		((void)0)
#define cpu_relax()		syncobj_cpu_relax()
#define raw_smp_processor_id()	0
#define task_tgid(task)		((task)->tgid)
#define pid_task(pid, type)	((pid)->leader)
#define same_thread_group(a, b) ((a)->tgid == (b)->tgid)

static inline struct task_struct *get_task_struct(struct task_struct *task)
{
	refcount_inc(&task->usage);
	return task;
}

static inline struct pid *get_pid(struct pid *pid)
{
	refcount_inc(&pid->count);
	return pid;
}

static inline bool fatal_signal_pending(struct task_struct *task)
{
	return READ_ONCE(task->life) & PF_EXITING;
}

static inline bool signal_pending(struct task_struct *task)
{
	return task->away || READ_ONCE(*task->interrupted) || fatal_signal_pending(task);
}

#endif /* SHIM_LINUX_SCHED_H */
