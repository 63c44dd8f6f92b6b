// SPDX-License-Identifier: GPL-2.0
/* Who a task is, and what the module registers with the kernel when it is loaded. */
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/tracepoint.h>
#include <unistd.h>

static struct user_namespace user_ns;
static struct ipc_namespace ipc_ns = { .user_ns = &user_ns };
struct nsproxy init_nsproxy = { &ipc_ns };

static struct pid init_pid = { .count = { 1 } };
struct task_struct init_task;

static struct task_flags running, exited = { PF_EXITING };
static u32 no_signal, no_bell;
static kuid_t own_uid;
static kgid_t own_gid;
static bool has_own_proc;

const struct miscdevice *misc_device;
struct module_param *module_params;
struct tracepoint task_exit_point = { "sched_process_exit" };
struct tracepoint task_exec_point = { "sched_process_exec" };

void visit_tracepoints(tracepoint_visitor visit, void *arg)
{
	static struct tracepoint never_fired = { "signal_deliver" };

	visit(&never_fired, arg);
	visit(&task_exit_point, arg);
	visit(&task_exec_point, arg);
}

kuid_t current_euid(void)
{
	return own_uid;
}

kgid_t current_fsgid(void)
{
	return own_gid;
}

/* glibc's group_member() takes more stack than a client's thread has. */
bool in_group_p(kgid_t gid)
{
	static gid_t groups[NGROUPS_MAX];
	int count = getgroups(ARRAY_SIZE(groups), groups);

	while (count > 0 && groups[count - 1] != gid)
		count--;
	return gid == own_gid || count > 0;
}

/* The task has one reference, and no mailbox yet. */
void task_init(struct task_struct *task, struct pid *tgid)
{
	*task = (struct task_struct){
		.usage = { 1 },
		.tgid = get_pid(tgid),
		.signal = &tgid->signal,
		.nsproxy = &init_nsproxy,
		.pid = tgid->nr,
		.normal_prio = MAX_RT_PRIO,
		.life = &running,
		.flags = &running,
		.bell = &no_bell,
		.interrupted = &no_signal,
		.to_wake = LIST_HEAD_INIT(task->to_wake),
	};
}

/* The server's /proc may be that of another PID namespace, and then it learns no names. */
static bool proc_is_own(void)
{
	char self[16] = {};

	return readlink("/proc/self", self, sizeof(self) - 1) > 0 &&
	       strtol(self, NULL, 10) == getpid();
}

void tasks_init(void)
{
	has_own_proc = proc_is_own();
	own_uid = geteuid();
	own_gid = getegid();
	task_init(&init_task, &init_pid);
	current = &init_task;
}

void task_set_in_call(struct task_struct *task, bool in_call)
{
	task->flags = in_call ? &running : task->life;
}

/* From now on it does not matter what its mailbox says. */
void task_mark_exited(struct task_struct *task)
{
	if (task->flags == task->life)
		task->flags = &exited;
	WRITE_ONCE(task->life, &exited);
	task->interrupted = &no_signal;
}

/* Its thread will not sleep again. */
void task_forget_mailbox(struct task_struct *task)
{
	task_mark_exited(task);
	task->bell = &no_bell;
}

void put_pid(struct pid *pid)
{
	if (refcount_dec_and_test(&pid->count))
		kfree(pid);
}

void put_task_struct(struct task_struct *task)
{
	if (!refcount_dec_and_test(&task->usage))
		return;
	put_pid(task->tgid);
	kfree(task);
}

pid_t task_tgid_vnr(struct task_struct *task)
{
	if (task->tgid->ns == current->tgid->ns)
		return task->tgid->nr;
	return current->tgid->ns ? 0 : task->tgid->server_nr;
}

/* The kernel translates only a process's id for the server, so that stands for its threads. */
pid_t task_pid_vnr(struct task_struct *task)
{
	return task->tgid->ns == current->tgid->ns ? task->pid : task_tgid_vnr(task);
}

void get_task_comm(char to[TASK_COMM_LEN], struct task_struct *task)
{
	pid_t pid = task->tgid->server_nr;
	char path[64];
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/task/%d/comm", pid,
		 task->tgid->ns ? pid : task->pid);
	fd = has_own_proc ? open(path, O_RDONLY) : -1;
	if (fd < 0)
		return;
	/* The name ends in a newline. */
	to[max(read(fd, to, TASK_COMM_LEN), 1) - 1] = '\0';
	close(fd);
}
