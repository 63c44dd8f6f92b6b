// SPDX-License-Identifier: GPL-2.0
#include "realtime.h"
#include "support.h"

/* For a caller that has the normal policy. */
bool may_use_real_time(void)
{
	const struct sched_param param = { .sched_priority = sched_get_priority_max(SCHED_FIFO) };

	if (sched_setscheduler(0, SCHED_FIFO, &param))
		return false;
	schedule_as(0, SCHED_OTHER, 0);
	return true;
}

void schedule_as(pid_t tid, int policy, int priority)
{
	const struct sched_param param = { .sched_priority = priority };

	MUST(sched_setscheduler(tid, policy, &param));
}

void pin_to_cpu(pid_t tid, int cpu)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(cpu, &cpus);
	MUST(sched_setaffinity(tid, sizeof(cpus), &cpus));
}

struct peer *start_real_time(enum peer_type type, int priority)
{
	struct peer *peer = peer_start(type);

	schedule_as(peer_tid(peer), SCHED_FIFO, priority);
	return peer;
}
