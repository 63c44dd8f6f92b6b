// SPDX-License-Identifier: GPL-2.0
/* Telling user space about an object: its shape, its state, and who is involved. */
#include <linux/cred.h>
#include <linux/fs.h>
#include <linux/slab.h>

#include "line.h"
#include "registry.h"
#include "report.h"

/* Keeps the buffer for one query below 4 MiB. */
#define MAX_PARTIES 65536

static struct syncobj_party *add_party(struct so_report *report, struct task_struct *task, u32 role,
				       u32 detail)
{
	struct syncobj_party *party;

	if (report->nr_parties == report->max_parties)
		return NULL;
	party = &report->parties[report->nr_parties++];
	party->pid = task_tgid_vnr(task);
	party->tid = task_pid_vnr(task);
	party->role = role;
	party->detail = detail;
	if (party->tid)
		get_task_comm(party->comm, task);
	return party;
}

/* Return: whether @id is that of a live thread. */
bool so_report_holder(struct so_report *report, u64 id, u32 role, u32 detail)
{
	struct so_thread *thread;

	if (!id)
		return false;
	rcu_read_lock();
	thread = so_thread_find(id);
	if (thread) {
		report->state->holders++;
		add_party(report, thread->task, role, detail);
	}
	rcu_read_unlock();
	return thread;
}

/* Return: how many wait in the line. */
u32 so_report_line(struct so_report *report, struct so_line *line)
{
	struct so_waiter *waiter;
	u32 count = 0;

	list_for_each_entry(waiter, &line->waiters, node) {
		struct so_wait *wait = waiter->wait;
		struct syncobj_party *party;

		if (so_waiter_gone(waiter))
			continue;
		count++;
		party = add_party(report, wait->task, waiter->req.role, waiter->req.detail);
		if (!party)
			continue;
		party->flags = SYNCOBJ_PARTY_WAITING;
		if (wait->count > 1)
			party->flags |= wait->all ? SYNCOBJ_PARTY_ALL : SYNCOBJ_PARTY_ANY;
		party->waited_ns = ktime_get() - wait->since;
	}
	report->state->waiters += count;
	return count;
}

void so_report(struct so_object *obj, struct so_report *report)
{
	so_lock(obj);
	obj->kind->report(obj, report);
	for (int i = 0; i < SO_NR_LINES; i++)
		so_report_line(report, &obj->lines[i]);
	so_report_line(report, &obj->observers);
	so_report_line(report, &obj->bystanders);
	report->state->counters = obj->counters;
	so_unlock(obj);
}

/* @file is the handle that asks, or NULL. */
void so_report_info(struct so_object *obj, struct file *file, struct syncobj_info *info)
{
	*info = (struct syncobj_info){
		.id = obj->id,
		.kind = obj->shape.kind,
		.flags = obj->shape.flags | so_registry_flags(obj, file),
		.mode = obj->mode,
		.uid = from_kuid_munged(current_user_ns(), obj->uid),
		.gid = from_kgid_munged(current_user_ns(), obj->gid),
		.count = obj->shape.count,
		.msg_size = obj->shape.msg_size,
	};
	if (file && !(file->f_mode & FMODE_WRITE))
		info->flags |= SYNCOBJ_INSPECT;
	if (!(info->flags & (SYNCOBJ_INSPECT | SYNCOBJ_ISOLATED)))
		info->map_size = obj->bytes;
	strscpy(info->name, obj->name, sizeof(info->name));
}

static long answer(struct so_object *obj, struct file *file, struct syncobj_query_args *args,
		   struct syncobj_query_args __user *uargs)
{
	struct so_report report = {
		.state = &args->state,
		.max_parties = min_t(u32, args->nr_parties, MAX_PARTIES),
	};
	long err = 0;

	report.parties = kvcalloc(report.max_parties, sizeof(*report.parties), GFP_KERNEL_ACCOUNT);
	if (!report.parties)
		return -ENOMEM;
	so_report_info(obj, file, &args->info);
	so_report(obj, &report);
	args->nr_parties = report.nr_parties;
	if (copy_to_user(u64_to_user_ptr(args->parties), report.parties,
			 report.nr_parties * sizeof(*report.parties)) ||
	    copy_to_user(uargs, args, sizeof(*args)))
		err = -EFAULT;
	kvfree(report.parties);
	return err;
}

/* SYNCOBJ_IOC_QUERY; or, without an object and a file, SYNCOBJ_IOC_LIST. */
long so_report_to_user(struct so_object *obj, struct file *file,
		       struct syncobj_query_args __user *uargs)
{
	struct syncobj_query_args args = {};
	long err;

	if (copy_from_user(&args, uargs, offsetof(struct syncobj_query_args, info)))
		return -EFAULT;
	if (memchr_inv(args.reserved, 0, sizeof(args.reserved)) || (obj && args.after))
		return -EINVAL;
	obj = obj ? so_object_get(obj) : so_registry_next(args.after);
	if (!obj)
		return -ENOENT;
	err = answer(obj, file, &args, uargs);
	so_object_put(obj);
	return err;
}
