// SPDX-License-Identifier: GPL-2.0
/* One worker is killed in its second job. The next must do that job and the rest. */
#include <string.h>

#include "example.h"

static struct syncobj *queue;
static char fatal_job, *done;

static void do_job(const char *job, size_t len)
{
	if (*job == fatal_job)
		raise(SIGKILL);
	strncat(done, job, len);
}

#include EXAMPLE

static void work_until(int job)
{
	fatal_job = job;
	expect(work(queue) == -EPIPE);
}

int main(void)
{
	int status;

	done = shared_memory(16);
	must(syncobj_queue_open(&queue, NULL, SYNCOBJ_CREATE, 0600, 100, 256));
	for (const char *job = "abc"; *job; job++)
		must(syncobj_queue_send(queue, job, 1, 0, 0));
	must(syncobj_queue_shutdown(queue));
	spawn(work_until, 'b');
	expect(wait(&status) > 0 && status == SIGKILL);
	work_until(0);
	expect(!strcmp(done, "abc"));
	return 0;
}
