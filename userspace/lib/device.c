// SPDX-License-Identifier: MIT
/*
 * The seam between the library and its backend, which is the module or a server: choosing one,
 * and making an ioctl or a mapping on either's descriptor. All of it leaves errno alone.
 */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "handle.h"
#include "remote/remote.h"

#define NO_USER ((uid_t)-1)

#define LOADED	     "the module is loaded"
#define NO_MODULE    "the syncobj module is not loaded"
#define STILL_SERVED "the server has objects from before there was a module"
#define HIDDEN                                      \
	"the module is loaded, but " SYNCOBJ_DEVICE \
	" is missing; in a container, pass the device in"
#define UNLOADED NO_MODULE "; as root, run 'modprobe syncobj'"

/* Once the module is loaded, a server without objects never gets any. So that choice lasts. */
static uid_t chose_module = NO_USER;
static bool met_server;

/* Return: a close-on-exec descriptor, or a negative errno. */
int so_module_open(int flags)
{
	int saved = errno;
	int fd = (int)so_result(syscall(SYS_openat, AT_FDCWD, SYNCOBJ_DEVICE, flags | O_CLOEXEC));

	errno = saved;
	if (fd == -ENOENT || fd == -ENXIO)
		return -ENODEV;
	return fd == -EPERM ? -EACCES : fd;
}

static int open_module(struct syncobj_backend *backend, const char *why)
{
	int fd = so_module_open(O_RDWR);

	*backend = (struct syncobj_backend){ .kind = SYNCOBJ_BACKEND_MODULE, .why = why };
	if (fd == -EACCES)
		backend->why = "access to " SYNCOBJ_DEVICE " is denied; ask root to allow it";
	return fd;
}

static int open_server(struct syncobj_backend *backend, const struct so_place *place, bool start,
		       const char *why)
{
	int fd;

	*backend = (struct syncobj_backend){ .kind = SYNCOBJ_BACKEND_SERVER, .why = why };
	fd = so_server_open(place, start, &backend->pid);
	if (fd >= 0)
		(void)__atomic_exchange_n(&met_server, true, __ATOMIC_SEQ_CST);
	return fd;
}

/* Return: why a server must not take the place of a device that is missing, or NULL. */
static const char *why_no_server(void)
{
	if (so_module_is_loaded())
		return HIDDEN;
	if (so_module_loads_at_boot())
		return "though it is installed to load at boot, " UNLOADED;
	if (access("/proc/self", F_OK))
		return SYNCOBJ_DEVICE " is missing, and the server needs /proc; provide either";
	return NULL;
}

/*
 * Return: the server's device if it still has objects from before the module was loaded; else
 * @module. A sandbox may kill whoever makes a socket, so there this needs to see a directory.
 */
static int unless_served(struct syncobj_backend *backend, int module)
{
	struct syncobj_backend server;
	uid_t user = geteuid();
	struct so_place place;
	int fd;

	if (READ_ONCE(chose_module) == user)
		return module;
	so_place_find(&place);
	if (so_may_be_sandboxed())
		place.abstract = NULL;
	fd = open_server(&server, &place, false, STILL_SERVED);
	if (fd == -ESRCH || fd == -ENODEV) {
		/* Helgrind and DRD would take a plain store for a race. */
		(void)__atomic_exchange_n(&chose_module, user, __ATOMIC_SEQ_CST);
		return module;
	}
	so_close_fd(module);
	*backend = server;
	return fd;
}

static int open_default(struct syncobj_backend *backend, bool start)
{
	int module = open_module(backend, LOADED), fd;
	const char *refusal = backend->why;
	struct so_place place;

	if (module >= 0)
		return unless_served(backend, module);
	if (module != -ENODEV && module != -EACCES)
		return module;
	if (module == -ENODEV)
		refusal = why_no_server();
	so_place_find(&place);
	fd = open_server(backend, &place, start && !refusal, refusal ? STILL_SERVED : NO_MODULE);
	if (refusal && (fd == -ESRCH || fd == -ENODEV)) {
		*backend = (struct syncobj_backend){ .kind = SYNCOBJ_BACKEND_MODULE,
						     .why = refusal };
		return module;
	}
	/* It may have been loaded just now. */
	return fd == -ENODEV && so_module_is_loaded() ? open_module(backend, LOADED) : fd;
}

static int open_only_module(struct syncobj_backend *backend)
{
	int fd = open_module(backend, SO_SERVER_VARIABLE " is off");

	if (fd == -ENODEV)
		backend->why = so_module_is_loaded() ? HIDDEN :
						       SO_SERVER_VARIABLE " is off, and " UNLOADED;
	return fd;
}

static int open_named(struct syncobj_backend *backend, bool start)
{
	struct so_place place;
	int fd = -ENODEV;

	*backend = (struct syncobj_backend){ .kind = SYNCOBJ_BACKEND_SERVER };
	so_place_find(&place);
	/* A relative path would mean another server in each working directory. */
	if (*place.directory == '/')
		fd = open_server(backend, &place, start, SO_SERVER_VARIABLE " names a directory");
	if ((fd != -ESRCH && fd != -ENODEV && fd != -EACCES) || so_place_is_usable(&place))
		return fd;
	/* As after chroot(). */
	if (*place.directory == '/' && access("/proc/self", F_OK))
		return fd;
	backend->why = SO_SERVER_VARIABLE
		" must be 'off', or the absolute path of a directory that you own or can create";
	return -EACCES;
}

