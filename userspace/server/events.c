// SPDX-License-Identifier: GPL-2.0
/*
 * What the kernel tells the server: notes, closed descriptors and processes that have ended.
 *
 * The module sees a close or an exit before whoever caused it can do anything else. So that
 * clients see the same here, each request first settles all that the kernel has to tell.
 */
#include <linux/workqueue.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "server.h"

#define BATCH 256
/* Sockets that are flooded stay ready for ever. This is more than anyone can close at once. */
#define MAX_BATCHES 4096

static int epoll;

int events_init(void)
{
	epoll = epoll_create1(0);
	return epoll < 0 ? -errno : 0;
}

int events_watch(struct source *source)
{
	struct epoll_event event = { EPOLLIN | EPOLLRDHUP, { source } };

	return epoll_ctl(epoll, EPOLL_CTL_ADD, source->fd, &event) ? -errno : 0;
}

/* A client may have kept a copy of this end, and then closing it would leave it in the set. */
void events_close(struct source *source)
{
	epoll_ctl(epoll, EPOLL_CTL_DEL, source->fd, NULL);
	close(source->fd);
}

/* A source is freed only by its own handler, and nobody else runs meanwhile. */
void events_settle(void)
{
	static struct epoll_event events[BATCH];
	bool before = forbid_resched(true);
	int count = BATCH;

	for (int batch = 0; count == BATCH && batch < MAX_BATCHES; batch++) {
		count = epoll_wait(epoll, events, BATCH, 0);
		for (int i = 0; i < count; i++) {
			struct source *source = events[i].data.ptr;

			source->ready(source, events[i].events);
		}
	}
	forbid_resched(before);
}

/* For the main thread, without the big lock. Other threads settle events, but leave its wake-ups. */
void events_wait(int timeout_ms)
{
	struct pollfd fds[] = { { epoll, POLLIN, 0 }, { system_wq.wakeup, POLLIN, 0 } };
	eventfd_t count;

	if (poll(fds, ARRAY_SIZE(fds), timeout_ms) > 0 && fds[1].revents)
		eventfd_read(system_wq.wakeup, &count);
}
