// SPDX-License-Identifier: GPL-2.0
/* Collecting the state of an object, and who holds it or waits for it. */
#include "line.h"
#include "report.h"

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
	so_report_line(report, &obj->blocked_elsewhere);
	report->state->counters = obj->counters;
	so_unlock(obj);
}
