/* SPDX-License-Identifier: GPL-2.0 */
/* Real-time priorities, for a test that has the right to them. */
#ifndef TEST_REALTIME_H
#define TEST_REALTIME_H

#include <sched.h>

#include "peer.h"

bool may_use_real_time(void);
/* A @tid of 0 is the caller. */
void schedule_as(pid_t tid, int policy, int priority);
void pin_to_cpu(pid_t tid, int cpu);
/* A peer that runs under SCHED_FIFO. */
struct peer *start_real_time(enum peer_type type, int priority);

#endif /* TEST_REALTIME_H */
