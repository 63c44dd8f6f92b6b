// SPDX-License-Identifier: GPL-2.0
#include "example.h"

#define LENGTH (1 << 20)

static struct syncobj *queue;
static size_t done;
static bool dies;

static void do_job(const char *bytes, size_t length)
{
	if (dies)
		raise(SIGKILL);
	done += bytes[length - 1] == 'z' ? length : 0;
}

#include EXAMPLE

static void work_and_die(int unused __attribute__((unused)))
{
	dies = true;
	work(queue);
}

int main(void)
{
	static char job[LENGTH] = { [LENGTH - 1] = 'z' };
	int status;

	must(syncobj_queue_open(&queue, NULL, SYNCOBJ_LONG_MESSAGES | SYNCOBJ_GROWABLE, 0600, 1,
				8));
	for (int i = 0; i < 10; i++)
		must(syncobj_queue_send(queue, job, LENGTH, 0, 0));
	must(syncobj_queue_shutdown(queue));
	spawn(work_and_die, 0);
	expect(wait(&status) > 0 && status == SIGKILL);
	expect(work(queue) == -EPIPE && done == 10 * LENGTH);
	return 0;
}
