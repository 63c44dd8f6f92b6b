// SPDX-License-Identifier: GPL-2.0
/* The queue is created once, and then refuses another shape or kind, as the page says. */
#include "example.h"
#include EXAMPLE

int main(void)
{
	struct syncobj *first, *second, *other;

	must(open_jobs(&first));
	must(open_jobs(&second));
	expect(syncobj_created(first) && !syncobj_created(second));
	must(syncobj_queue_open(&other, "jobs", 0, 0, 100, 256));
	expect(syncobj_queue_open(&other, "jobs", SYNCOBJ_CREATE, 0600, 50, 256) == -EPROTO);
	expect(syncobj_monitor_open(&other, "jobs", 0, 0, 0) == -EPROTOTYPE);
	return 0;
}
