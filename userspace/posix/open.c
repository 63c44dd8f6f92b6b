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

/*
 * Opening and creating are separate steps. Given SYNCOBJ_CREATE or SYNCOBJ_PERSIST, an
 * object that exists would be refused where POSIX ignores the mode and the owner.
 */
static int open_object(struct syncobj **obj, const char *name, int oflag, mode_t mode,
		       unsigned int value)
{
	bool exclusive = (oflag & O_CREAT) && (oflag & O_EXCL);
	int err;

	do {
		err = exclusive ? -ENOENT : syncobj_open(obj, name, 0);
		if (err != -ENOENT || !(oflag & O_CREAT))
			break;
		err = syncobj_sem_open(obj, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL | SYNCOBJ_PERSIST,
				       mode & 0777 & ~current_umask(), value);
	} while (err == -EEXIST && !exclusive);
	return err == -EDQUOT ? -ENOSPC : err;
}

/* Return: the id of a counting semaphore, or 0 for any other object. */
static uint64_t semaphore_id(const struct syncobj *obj)
{
	struct syncobj_info info;

	if (syncobj_get_info(obj, &info) || info.kind != SYNCOBJ_KIND_SEM)
		return 0;
	return info.flags & SYNCOBJ_OWNED ? 0 : info.id;
}

static int open_semaphore(sem_t **sem, const char *name, int oflag, mode_t mode, unsigned int value)
{
	char buffer[NAME_BUFFER];
	struct syncobj *obj;
	uint64_t id;
	int err;

	if (value > SEM_VALUE_MAX)
		return -EINVAL;
	err = object_name(buffer, name) ?: open_object(&obj, buffer, oflag, mode, value);
	if (err)
		return err;
	id = semaphore_id(obj);
	if (!id) {
		syncobj_close(obj);
		return -EINVAL;
	}
	*sem = table_open(obj, id);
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
	struct syncobj *obj;
	int err = object_name(buffer, name);

	if (err)
		return libc_result(err == -EINVAL ? -ENOENT : err);

	/* The names are shared with other kinds, which are not this call's to remove. */
	if (!syncobj_open(&obj, buffer, SYNCOBJ_INSPECT)) {
		err = semaphore_id(obj) ? 0 : -ENOENT;
		syncobj_close(obj);
	}
	err = err ?: syncobj_unlink(buffer);
	return libc_result(err == -EPERM ? -EACCES : err);
}
