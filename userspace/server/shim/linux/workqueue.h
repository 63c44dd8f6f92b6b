/* SPDX-License-Identifier: GPL-2.0 */
/* Work that the server's main thread does. */
#ifndef SHIM_LINUX_WORKQUEUE_H
#define SHIM_LINUX_WORKQUEUE_H

#include <linux/sched.h>

struct work_struct {
	struct list_head node;
	void (*func)(struct work_struct *work);
};

/* @wakeup is an eventfd, which is readable if there may be work. */
struct workqueue_struct {
	struct list_head works;
	int wakeup;
};

extern struct workqueue_struct system_wq;

struct workqueue_struct *workqueue_init(void);
void queue_work(struct workqueue_struct *queue, struct work_struct *work);
bool run_one_work(void);
void wake_main_thread(void);

#define alloc_workqueue(name, flags, max_active) workqueue_init()
#define destroy_workqueue(queue)		 ((void)(queue))
#define INIT_WORK(work, run)			 (INIT_LIST_HEAD(&(work)->node), (work)->func = (run))

/* Delayed work is only for IPC namespaces other than the first. */
#define DECLARE_DELAYED_WORK(name, run)	   struct work_struct name = { .func = (run) }
#define schedule_delayed_work(work, delay) assert(!"one namespace")
#define cancel_delayed_work_sync(work)	   ((void)(work))

#endif /* SHIM_LINUX_WORKQUEUE_H */
