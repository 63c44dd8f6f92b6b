// SPDX-License-Identifier: MIT
/*
 * The handles that are open: which backend's have fast paths, and whose descriptor to borrow.
 *
 * A thread has an id with each backend, and the fast paths know only one. So they are for one
 * backend at a time, the primary. A process seldom has two: it does after a change of user, or
 * when a server has been killed. The other's handles then do everything by ioctl.
 *
 * The device may be out of reach: after chroot(), after a change of user, or with no descriptor
 * to spare. Every object's descriptor takes the commands that concern only the caller, so those
 * go through any handle that is open.
 *
 * The lock on the list of handles is in the page that a forked child finds zeroed, and so
 * unlocked. An atfork handler would deadlock with a program's own, if that closed a handle. A
 * fork can catch a change halfway, so the forward links change by a single store, and a child
 * makes the backward links anew.
 */
#include <fcntl.h>

#include "remote/remote.h"
#include "self.h"

static struct syncobj *handles;
static __u64 primary = SO_MODULE;
static unsigned long primary_users;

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

/* A new generation makes every thread register again, and takes every holder off the fast path. */
static bool try_to_make_primary(__u64 backend)
{
	if (backend != primary && !primary_users) {
		WRITE_ONCE(so_process.generation, 0);
		primary = backend;
	}
	return backend == primary;
}

/* Return: true if a new handle may have fast paths. Then so_put_primary() must follow. */
bool so_get_primary(__u64 backend)
{
	bool got;

	if (!lock_handles())
		return false;
	got = try_to_make_primary(backend);
	primary_users += got;
	unlock_handles();
	return got;
}

void so_put_primary(void)
{
	lock_handles();
	primary_users--;
	unlock_handles();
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

/* A program may have given up a handle by closefrom(). */
static bool is_answer(long ret)
{
	return ret != -EBADF && ret != -ENOTTY;
}

/* Return: false if no handle of that backend's takes the command. */
static bool borrow(__u64 backend, unsigned long cmd, void *arg, long *ret)
{
	bool answered = false;

	if (!lock_handles())
		return false;
	for (const struct syncobj *obj = handles; obj && !answered; obj = obj->next) {
		if (obj->backend != backend || (backend && so_backend_of(obj->fd) != backend))
			continue;
		*ret = so_ioctl(obj->fd, cmd, (uintptr_t)arg);
		answered = is_answer(*ret);
	}
	unlock_handles();
	return answered;
}

static long module_ioctl(int device, unsigned long cmd, void *arg)
{
	long ret;

	if (device >= 0)
		return so_ioctl_and_close(device, cmd, arg);
	return borrow(SO_MODULE, cmd, arg, &ret) ? ret : device;
}

/* For a command that any descriptor takes. Only if none does is it the device's error. */
long so_backend_ioctl(__u64 backend, unsigned long cmd, void *arg)
{
	int saved = errno, fd;
	long ret;

	if (!backend)
		return module_ioctl(so_module_open(O_RDWR), cmd, arg);
	ret = so_server_ioctl(backend, -1, cmd, (uintptr_t)arg);
	errno = saved;
	if (ret != -ENODEV || borrow(backend, cmd, arg, &ret))
		return ret;
	fd = so_device_open(false);
	if (fd >= 0 && so_backend_of(fd) == backend)
		return so_ioctl_and_close(fd, cmd, arg);
	if (fd >= 0)
		so_close_fd(fd);
	return fd >= 0 || fd == -ESRCH ? -ENOTRECOVERABLE : fd;
}

/* Likewise, for the backend that the process is using, to which *@backend is set. */
long so_any_ioctl(__u64 *backend, unsigned long cmd, void *arg)
{
	bool has_handles = false;
	long ret;
	int fd;

	if (lock_handles()) {
		has_handles = handles;
		*backend = primary_users || !handles ? primary : handles->backend;
		unlock_handles();
	}
	if (has_handles && !*backend)
		return so_backend_ioctl(SO_MODULE, cmd, arg);
	if (has_handles && borrow(*backend, cmd, arg, &ret) && ret != -ENOTRECOVERABLE)
		return ret;
	fd = so_device_open(true);
	if (fd < 0)
		return fd;
	*backend = so_backend_of_opened(fd);
	return so_ioctl_and_close(fd, cmd, arg);
}
