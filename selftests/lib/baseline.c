// SPDX-License-Identifier: GPL-2.0
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "baseline.h"
#include "realtime.h"
#include "support.h"
#include "users.h"

#define REFERENCES "/sys/module/syncobj/refcnt"

struct baseline baseline_take(void)
{
	struct syncobj_usage usage;

	/* On a real machine, other programs come and go. */
	if (!getenv("SYNCOBJ_VM"))
		return (struct baseline){};
	MUST(syncobj_get_usage(&usage));
	return (struct baseline){ usage.objects, usage.bytes, read_setting(REFERENCES) };
}

/* The dead are reaped a little later, and that goes for those of the last test too. */
void baseline_await(const struct baseline *before)
{
	AWAIT(baseline_take().objects <= before->objects);
	AWAIT(baseline_take().bytes <= before->bytes);
	AWAIT(baseline_take().references <= before->references);
}

void stay_on_this_cpu(void)
{
	pin_to_cpu(0, MUST(sched_getcpu()));
}

pid_t fork_tied(void)
{
	pid_t parent = getpid(), pid = MUST(fork());

	if (pid)
		return pid;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/* It may have died already. One outside the child's PID namespace shows as 0. */
	if (getppid() && getppid() != parent)
		raise(SIGKILL);
	return 0;
}

int status_of(pid_t child)
{
	int status;

	CHECK(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child);
	return status;
}

bool child_succeeded(pid_t pid)
{
	int status = status_of(pid);

	if (status)
		dprintf(STDERR_FILENO, "# process %d ended with status %#x\n", pid, status);
	return !status;
}

bool runs_without_leak(void (*fn)(const void *arg), const void *arg)
{
	struct baseline before = baseline_take();
	pid_t pid = fork_tied();

	if (!pid) {
		fn(arg);
		_exit(0);
	}
	if (!child_succeeded(pid))
		return false;
	baseline_await(&before);
	return true;
}
