// SPDX-License-Identifier: GPL-2.0
/* As many objects as a user may have, and two thousand waiters on one. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <stdatomic.h>

#include "baseline.h"
#include "route.h"
#include "support.h"
#include "users.h"

#define MAX_OBJECTS 65536
#define MAX_WAITERS 2000
#define STACK_SIZE  (64 * 1024)
#define SAMPLE	    97

/* The library would open the device and map a page each time. */
static long open_numbered(int device, int number, uint32_t flags)
{
	char name[64];
	struct syncobj_open_args args = { (uintptr_t)name, SYNCOBJ_KIND_SEM, flags, 0600, number };
	static pid_t pid;

	pid = pid ?: getpid();
	sprintf(name, "crowd_test.%d.%d", pid, number);
	return bare_ioctl(device, SYNCOBJ_IOC_OPEN, (uintptr_t)&args);
}

static void fill_the_quota(const void *unused)
{
	int device = open_device();
	int count = scaled(2000, MAX_OBJECTS, MAX_OBJECTS);
	struct syncobj_usage usage;

	allow_descriptors(MAX_OBJECTS + 64);
	become_user(CAROL);
	AWAIT(!job_count_charged(NULL, 0));
	for (int i = 0; i < count; i++)
		MUST(open_numbered(device, i, SYNCOBJ_CREATE | SYNCOBJ_EXCL));
	MUST(syncobj_get_usage(&usage));
	CHECK(usage.objects == count);
	if (count == usage.max_objects)
		CHECK(open_numbered(device, count, SYNCOBJ_CREATE) == -ENOSPC);
	for (int i = 0; i < count; i += SAMPLE) {
		struct syncobj *sem;

		MUST(syncobj_from_fd(&sem, MUST(open_numbered(device, i, 0))));
		CHECK(syncobj_sem_value(sem) == i);
		MUST(syncobj_close(sem));
	}
}

static struct syncobj *sem, *ev, *rw, *mon;
static atomic_int past_sem;
static int signalled;

static void *wait_at_every_kind(void *unused)
{
	MUST(t_sem_wait(sem, 1, FOREVER));
	past_sem++;
	MUST(t_event_wait(ev, FOREVER));
	CHECK(t_read(rw, FOREVER) == -EOWNERDEAD);
	MUST(t_enter(mon, FOREVER));
	MUST(t_wait(mon, 0, FOREVER));
	signalled++;
	MUST(t_leave(mon));
	return NULL;
}

/* A query walks the whole line, so leave time between them. */
static struct syncobj_state look_at(struct syncobj *obj)
{
	usleep(10000);
	return state_of(obj);
}

static void start_crowd(pthread_t *threads, int count)
{
	char *stacks = mmap(NULL, count * STACK_SIZE, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
	pthread_attr_t attr;

	CHECK(stacks != MAP_FAILED);
	madvise(stacks, count * STACK_SIZE, MADV_NOHUGEPAGE);
	pthread_attr_init(&attr);
	for (int i = 0; i < count; i++) {
		pthread_attr_setstack(&attr, stacks + i * STACK_SIZE, STACK_SIZE);
		CHECK(!pthread_create(&threads[i], &attr, wait_at_every_kind, NULL));
	}
}

static void serve_a_crowd(const void *unused)
{
	int count = scaled(200, MAX_WAITERS, MAX_WAITERS);
	static pthread_t threads[MAX_WAITERS];
	struct peer *writer;

	sem = new_sem(0, 0);
	ev = new_event(0);
	rw = new_rwlock(0);
	mon = new_monitor(0, 1);
	writer = peer_start(PEER_PROCESS);
	MUST(peer_do(writer, job_write, rw, 0));
	start_crowd(threads, count);

	AWAIT(look_at(sem).waiters == count);
	MUST(t_sem_post(sem, count / 2));
	AWAIT(look_at(ev).waiters == count / 2);
	CHECK(past_sem == count / 2 && state_of(sem).waiters == count / 2);
	MUST(t_sem_post(sem, count / 2));
	AWAIT(look_at(ev).waiters == count);
	MUST(t_event_set(ev));
	AWAIT(look_at(rw).waiters == count);
	peer_kill(writer);
	AWAIT(look_at(mon).condition_waiters == count);
	CHECK(state_of(rw).holders == count && t_write(rw, 0) == -EAGAIN);
	MUST(t_enter(mon, 0));
	MUST(t_broadcast(mon, 0));
	MUST(t_leave(mon));
	for (int i = 0; i < count; i++)
		CHECK(!pthread_join(threads[i], NULL));
	/* Every one of them has died a reader. */
	CHECK(signalled == count && t_write(rw, 0) == -EOWNERDEAD);
}

/* clang-format off */
FIXTURE(crowd) {};
FIXTURE_SETUP(crowd) {}
FIXTURE_TEARDOWN(crowd) {}
/* clang-format on */

TEST_F_TIMEOUT(crowd, objects, 3000)
{
	struct peer *carol;

	NEEDS_MODULE("other users");
	if (geteuid())
		SKIP(return, "needs root");
	ASSERT_TRUE(runs_without_leak(fill_the_quota, NULL));
	/* That baseline is root's. */
	carol = start_user(CAROL);
	AWAIT(!peer_do(carol, job_count_charged, NULL, 0));
}

TEST_F_TIMEOUT(crowd, waiters, 3000)
{
	ASSERT_TRUE(runs_without_leak(serve_a_crowd, NULL));
}

TEST_HARNESS_MAIN
