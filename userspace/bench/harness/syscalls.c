// SPDX-License-Identifier: MIT
/*
 * Counting system calls, with the kernel's tracepoint. While it is on, every system
 * call on the machine is slower, so nothing is timed between begin and end.
 *
 * The first counter to open and the last to close make the kernel patch its own text,
 * which can crash a second emulated CPU. So one counter stays open throughout, and is
 * opened and closed with the other CPUs offline.
 */
#include <glob.h>
#include <linux/perf_event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bench.h"

#define TRACEPOINT_ID "/sys/kernel/tracing/events/raw_syscalls/sys_enter/id"
/* perf unpatches the scheduler a second after its last counter has closed. */
#define UNPATCH_NS (1500 * NS_PER_MS)

static unsigned long tracepoint;
static int keeper;

static bool patching_is_unsafe(void)
{
	const char *accel = getenv("SYNCOBJ_VM_ACCEL");

	return accel && !strcmp(accel, "tcg");
}

static void set_other_cpus(bool online)
{
	glob_t files;

	if (!patching_is_unsafe() ||
	    glob("/sys/devices/system/cpu/cpu[1-9]*/online", 0, NULL, &files))
		return;
	for (size_t i = 0; i < files.gl_pathc; i++) {
		FILE *file = fopen(files.gl_pathv[i], "we");

		VERIFY(file && fprintf(file, "%d\n", online) > 0 && !fclose(file));
	}
	globfree(&files);
}

/* Return: a counter of the calling thread's system calls, or a negative errno. */
int syscalls_open(void)
{
	struct perf_event_attr attr = {
		.type = PERF_TYPE_TRACEPOINT,
		.size = sizeof(attr),
		.config = tracepoint,
	};
	int counter = (int)syscall(SYS_perf_event_open, &attr, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);

	return errno_of(counter) ?: counter;
}

uint64_t syscalls_read(int fd)
{
	uint64_t count;

	VERIFY(read(fd, &count, sizeof(count)) == sizeof(count));
	return count;
}

int syscalls_begin(void)
{
	FILE *file = fopen(TRACEPOINT_ID, "re");
	char line[32];
	uint64_t first;

	if (!file)
		return -errno;
	VERIFY(fgets(line, sizeof(line), file));
	fclose(file);
	tracepoint = strtoul(line, NULL, 10);

	set_other_cpus(false);
	keeper = syscalls_open();
	set_other_cpus(true);
	if (keeper < 0)
		return keeper;
	/* A counter that is stuck would pass for a perfect result. */
	first = syscalls_read(keeper);
	VERIFY(syscalls_read(keeper) == first + 1);
	return 0;
}

void syscalls_end(void)
{
	set_other_cpus(false);
	close(keeper);
	if (patching_is_unsafe())
		sleep_for(UNPATCH_NS);
	set_other_cpus(true);
}
