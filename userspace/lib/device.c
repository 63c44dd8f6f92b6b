// SPDX-License-Identifier: MIT
/*
 * Reaching the module for a call that has no handle.
 *
 * The device may be out of reach: after chroot(), after a change of user, or with no descriptor
 * to spare. Every object's descriptor takes the commands that concern only the caller, so those
 * then go through any handle that is open.
 *
 * The lock on the list of handles is in the page that a forked child finds zeroed, and so
 * unlocked. An atfork handler would deadlock with a program's own, if that closed a handle. A
 * fork can catch a change halfway, so the forward links change by a single store, and a child
 * makes the backward links anew.
 */
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "self.h"

static struct syncobj *handles;

/* Return: a close-on-exec descriptor, or a negative errno. Leaves errno alone. */
int so_device_open(int flags)
{
	int saved = errno, err;
	int fd = (int)syscall(SYS_openat, AT_FDCWD, SYNCOBJ_DEVICE, flags | O_CLOEXEC);

	err = errno;
	errno = saved;
	if (fd >= 0)
		return fd;
	if (err == ENOENT || err == ENXIO)
		return -ENODEV;
	return err == EPERM ? -EACCES : -err;
}

static long ioctl_and_close(int fd, unsigned long cmd, void *arg)
{
	long ret = so_ioctl(fd, cmd, (uintptr_t)arg);

	so_close_fd(fd);
	return ret;
}

/* The device is opened for each call: a library cannot count on keeping a descriptor. */
long so_device_ioctl(unsigned long cmd, void *arg)
{
	int fd = so_device_open(O_RDWR);

	return fd < 0 ? fd : ioctl_and_close(fd, cmd, arg);
}

/* Return: false if a child could inherit the lock, and so there is no list. */
static bool lock_handles(void)
{
	int saved = errno;
	bool usable = so_self_init();

	errno = saved;
	if (!usable)
		return false;
	pthread_mutex_lock(&so_process.handles_lock);
	if (!so_process.handles_linked) {
		for (struct syncobj **link = &handles; *link; link = &(*link)->next)
			(*link)->link = link;
		so_process.handles_linked = true;
	}
	return true;
}

static void unlock_handles(void)
{
	pthread_mutex_unlock(&so_process.handles_lock);
}

void so_lend_descriptor(struct syncobj *obj)
{
	if (!lock_handles())
		return;
	obj->next = handles;
	obj->link = &handles;
	if (handles)
		handles->link = &obj->next;
	/* After its forward link, as seen by a child that another thread forks. */
	__atomic_store_n(&handles, obj, __ATOMIC_RELEASE);
	unlock_handles();
}

/* On return no call is borrowing it, so it may be closed. */
void so_recall_descriptor(struct syncobj *obj)
{
	if (!lock_handles())
		return;
	if (obj->link) {
		WRITE_ONCE(*obj->link, obj->next);
		if (obj->next)
			obj->next->link = obj->link;
	}
	unlock_handles();
}

/* For a command that any descriptor takes. Only if none does is it the device's error. */
long so_any_ioctl(unsigned long cmd, void *arg)
{
	int fd = so_device_open(O_RDWR);
	long ret = fd;

	if (fd >= 0)
		return ioctl_and_close(fd, cmd, arg);
	if (!lock_handles())
		return ret;
	for (const struct syncobj *obj = handles; obj; obj = obj->next) {
		long answer = so_ioctl(obj->fd, cmd, (uintptr_t)arg);

		/* A program may have given up a handle by closefrom(). */
		if (answer != -EBADF && answer != -ENOTTY) {
			ret = answer;
			break;
		}
	}
	unlock_handles();
	return ret;
}
