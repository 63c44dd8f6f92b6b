// SPDX-License-Identifier: GPL-2.0
/* The proxy of the holder route: each thread has a plain holder, which it closes as it exits. */
#include <pthread.h>
#include <unistd.h>

#include "../../userspace/lib/handle.h"
#include "route.h"
#include "support.h"

/* Enough for the longest wait, and for one that is too long. */
#define HANDLES (2 * SYNCOBJ_MAX_WAIT)

static pthread_key_t at_exit;

static __thread struct {
	pid_t pid;
	struct syncobj_holder *holder;
	struct syncobj *handles[HANDLES];
	unsigned int made;
} own;

static void close_all(void *unused)
{
	MUST(syncobj_holder_close(own.holder));
	for (int i = 0; i < HANDLES; i++)
		MUST(syncobj_close(own.handles[i]));
}

static void create_key(void)
{
	CHECK(!pthread_key_create(&at_exit, close_all));
}

static struct syncobj_holder *get_holder(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	pid_t pid = getpid();

	if (own.pid != pid) {
		own.pid = pid;
		MUST(syncobj_holder_open(&own.holder, 0));
		pthread_once(&once, create_key);
		CHECK(!pthread_setspecific(at_exit, &own));
	}
	return own.holder;
}

/* A new one each time, since nothing tells this file that an object has been closed. */
static struct syncobj *get_handle(struct syncobj *obj)
{
	struct syncobj **handle = &own.handles[own.made++ % HANDLES];

	MUST(syncobj_close(*handle));
	MUST(syncobj_for_holder(handle, obj, get_holder()));
	return *handle;
}

static long ioctl_for_holder(int fd, unsigned long cmd, uintptr_t arg)
{
	struct syncobj_for_holder_args args = { get_holder()->id, arg, cmd };

	return bare_ioctl(fd, SYNCOBJ_IOC_FOR_HOLDER, (uintptr_t)&args);
}

const struct proxy own_holder = { get_handle, ioctl_for_holder };
