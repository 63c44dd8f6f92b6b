// SPDX-License-Identifier: MIT
/*
 * Many objects and many waiters. Each run is made in a child, whose exit clears up.
 *
 * Threads line up on one monitor. Whichever holds it is told either to leave or to
 * die, and its successor reports how long that took to reach it.
 */
#include <fcntl.h>
#include <ftw.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "workloads.h"

#define ROUNDS		   15
#define OBJECTS_PER_WAITER 25
#define SPARE_FILES	   64
#define STACK_BYTES	   (128 * 1024)
#define NAME_BYTES	   64
#define SETTLE_NS	   (50 * NS_PER_MS)

enum order {
	LEAVE,
	DIE
};

static struct syncobj *monitor;
static int orders[2], reports[2];
static int64_t given_up_at;
static int expected_result;

static int allow_files(struct run *run)
{
	return raise_limit(RLIMIT_NOFILE,
			   (objects_use_module() ? run->settings.objects : 0) + SPARE_FILES);
}

/* The count divides the load. */
const struct primitive tenth_load = { "tenth", { .count = 10 }, .open = allow_files };
const struct primitive full_load = { "full", { .count = 1 }, .open = allow_files };

static void make_name(char *name, const char *purpose, unsigned int number)
{
	snprintf(name, NAME_BYTES, "syncobj-bench.%d.%s.%u", getpid(), purpose, number);
}

/*
 * By ioctl, since one process may not have that many mappings. A server may not have that many
 * descriptors either, so there the objects are persistent and closed.
 */
static void add_objects(unsigned int count)
{
	int device = objects_use_module() ? open(SYNCOBJ_DEVICE, O_RDWR) : SYNCOBJ_THE_DEVICE;
	struct syncobj_usage usage;
	char name[NAME_BYTES];

	for (unsigned int i = 0; i < count; i++) {
		struct syncobj_open_args args = {
			.name = (uintptr_t)name,
			.kind = SYNCOBJ_KIND_SEM,
			.flags = SYNCOBJ_CREATE | SYNCOBJ_EXCL,
			.mode = 0600,
		};

		make_name(name, "load", i);
		if (device != SYNCOBJ_THE_DEVICE) {
			MUST(errno_of(ioctl(device, SYNCOBJ_IOC_OPEN, &args)));
			continue;
		}
		args.flags |= SYNCOBJ_PERSIST;
		close((int)MUST(syncobj_ioctl(device, SYNCOBJ_IOC_OPEN, (uintptr_t)&args)));
	}
	MUST(syncobj_get_usage(&usage));
	VERIFY(usage.objects >= count);
}

static void *be_waiter(void *unused)
{
	int ret = syncobj_monitor_enter(monitor, SYNCOBJ_FOREVER);
	int64_t delay = now() - given_up_at;
	enum order order;

	VERIFY(ret == expected_result);
	if (ret)
		MUST(syncobj_repaired(monitor));
	VERIFY(write(reports[1], &delay, sizeof(delay)) == sizeof(delay));
	VERIFY(read(orders[0], &order, sizeof(order)) == sizeof(order));
	expected_result = order == DIE ? -EOWNERDEAD : 0;
	given_up_at = now();
	if (order == DIE)
		syscall(SYS_exit, 0);
	MUST(syncobj_monitor_leave(monitor));
	pause();
	return unused;
}

static double read_report(void)
{
	int64_t delay;

	VERIFY(read(reports[0], &delay, sizeof(delay)) == sizeof(delay));
	return (double)delay;
}

/* One more thread becomes the owner. */
static void add_waiters(unsigned int count)
{
	struct syncobj_state state;
	pthread_attr_t attr;
	pthread_t thread;

	VERIFY(!pipe(orders) && !pipe(reports));
	pthread_attr_init(&attr);
	MUST(-pthread_attr_setstacksize(&attr, STACK_BYTES));
	for (unsigned int i = 0; i <= count; i++)
		MUST(-pthread_create(&thread, &attr, be_waiter, NULL));
	read_report();
	do {
		sleep_for(NS_PER_MS);
		MUST(syncobj_query(monitor, &state, NULL, 0));
	} while (state.waiters < count);
}

static double time_succession(enum order order)
{
	double times[ROUNDS];

	for (int i = 0; i < ROUNDS; i++) {
		VERIFY(write(orders[1], &order, sizeof(order)) == sizeof(order));
		times[i] = read_report();
	}
	return median(times, ROUNDS);
}

/* Create a name, open one that exists, and close both. */
static double time_opening(const char *existing)
{
	double times[ROUNDS];

	for (int i = 0; i < ROUNDS; i++) {
		struct syncobj *fresh, *old;
		char name[NAME_BYTES];
		int64_t start;

		make_name(name, "fresh", i);
		start = now();
		MUST(syncobj_sem_open(&fresh, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600, 0));
		MUST(syncobj_open(&old, existing, 0));
		object_close(fresh);
		object_close(old);
		times[i] = (double)(now() - start);
	}
	return median(times, ROUNDS);
}

