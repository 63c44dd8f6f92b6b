// SPDX-License-Identifier: MIT
/* No library and no mapping: a child dies inside a monitor, and its parent repairs it. */
#include <err.h>
#include <fcntl.h>
#include <linux/syncobj.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

static int must(int ret, const char *what)
{
	if (ret < 0)
		err(EXIT_FAILURE, "%s", what);
	return ret;
}

/* Return: whether an owner has died inside. The caller holds the monitor either way. */
static int enter(int monitor)
{
	struct syncobj_acquire_args args = {
		.timeout.ns = SYNCOBJ_FOREVER,
		.mode = SYNCOBJ_TAKE,
		.units = 1,
	};
	int result = must(ioctl(monitor, SYNCOBJ_IOC_ACQUIRE, &args), "enter");

	return !!(result & SYNCOBJ_RESULT_OWNER_DEAD);
}

static int visit(int monitor)
{
	int owner_dead = enter(monitor);

	printf("entered: %s\n", owner_dead ? "the last owner died inside" : "all is well");
	if (owner_dead)
		must(ioctl(monitor, SYNCOBJ_IOC_REPAIRED, 0), "repaired");
	must(ioctl(monitor, SYNCOBJ_IOC_MONITOR_LEAVE, 0), "leave");
	return owner_dead;
}

int main(void)
{
	struct syncobj_open_args args = {
		.kind = SYNCOBJ_KIND_MONITOR,
		.flags = SYNCOBJ_CREATE,
		.mode = 0600,
	};
	int device = must(open(SYNCOBJ_DEVICE, O_RDWR | O_CLOEXEC), SYNCOBJ_DEVICE);
	int monitor = must(ioctl(device, SYNCOBJ_IOC_OPEN, &args), "open");

	if (!must(fork(), "fork"))
		_exit(enter(monitor));
	must(wait(NULL), "wait");
	if (!visit(monitor))
		errx(EXIT_FAILURE, "the death went unreported");
	if (visit(monitor))
		errx(EXIT_FAILURE, "the repair had no effect");
	return 0;
}
