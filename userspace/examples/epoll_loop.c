// SPDX-License-Identifier: MIT
/*
 * An edge-triggered event loop that serves a queue, and learns from an event that its
 * sender has crashed. Readiness takes nothing, so each report is followed by tries.
 */
#include <sys/epoll.h>

#include "example.h"

#define MESSAGES 100

static struct syncobj *queue, *finished;

static void send_and_crash(int count)
{
	must(syncobj_event_adopt(finished));
	for (int i = 1; i <= count; i++)
		must(syncobj_queue_send(queue, &i, sizeof(i), 0, SYNCOBJ_FOREVER));
	raise(SIGKILL);
}

static void watch(int epoll, struct syncobj *obj)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLET, .data.ptr = obj };

	if (epoll_ctl(epoll, EPOLL_CTL_ADD, syncobj_fd(obj), &event))
		err(EXIT_FAILURE, "epoll_ctl");
}

static void drain(int *received)
{
	ssize_t length;
	int number;

	while ((length = syncobj_queue_recv(queue, &number, sizeof(number), 0, 0)) != -EAGAIN) {
		must(length);
		expect(number == ++*received);
	}
}

int main(void)
{
	int epoll = epoll_create1(0), received = 0, outcome = -EAGAIN;

	if (epoll < 0)
		err(EXIT_FAILURE, "epoll_create1");
	must(syncobj_queue_open(&queue, NULL, SYNCOBJ_CREATE, 0600, 8, sizeof(int)));
	must(syncobj_event_open(&finished, NULL, SYNCOBJ_CREATE, 0600));
	watch(epoll, queue);
	watch(epoll, finished);
	spawn(send_and_crash, MESSAGES);

	while (outcome == -EAGAIN) {
		struct epoll_event event;

		if (TEMP_FAILURE_RETRY(epoll_wait(epoll, &event, 1, -1)) < 0)
			err(EXIT_FAILURE, "epoll_wait");
		if (event.data.ptr == queue)
			drain(&received);
		else
			outcome = syncobj_event_wait(finished, 0);
	}
	if (outcome != -EOWNERDEAD)
		must(outcome);
	drain(&received);
	wait(NULL);
	expect(outcome == -EOWNERDEAD && received == MESSAGES);
	printf("received %d messages in order, and then the sender died\n", received);
	return 0;
}
