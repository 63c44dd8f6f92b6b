// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "../../userspace/lib/handle.h"
#include "support.h"

/* Some tests are also linked with a released library, and then run on the module. */
#pragma weak so_backend_of
#pragma weak so_map
#pragma weak syncobj_fd_to_pass
#pragma weak syncobj_ioctl

bool is_offered(unsigned int options)
{
	return !on_server() || !(options & SYNCOBJ_PRIO_INHERIT);
}

int shown(int events)
{
	return on_server() ? events & POLLIN : events;
}

int open_device(void)
{
	return MUST(on_server() ? so_device_open(true) : open(SYNCOBJ_DEVICE, O_RDWR));
}

int fd_of(const struct syncobj *obj)
{
	return on_server() ? syncobj_fd_to_pass(obj) : syncobj_fd(obj);
}

long bare_ioctl(int fd, unsigned long cmd, uintptr_t arg)
{
	long ret;

	if (on_server() && fd >= 0)
		return syncobj_ioctl(fd, cmd, arg);
	ret = ioctl(fd, cmd, arg);
	return ret < 0 ? -errno : ret;
}

void *bare_mmap(int fd, size_t size, int protection, uint64_t offset)
{
	if (on_server())
		return so_map(so_backend_of(fd), fd, offset, size, protection) ?: MAP_FAILED;
	return mmap64(NULL, size, protection, MAP_SHARED, fd, offset);
}

void *map_first_page(struct syncobj *obj)
{
	void *page = bare_mmap(fd_of(obj), 1, PROT_READ | PROT_WRITE, 0);

	CHECK(page != MAP_FAILED);
	return page;
}

void await_news_of_deaths(struct syncobj *obj)
{
	struct syncobj_state state;

	if (on_server())
		MUST(syncobj_query(obj, &state, NULL, 0));
}

static bool most_quota_is_free(void)
{
	struct syncobj_usage usage;

	return syncobj_get_usage(&usage) || usage.bytes < usage.max_bytes / 2;
}

void await_quota(void)
{
	if (on_server())
		AWAIT(most_quota_is_free());
}
