// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <grp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "support.h"
#include "users.h"

void become_user(uid_t uid)
{
	MUST(setgroups(0, NULL));
	MUST(setresgid(uid, uid, uid));
	MUST(setresuid(uid, uid, uid));
	/* A change of user clears both. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	prctl(PR_SET_DUMPABLE, 1);
}

long job_become_user(void *unused, int64_t uid)
{
	become_user(uid);
	return 0;
}

struct peer *start_user(uid_t uid)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	peer_do(peer, job_become_user, NULL, uid);
	return peer;
}

long job_count_charged(void *unused, int64_t unused_too)
{
	struct syncobj_usage usage;

	return syncobj_get_usage(&usage) ?: (long)usage.objects;
}

long job_bytes_charged(void *unused, int64_t unused_too)
{
	struct syncobj_usage usage;

	return syncobj_get_usage(&usage) ?: (long)usage.bytes;
}

void allow_descriptors(long count)
{
	const struct rlimit limit = { count, count };

	MUST(setrlimit(RLIMIT_NOFILE, &limit));
}

void write_setting(const char *path, const char *format, ...)
{
	int fd = MUST(open(path, O_WRONLY | O_CLOEXEC));
	va_list args;

	va_start(args, format);
	MUST(vdprintf(fd, format, args));
	va_end(args);
	close(fd);
}

long long read_setting(const char *path)
{
	int fd = MUST(open(path, O_RDONLY | O_CLOEXEC));
	char text[32] = {};

	MUST(read(fd, text, sizeof(text) - 1));
	close(fd);
	return strtoll(text, NULL, 10);
}
