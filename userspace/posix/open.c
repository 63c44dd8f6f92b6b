// SPDX-License-Identifier: MIT
/* sem_open(), sem_close() and sem_unlink(): POSIX's rules for names, on syncobj's. */
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../lib/handle.h"
#include "device.h"
#include "libc.h"
#include "table.h"

/* As in glibc, whose file names start with "sem.". */
#define MAX_NAME (NAME_MAX - 4)
/* A slash, every byte escaped, and the terminator. */
#define NAME_BUFFER (2 * MAX_NAME + 2)

/*
 * A semaphore's name may have control characters but no inner slash, and an object's
 * the reverse. So the one escapes the other: a newline, ^J, becomes "/J".
 */
static int object_name(char *buffer, const char *name)
{
	name += strspn(name, "/");
	if (!*name || strchr(name, '/'))
		return -EINVAL;
	if (strlen(name) > MAX_NAME)
		return -ENAMETOOLONG;

	*buffer++ = '/';
	for (; *name; name++) {
		bool control = (unsigned char)*name < ' ' || *name == 0x7f;

		if (control)
			*buffer++ = '/';
		*buffer++ = control ? *name ^ 0x40 : *name;
	}
	*buffer = '\0';
	return 0;
}

/* umask() reads only by writing, which other threads would see; it is the last resort. */
static mode_t current_umask(void)
{
	static const char label[] = "\nUmask:";
	int fd = open("/proc/thread-self/status", O_RDONLY | O_CLOEXEC);
	const char *field = NULL;
	char status[256] = "";
	mode_t mask;

	if (fd >= 0) {
		if (read(fd, status, sizeof(status) - 1) > 0)
			field = strstr(status, label);
		close(fd);
	}
	if (field)
		return strtoul(field + strlen(label), NULL, 8);
	mask = umask(077);
	umask(mask);
	return mask;
}

static int open_existing(const char *name, __u32 flags)
{
	struct syncobj_open_args args = { .name = (uintptr_t)name, .flags = flags };

	return (int)device_ioctl(SYNCOBJ_IOC_OPEN, &args);
}

static int create(const char *name, mode_t mode, unsigned int value)
{
	struct syncobj_open_args args = {
		.name = (uintptr_t)name,
		.kind = SYNCOBJ_KIND_SEM,
		.flags = SYNCOBJ_CREATE | SYNCOBJ_EXCL | SYNCOBJ_PERSIST,
		.mode = mode & 0777 & ~current_umask(),
		.count = value,
	};

	return (int)device_ioctl(SYNCOBJ_IOC_OPEN, &args);
}

/*
 * Opening and creating are separate steps. Given SYNCOBJ_CREATE or SYNCOBJ_PERSIST, an
 * object that exists would be refused where POSIX ignores the mode and the owner.
 *
 * Return: a descriptor, or a negative errno.
 */
static int open_object(const char *name, int oflag, mode_t mode, unsigned int value)
{
	bool exclusive = (oflag & O_CREAT) && (oflag & O_EXCL);
	int fd;

	do {
		fd = exclusive ? -ENOENT : open_existing(name, 0);
		if (fd != -ENOENT || !(oflag & O_CREAT))
			break;
		fd = create(name, mode, value);
	} while (fd == -EEXIST && !exclusive);
	return fd == -EDQUOT ? -ENOSPC : fd;
}

static bool is_counting_semaphore(int fd, struct syncobj_info *info)
{
	return !so_raw_ioctl(fd, SYNCOBJ_IOC_INFO, (uintptr_t)info) &&
	       info->kind == SYNCOBJ_KIND_SEM && !(info->flags & SYNCOBJ_OWNED);
}

static int open_semaphore(sem_t **sem, const char *name, int oflag, mode_t mode, unsigned int value)
{
	char buffer[NAME_BUFFER];
	struct syncobj_info info;
	struct handle handle;
	int fd;

	if (value > SEM_VALUE_MAX)
		return -EINVAL;
	fd = object_name(buffer, name) ?: open_object(buffer, oflag, mode, value);
	if (fd < 0)
		return fd;
	if (!is_counting_semaphore(fd, &info)) {
		so_close_fd(fd);
		return -EINVAL;
	}
	handle_init(&handle, fd, &info);
	*sem = table_open(&handle);
	return *sem ? 0 : -EMFILE;
}

/* The program does not know of the preload, so its own message would mislead. */
static void explain_missing_module(void)
{
	static bool said;

	if (!__atomic_exchange_n(&said, true, __ATOMIC_RELAXED))
		dprintf(STDERR_FILENO, "libsyncobj-posix: sem_open: %s\n",
			syncobj_strerror(ENODEV));
}

sem_t *sem_open(const char *name, int oflag, ...)
{
	int saved = errno, cancel_state, err;
	sem_t *sem = SEM_FAILED;
	unsigned int value = 0;
	mode_t mode = 0;

	if (oflag & O_CREAT) {
		va_list args;

		va_start(args, oflag);
		mode = va_arg(args, mode_t);
		value = va_arg(args, unsigned int);
		va_end(args);
	}

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	err = open_semaphore(&sem, name, oflag, mode, value);
	if (err == -ENODEV)
		explain_missing_module();
	pthread_setcancelstate(cancel_state, NULL);

	errno = saved;
	return libc_result(err) ? SEM_FAILED : sem;
}

int sem_close(sem_t *sem)
{
	return table_has(sem) ? libc_result(table_close(sem)) : LIBC(sem_close)(sem);
}

int sem_unlink(const char *name)
{
	char buffer[NAME_BUFFER];
	struct syncobj_unlink_args args = { .name = (uintptr_t)buffer };
	int saved = errno, err = object_name(buffer, name), fd;
	struct syncobj_info info;

	if (err)
		return libc_result(err == -EINVAL ? -ENOENT : err);

	/* The names are shared with other kinds, which are not this call's to remove. */
	fd = open_existing(buffer, SYNCOBJ_INSPECT);
	if (fd >= 0) {
		err = is_counting_semaphore(fd, &info) ? 0 : -ENOENT;
		so_close_fd(fd);
	}
	err = err ?: (int)device_ioctl(SYNCOBJ_IOC_UNLINK, &args);
	errno = saved;
	return libc_result(err == -EPERM ? -EACCES : err);
}
