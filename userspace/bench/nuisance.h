/* SPDX-License-Identifier: MIT */
/*
 * The ways in which one user tries to hold up another. The benchmark times the other
 * user, and stall_test checks that it is never stopped. Each of them supplies MUST().
 *
 * A nuisance has a process to itself, and never clears up. Once it has made one lap,
 * it takes no lock of the kernel's that it shares with its parent.
 */
#ifndef BENCH_NUISANCE_H
#define BENCH_NUISANCE_H

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <syncobj.h>
#include <unistd.h>

#define UNUSED __attribute__((unused))

#define NUISANCE_CYCLE 32
/* A memory.high that create_large_queue() goes far beyond. */
#define NUISANCE_MEMORY_HIGH (4 << 20)
#define NUISANCE_QUEUE	     "syncobj-nuisance"

/* @prepare, if any, opens up to @load objects. Then @lap is called for ever. */
struct nuisance {
	void (*prepare)(unsigned int load);
	void (*lap)(void);
};

static struct syncobj *own[SYNCOBJ_MAX_CLAIMS];
static unsigned int nr_own;
static int own_device;

static inline long or_errno(long ret)
{
	return ret < 0 ? -errno : ret;
}

static inline void open_device(unsigned int load UNUSED)
{
	own_device = MUST(or_errno(open(SYNCOBJ_DEVICE, O_RDWR)));
}

/* By ioctl, which leaves out the library's mapping. Not even its creator may list it. */
static inline int create_unreadable(void)
{
	struct syncobj_open_args args = { .kind = SYNCOBJ_KIND_SEM, .flags = SYNCOBJ_CREATE };

	return MUST(or_errno(ioctl(own_device, SYNCOBJ_IOC_OPEN, &args)));
}

static inline void create_many(unsigned int load)
{
	open_device(load);
	while (load--)
		create_unreadable();
}

static inline void list_objects(void)
{
	struct syncobj_state state;
	struct syncobj_info info;
	int err = syncobj_list(0, &info, &state, NULL, 0);

	MUST(err == -ENOENT ? 0 : err);
}

static inline void reopen_device(void)
{
	open_device(0);
	close(own_device);
}

static inline void create_and_close(void)
{
	close(create_unreadable());
}

static inline void create_mappable(unsigned int load UNUSED)
{
	MUST(syncobj_sem_open(own, NULL, SYNCOBJ_CREATE, 0600, 0));
}

static inline void map_and_unmap(void)
{
	void *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, syncobj_fd(*own), 0);

	MUST(page == MAP_FAILED ? -errno : 0);
	munmap(page, 1);
}

static inline void create_set_events(unsigned int load UNUSED)
{
	for (int i = 0; i < SYNCOBJ_MAX_WAIT; i++) {
		MUST(syncobj_event_open(&own[i], NULL, SYNCOBJ_CREATE | SYNCOBJ_ISOLATED, 0600));
		MUST(syncobj_event_set(own[i]));
	}
}

static inline void wait_for_all(void)
{
	struct syncobj_wait_item items[SYNCOBJ_MAX_WAIT];

	for (int i = 0; i < SYNCOBJ_MAX_WAIT; i++)
		items[i] = (struct syncobj_wait_item){ .obj = own[i] };
	MUST(syncobj_wait_all(items, SYNCOBJ_MAX_WAIT, SYNCOBJ_FOREVER));
}

static inline bool is_asleep(pid_t tid)
{
	char path[64], line[128] = {};
	int fd;

	snprintf(path, sizeof(path), "/proc/self/task/%d/stat", tid);
	fd = MUST(or_errno(open(path, O_RDONLY)));
	MUST(or_errno(read(fd, line, sizeof(line) - 1)));
	close(fd);
	return strstr(line, ") S ");
}

/* For a monitor that is held. A waiter is counted before its search, but sleeps only after. */
static inline void await_sleeper(struct syncobj *mon)
{
	struct syncobj_party parties[2];
	struct syncobj_state state;

	while (MUST(syncobj_query(mon, &state, parties, 2)) < 2 || !is_asleep(parties[1].tid))
		usleep(100);
}

static inline void *hold_and_wait(void *link)
{
	struct syncobj **mine = link;

	MUST(syncobj_monitor_enter(mine[0], SYNCOBJ_FOREVER));
	MUST(syncobj_monitor_enter(mine[-1], SYNCOBJ_FOREVER));
	return NULL;
}

/* The caller holds the first monitor. A thread holds each other, and wants the one before. */
static inline void form_chain(unsigned int length)
{
	for (nr_own = 0; nr_own < length; nr_own++)
		MUST(syncobj_monitor_open(&own[nr_own], NULL, SYNCOBJ_CREATE, 0600, 0));
	MUST(syncobj_monitor_enter(*own, 0));
	for (unsigned int i = 1; i < length; i++) {
		pthread_t thread;

		MUST(-pthread_create(&thread, NULL, hold_and_wait, &own[i]));
		await_sleeper(own[i - 1]);
	}
}

static inline void form_long_chain(unsigned int load UNUSED)
{
	form_chain(NUISANCE_CYCLE);
}

static inline void close_cycle(void)
{
	MUST(syncobj_monitor_enter(own[nr_own - 1], SYNCOBJ_FOREVER) == -EDEADLK ? 0 : -EPROTO);
}

static inline void create_queues(unsigned int load)
{
	for (nr_own = 0; nr_own < load && nr_own < SYNCOBJ_MAX_CLAIMS; nr_own++) {
		MUST(syncobj_queue_open(&own[nr_own], NULL, SYNCOBJ_CREATE, 0600, 1, 1));
		MUST(syncobj_queue_send(own[nr_own], "", 1, 0, 0));
	}
}

static inline void *claim_from_each(void *unused)
{
	struct syncobj_claim claim;
	char message;

	for (unsigned int i = 0; i < nr_own; i++)
		MUST(syncobj_queue_claim(own[i], &message, 1, &claim, SYNCOBJ_FOREVER));
	return unused;
}

static inline void claim_and_die(void)
{
	pthread_t thread;

	MUST(-pthread_create(&thread, NULL, claim_from_each, NULL));
	MUST(-pthread_join(thread, NULL));
}

/* Under NUISANCE_MEMORY_HIGH the kernel can draw this out for many minutes. */
static inline void create_large_queue(void)
{
	MUST(syncobj_queue_open(own, NUISANCE_QUEUE, SYNCOBJ_CREATE, 0600, 128, 1 << 20));
	MUST(syncobj_close(*own));
}

static const struct nuisance listing = { create_many, list_objects };
static const struct nuisance opening_the_device = { NULL, reopen_device };
static const struct nuisance creating = { open_device, create_and_close };
static const struct nuisance mapping = { create_mappable, map_and_unmap };
static const struct nuisance waiting_for_all = { create_set_events, wait_for_all };
static const struct nuisance deadlocking = { form_long_chain, close_cycle };
static const struct nuisance dying_with_claims = { create_queues, claim_and_die };

/* Confine the caller to the @nth of the CPUs in @allowed. */
static inline void pin_to(const cpu_set_t *allowed, int nth)
{
	cpu_set_t one;
	int cpu = 0;

	while (!CPU_ISSET(cpu, allowed) || nth--)
		cpu++;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	MUST(or_errno(sched_setaffinity(0, sizeof(one), &one)));
}

static inline void schedule_as(int policy, int priority)
{
	const struct sched_param param = { .sched_priority = priority };

	MUST(or_errno(sched_setscheduler(0, policy, &param)));
}

#endif /* BENCH_NUISANCE_H */
