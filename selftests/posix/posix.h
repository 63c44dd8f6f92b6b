/* SPDX-License-Identifier: GPL-2.0 */
/* For the tests of libsyncobj-posix.so. A program that includes this runs with it preloaded. */
#ifndef TEST_POSIX_H
#define TEST_POSIX_H

#include <dlfcn.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/time_types.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#include <kselftest_harness.h>

#include "older.h"
#include "peer.h"
#include "support.h"

#define SHIM   "libsyncobj-posix.so"
#define NOBODY 65534

/* The errno of a call that failed, or 0. */
#define ERROR_OF(call)	 ((call) == -1 ? errno : 0)
#define OPEN_ERROR(call) ((call) == SEM_FAILED ? errno : 0)

/* What a 32-bit program with _TIME_BITS=64 calls. */
int __sem_timedwait64(sem_t *sem, const struct __kernel_timespec *abstime);
int __sem_clockwait64(sem_t *sem, clockid_t clock, const struct __kernel_timespec *abstime);

static inline bool is_in_shim(void *function)
{
	Dl_info info;

	return dladdr(function, &info) && strstr(info.dli_fname, SHIM);
}

/* The shim is installed beside the test, and built one directory above it. */
static void __attribute__((constructor)) restart_preloaded(int argc, char **argv)
{
	char *directory, path[PATH_MAX];

	if (is_in_shim(dlsym(RTLD_DEFAULT, "sem_open")))
		return;
	CHECK(!strstr(getenv("LD_PRELOAD") ?: "", SHIM));
	directory = dirname(realpath("/proc/self/exe", NULL));
	snprintf(path, sizeof(path), "%s/" SHIM, directory);
	if (access(path, R_OK))
		snprintf(path, sizeof(path), "%s/../" SHIM, directory);
	MUST(setenv("LD_PRELOAD", path, 1));
	MUST(execv("/proc/self/exe", argv));
}

static inline void unique_name(char name[static NAME_MAX])
{
	snprintf(name, NAME_MAX, "/posix-test-%d", getpid());
}

static inline void *result_of(pthread_t thread)
{
	void *result;

	CHECK(!pthread_join(thread, &result));
	return result;
}

#endif /* TEST_POSIX_H */
