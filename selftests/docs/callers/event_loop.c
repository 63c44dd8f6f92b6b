// SPDX-License-Identifier: GPL-2.0
/*
 * Two tasks on one thread line up behind a process, which is killed inside the monitor.
 * They enter one after the other, and ahead of a process that came later and blocks.
 */
#include <string.h>
#include <sys/epoll.h>

#include "example.h"
#include EXAMPLE

static struct syncobj *mon, *inside;
static struct task tasks[2];
static char *order;

static void stay_inside(int unused __attribute__((unused)))
{
	must(syncobj_monitor_enter(mon, 0));
	must(syncobj_event_set(inside));
	await_waiters(mon, 3);
	raise(SIGKILL);
}

static void block(int letter)
{
	must(syncobj_monitor_enter(mon, SYNCOBJ_FOREVER));
	order[strlen(order)] = letter;
	must(syncobj_monitor_leave(mon));
}

static void resume(struct task *task, int result)
{
	expect(result == (*order ? 0 : -EOWNERDEAD));
	order[strlen(order)] = 'a' + (task - tasks);
	must(syncobj_repaired(task->lock));
	must(syncobj_monitor_leave(task->lock));
}

int main(void)
{
	int epoll = epoll_create1(0), first, second;

	order = shared_memory(8);
	must(syncobj_monitor_open(&mon, NULL, SYNCOBJ_CREATE, 0600, 0));
	must(syncobj_event_open(&inside, NULL, SYNCOBJ_CREATE, 0600));
	spawn(stay_inside, 0);
	must(syncobj_event_wait(inside, SYNCOBJ_FOREVER));
	for (int i = 0; i < 2; i++) {
		struct syncobj_holder *holder;

		must(syncobj_holder_open(&holder, 0));
		must(syncobj_for_holder(&tasks[i].lock, mon, holder));
		tasks[i].resume = resume;
		enter_and_resume(epoll, &tasks[i]);
	}
	spawn(block, 'c');
	run_next_task(epoll);
	run_next_task(epoll);
	expect(wait(&first) > 0 && wait(&second) > 0 && (first | second) == SIGKILL);
	enter_and_resume(epoll, &tasks[0]);
	expect(!strcmp(order, "abca"));
	return 0;
}