static void time_under_load(unsigned int objects, unsigned int waiters, struct sample *sample)
{
	char name[NAME_BYTES];

	make_name(name, "monitor", 0);
	MUST(syncobj_monitor_open(&monitor, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600, 1));
	add_objects(objects);
	add_waiters(waiters + 2 * ROUNDS);
	sample->of[OPEN_TIME] = time_opening(name);
	sample->of[WAKE_TIME] = time_succession(LEAVE);
	sample->of[DEATH_TIME] = time_succession(DIE);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *at)
{
	(void)status, (void)type, (void)at;
	return remove(path);
}

/* The load goes with the server, which keeps its directory locked until it has exited. */
static void stop_server(const char *directory, pid_t pid)
{
	int fd = open(directory, O_RDONLY);

	VERIFY(!kill(pid, SIGTERM) && !flock(fd, LOCK_EX));
	close(fd);
	VERIFY(!nftw(directory, remove_entry, 1, FTW_DEPTH | FTW_PHYS));
}

/* Without the module, the child gets a server of its own too. */
static void in_child(void (*measure)(struct run *run, struct sample *sample), struct run *run,
		     struct sample *sample)
{
	char directory[] = "/dev/shm/syncobj-bench.XXXXXX";
	bool served = !objects_use_module();
	struct {
		struct sample sample;
		struct syncobj_backend backend;
	} *shared = arena(run);
	pid_t child;

	shared->sample = *sample;
	VERIFY(!served || mkdtemp(directory));
	child = spawn();
	if (!child) {
		VERIFY(!served || !setenv("SYNCOBJ_SERVER", directory, 1));
		measure(run, &shared->sample);
		_exit(served && syncobj_get_backend(&shared->backend));
	}
	reap(child);
	*sample = shared->sample;
	if (served)
		stop_server(directory, shared->backend.pid);
}

static void with_objects(struct run *run, struct sample *sample)
{
	time_under_load(run->settings.objects / run->primitive->shape.count, 0, sample);
}

static void with_waiters(struct run *run, struct sample *sample)
{
	time_under_load(0, run->settings.objects / OBJECTS_PER_WAITER / run->primitive->shape.count,
			sample);
}

static void open_first(struct run *run, struct sample *sample)
{
	int64_t start = now();

	MUST(object_open(&run->objects[0], run->primitive->shape));
	sample->of[OPEN_TIME] = (double)(now() - start);
}

void measure_first_open(struct run *run, struct sample *sample)
{
	in_child(open_first, run, sample);
}

void measure_many_objects(struct run *run, struct sample *sample)
{
	in_child(with_objects, run, sample);
}

void measure_many_waiters(struct run *run, struct sample *sample)
{
	in_child(with_waiters, run, sample);
}

static int open_for_waits(struct run *run)
{
	return raise_limit(RLIMIT_NOFILE, run->row->depth + SPARE_FILES) ?: open_object(run);
}

static int begin_wait(struct run *run)
{
	const struct syncobj_wait_item item = { run->objects[0], SYNCOBJ_READ, 0 };

	return (int)MUST(syncobj_wait_begin(&item));
}

/* These waits last until the worker exits. */
static void line_up(struct run *run, struct worker *self)
{
	struct syncobj_state state;

	(void)self;
	for (unsigned int i = 0; i < run->row->depth; i++)
		begin_wait(run);
	MUST(syncobj_query(run->objects[0], &state, NULL, 0));
	VERIFY(state.waiters == run->row->depth);
}

static void work_beginning(struct run *run, struct worker *self)
{
	do {
		VERIFY(syncobj_wait_end(begin_wait(run), NULL) == -EAGAIN);
		count_op(self);
	} while (phase(run) != STOPPING);
}

/* An event loop begins and ends a wait on an empty queue, behind the row's depth of others. */
const struct primitive one_more_wait = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_QUEUE, .count = 8, .msg_size = 8 },
	.open = open_for_waits,
	.join = line_up,
	.work = work_beginning,
};

/* Unlike MemFree, these counters are not blurred by each CPU's cache of free pages. */
static double bytes_in_use(void)
{
	FILE *file = fopen("/proc/vmstat", "re");
	double pages = 0;
	char line[128];

	VERIFY(file);
	while (fgets(line, sizeof(line), file)) {
		double count = strtod(strchrnul(line, ' '), NULL);

		if (!strncmp(line, "pgalloc_", strlen("pgalloc_")))
			pages += count;
		else if (!strncmp(line, "pgfree ", strlen("pgfree ")))
			pages -= count;
	}
	fclose(file);
	return pages * (double)sysconf(_SC_PAGESIZE);
}

static void weigh_objects(struct run *run, struct sample *sample)
{
	unsigned int count = run->settings.objects / 50;
	struct syncobj_usage before, after;
	struct syncobj *obj;
	double in_use;

	MUST(raise_limit(RLIMIT_NOFILE, count + SPARE_FILES));
	/* The kernel is still freeing what the last run left. */
	sleep_for(SETTLE_NS);
	MUST(syncobj_get_usage(&before));
	in_use = bytes_in_use();
	for (unsigned int i = 0; i < count; i++)
		MUST(object_open(&obj, run->primitive->shape));
	sample->of[SYSTEM_BYTES] = (bytes_in_use() - in_use) / count;
	MUST(syncobj_get_usage(&after));
	VERIFY(after.objects >= count);
	sample->of[CHARGED_BYTES] = (double)(int64_t)(after.bytes - before.bytes) / count;
}

void measure_memory(struct run *run, struct sample *sample)
{
	in_child(weigh_objects, run, sample);
}
