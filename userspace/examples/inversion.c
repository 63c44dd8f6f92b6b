// SPDX-License-Identifier: MIT
/*
 * Priority inversion, with three threads on one CPU. The low one holds a monitor that the high
 * one wants, and the middle one only computes. On a plain monitor the high thread has to wait
 * for both. With SYNCOBJ_PRIO_INHERIT the low thread runs at the high one's priority until it
 * leaves. Real-time priorities take root, or an RLIMIT_RTPRIO of 4.
 */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "example.h"

enum {
	LOW = 1,
	MIDDLE,
	HIGH,
	DIRECTOR
};

static struct syncobj *monitor, *low_is_inside;
static const char *order[3];
static atomic_int finished;

static void compute(const char *who)
{
	for (int i = 0; i < 1000000; i++)
		atomic_signal_fence(memory_order_seq_cst);
	order[finished++] = who;
}

static void *low(void *arg)
{
	must(syncobj_monitor_enter(monitor, SYNCOBJ_FOREVER));
	must(syncobj_event_set(low_is_inside));
	/* It has work to do for as long as it takes the high thread to arrive. */
	for (struct syncobj_state state = {}; !state.waiters;)
		must(syncobj_query(monitor, &state, NULL, 0));
	compute("low");
	must(syncobj_monitor_leave(monitor));
	return arg;
}

static void *middle(void *arg)
{
	compute("middle");
	return arg;
}

static void *high(void *arg)
{
	must(syncobj_monitor_enter(monitor, SYNCOBJ_FOREVER));
	compute("high");
	must(syncobj_monitor_leave(monitor));
	return arg;
}

/* The new thread does not run until the caller sleeps. */
static pthread_t start(void *(*work)(void *), int priority)
{
	const struct sched_param param = { .sched_priority = priority };
	pthread_attr_t attr;
	pthread_t thread;

	pthread_attr_init(&attr);
	pthread_attr_setinheritsched(&attr, PTHREAD_EXPLICIT_SCHED);
	pthread_attr_setschedpolicy(&attr, SCHED_FIFO);
	pthread_attr_setschedparam(&attr, &param);
	must(-pthread_create(&thread, &attr, work, NULL));
	pthread_attr_destroy(&attr);
	return thread;
}

static void stage(const char *title, unsigned int option)
{
	pthread_t threads[3];

	finished = 0;
	must(syncobj_monitor_open(&monitor, NULL, SYNCOBJ_CREATE | option, 0600, 0));
	threads[0] = start(low, LOW);
	must(syncobj_event_wait(low_is_inside, SYNCOBJ_FOREVER));
	threads[1] = start(middle, MIDDLE);
	threads[2] = start(high, HIGH);
	for (int i = 0; i < 3; i++)
		must(-pthread_join(threads[i], NULL));
	printf("%s: %s, then %s, then %s\n", title, order[0], order[1], order[2]);
	must(syncobj_close(monitor));
}

int main(void)
{
	const struct sched_param param = { .sched_priority = DIRECTOR };
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	if (sched_setaffinity(0, sizeof(one), &one))
		err(EXIT_FAILURE, "sched_setaffinity");
	if (sched_setscheduler(0, SCHED_FIFO, &param))
		err(EXIT_FAILURE, "cannot use a real-time priority");
	must(syncobj_event_open(&low_is_inside, NULL, SYNCOBJ_CREATE | SYNCOBJ_AUTO_RESET, 0600));
	stage("plain", 0);
	stage("inheriting", SYNCOBJ_PRIO_INHERIT);
	return 0;
}
