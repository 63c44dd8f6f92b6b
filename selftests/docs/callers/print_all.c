// SPDX-License-Identifier: GPL-2.0
#include "example.h"

#include EXAMPLE

static struct syncobj *queue;

static void send_and_die(int unused __attribute__((unused)))
{
	must(syncobj_queue_attach(queue, SYNCOBJ_WRITE));
	must(syncobj_queue_send(queue, "last words", 10, 0, 0));
	await_waiters(queue, 1);
	raise(SIGKILL);
}

int main(void)
{
	int status;

	must(syncobj_queue_open(&queue, NULL, 0, 0600, 1, 80));
	spawn(send_and_die, 0);
	must(print_all(queue));
	expect(wait(&status) > 0 && status == SIGKILL);
	return 0;
}