/* Return: as so_device_open(). *@backend says whose device that is or would be, and why. */
static int open_chosen(struct syncobj_backend *backend, bool start)
{
	const char *setting = so_server_setting();

	if (!setting)
		return open_default(backend, start);
	return strcmp(setting, "off") ? open_named(backend, start) : open_only_module(backend);
}

/* Return: a descriptor; -ESRCH if only @start would have given one; or another negative errno. */
int so_device_open(bool start)
{
	struct syncobj_backend backend;
	int saved = errno, fd = open_chosen(&backend, start);

	errno = saved;
	return fd;
}

int syncobj_get_backend(struct syncobj_backend *backend)
{
	int saved = errno, fd = backend ? open_chosen(backend, false) : -EINVAL;

	if (fd >= 0)
		so_close_fd(fd);
	errno = saved;
	return fd >= 0 ? 0 : fd == -ESRCH ? -ENODEV : fd;
}

/* Return: the server that a descriptor is from, or else SO_MODULE. */
__u64 so_backend_of(int fd)
{
	struct so_label label;
	int saved = errno;
	bool served = so_label_of(fd, &label);

	errno = saved;
	return served ? label.server : SO_MODULE;
}

/* The same for one that has come from so_device_open(), which costs the module's users nothing. */
__u64 so_backend_of_opened(int fd)
{
	return READ_ONCE(met_server) ? so_backend_of(fd) : SO_MODULE;
}

static so_noinline long ask_server(int fd, unsigned long cmd, uintptr_t arg, long err)
{
	__u64 server = so_backend_of(fd);

	return server ? so_server_ioctl(server, fd, cmd, arg) : err;
}

/* Async-signal-safe. A socket refuses the command, and an old kernel's reads the argument first. */
long so_raw_ioctl(int fd, unsigned long cmd, uintptr_t arg)
{
	int saved = errno;
	long ret = so_result(ioctl(fd, cmd, arg));

	if (unlikely(ret == -ENOTTY || ret == -EFAULT))
		ret = ask_server(fd, cmd, arg, ret);
	errno = saved;
	return ret;
}

long so_ioctl_and_close(int fd, unsigned long cmd, void *arg)
{
	long ret = so_ioctl(fd, cmd, (uintptr_t)arg);

	so_close_fd(fd);
	return ret;
}

/* Return: false if the command could only find that there is no such object. */
static bool needs_backend(unsigned long cmd, const struct syncobj_open_args *args, int *if_none)
{
	bool opens = cmd == SYNCOBJ_IOC_OPEN || cmd == SYNCOBJ_IOC_OPEN_IN_GROUP;

	*if_none = -ENODEV;
	if (cmd == SYNCOBJ_IOC_UNLINK || (opens && args && !(args->flags & SYNCOBJ_INSPECT)))
		*if_none = -ENOENT;
	return cmd == SYNCOBJ_IOC_HOLDER_OPEN ||
	       (opens && (!args || !args->name || (args->flags & SYNCOBJ_CREATE)));
}

/* The device is opened for each call: a library cannot count on keeping a descriptor. */
long so_device_ioctl(unsigned long cmd, void *arg)
{
	int if_none, fd = so_device_open(needs_backend(cmd, arg, &if_none));

	if (fd < 0)
		return fd == -ESRCH ? if_none : fd;
	return so_ioctl_and_close(fd, cmd, arg);
}

long syncobj_ioctl(int fd, unsigned long cmd, uintptr_t arg)
{
	return fd == SYNCOBJ_THE_DEVICE ? so_device_ioctl(cmd, so_pointer(arg)) :
					  so_raw_ioctl(fd, cmd, arg);
}

/* As mmap() with MAP_SHARED, but NULL on failure, which does set errno. */
void *so_map(__u64 backend, int fd, __u64 offset, size_t length, int prot)
{
	void *map;

	if (backend) {
		fd = so_server_pages(backend, fd, offset, length);
		offset = 0;
	}
	if (backend && fd < 0) {
		errno = -fd;
		return NULL;
	}
	map = mmap64(NULL, length, prot, MAP_SHARED, fd, (off64_t)offset);
	if (backend && map != MAP_FAILED)
		madvise(map, length, MADV_DONTDUMP);
	if (backend)
		so_close_fd(fd);
	return map == MAP_FAILED ? NULL : map;
}

/* As pread() or pwrite(), but neither short nor a cancellation point. Return: the bytes moved. */
__u64 so_file_copy(int fd, __u64 offset, __u64 addr, __u64 size, bool writing)
{
	struct rlimit limit;
	__u64 done = 0;

	/* That write would raise SIGXFSZ. */
	if (addr > UINTPTR_MAX ||
	    (writing && (getrlimit(RLIMIT_FSIZE, &limit) || limit.rlim_cur < offset + size)))
		return 0;
	while (done < size) {
		struct iovec part = { so_pointer(addr + done), size - done };
		long ret = syscall(writing ? SYS_pwritev : SYS_preadv, fd, &part, 1,
				   (unsigned long)(offset + done), 0UL);

		if (ret <= 0)
			break;
		done += ret;
	}
	return done;
}

/* A server cannot see a poll, so it is told. */
void so_expect_poll(const struct syncobj *obj)
{
	int saved = errno;

	if (!so_server_poll(obj->backend, obj->fd))
		WRITE_ONCE(*obj->polled, true);
	errno = saved;
}
