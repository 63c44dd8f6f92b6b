// SPDX-License-Identifier: MIT
/*
 * The worst open, close and wait of one user, while another misbehaves on another CPU.
 *
 * The other user's nuisance runs at idle priority, beside a busy loop. The loop pauses
 * after each of the victim's laps, so the nuisance is starved in a new place each time.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "bench.h"
#include "nuisance.h"

#define OFFENDER	64901
#define VICTIM		64902
#define PAUSE_NS	(NS_PER_MS / 5)
#define MAX_STARVING_NS NS_PER_S
#define SPARE_FILES	2048
#define CGROUP		"/sys/fs/cgroup/syncobj-bench"

enum neighbour {
	QUIET,
	BUSY,
	MISBEHAVING
};

/* In the arena. */
struct scene {
	cpu_set_t cpus;
	bool prepared;
	uint64_t laps;
	struct sample worst;
};

static const struct nuisance throttled = { NULL, create_large_queue };

const struct stall stalls[] = {
	{ "list", "lists objects that it may not read", &listing },
	{ "device", "opens the device", &opening_the_device },
	{ "create", "creates and closes", &creating },
	{ "map", "maps and unmaps", &mapping },
	{ "wait-all", "waits for all of 128", &waiting_for_all },
	{ "deadlock", "closes a cycle of 32 threads", &deadlocking },
	{ "claims", "dies with claims on 1,024 queues", &dying_with_claims },
	{ "throttled", "creates under memory.high", &throttled },
	{},
};

static struct syncobj *ping, *pong;

static const struct nuisance *nuisance_of(const struct run *run)
{
	const struct stall *stall = stalls;

	while (stall->title != run->row->title)
		stall++;
	return stall->nuisance;
}

/* 20,000 by default. */
static unsigned int load_of(const struct run *run)
{
	return run->settings.objects / 5 * 2;
}

static int check_machine(struct run *run)
{
	struct scene *scene = arena(run);

	VERIFY(!sched_getaffinity(0, sizeof(scene->cpus), &scene->cpus));
	if (CPU_COUNT(&scene->cpus) < 2)
		return -ENODEV;
	if (geteuid() || (nuisance_of(run) == &throttled && !getenv("SYNCOBJ_VM")))
		return -EPERM;
	return raise_limit(RLIMIT_NOFILE, load_of(run) + SPARE_FILES);
}

const struct primitive no_neighbour = { "quiet", { .count = QUIET }, .open = check_machine };
const struct primitive busy_neighbour = { "busy", { .count = BUSY }, .open = check_machine };
const struct primitive bad_neighbour = { "misbehaving",
					 { .count = MISBEHAVING },
					 .open = check_machine };

static void become(uid_t uid, const struct scene *scene)
{
	pin_to(&scene->cpus, uid == VICTIM);
	VERIFY(!setgid(uid) && !setuid(uid));
	/* A change of user clears both. */
	VERIFY(!prctl(PR_SET_PDEATHSIG, SIGKILL) && !prctl(PR_SET_DUMPABLE, 1));
}

static void write_number(const char *path, int number)
{
	int fd = MUST(or_errno(open(path, O_WRONLY)));

	MUST(or_errno(dprintf(fd, "%d", number)));
	close(fd);
}

static void misbehave(struct run *run, struct scene *scene)
{
	const struct nuisance *nuisance = nuisance_of(run);

	if (nuisance == &throttled) {
		VERIFY(!mkdir(CGROUP, 0755) || errno == EEXIST);
		write_number(CGROUP "/memory.high", NUISANCE_MEMORY_HIGH);
		write_number(CGROUP "/cgroup.procs", getpid());
	}
	become(OFFENDER, scene);
	if (nuisance->prepare)
		nuisance->prepare(load_of(run));
	schedule_as(SCHED_IDLE, 0);
	__atomic_store_n(&scene->prepared, true, __ATOMIC_RELAXED);
	for (;;)
		nuisance->lap();
}

static void keep_busy(struct run *run UNUSED, struct scene *scene)
{
	become(OFFENDER, scene);
	for (;;) {
		uint64_t laps = __atomic_load_n(&scene->laps, __ATOMIC_RELAXED);
		int64_t end = now() + MAX_STARVING_NS;

		/* The lap under way may be past the call that would stall. */
		while (__atomic_load_n(&scene->laps, __ATOMIC_RELAXED) < laps + 2 && now() < end)
			;
		sleep_for(PAUSE_NS);
	}
}

static void *answer(void *unused)
{
	while (!MUST(syncobj_sem_wait(ping, 1, SYNCOBJ_FOREVER)))
		MUST(syncobj_sem_post(pong, 1));
	return unused;
}

/* Return: the time now, from which the next call is timed. */
static int64_t keep_worst(double *worst, int64_t start)
{
	int64_t end = now();

	*worst = fmax(*worst, (double)(end - start));
	return end;
}

static void time_lap(const char *name, struct syncobj *event, struct sample *worst)
{
	const struct syncobj_wait_item both[] = { { .obj = pong }, { .obj = event } };
	struct syncobj *sem;
	int64_t start = now();

	MUST(syncobj_sem_open(&sem, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600, 0));
	start = keep_worst(&worst->of[OPEN_TIME], start);
	MUST(syncobj_close(sem));
	start = keep_worst(&worst->of[CLOSE_TIME], start);
	MUST(syncobj_sem_post(ping, 1));
	MUST(syncobj_wait_all(both, ARRAY_SIZE(both), SYNCOBJ_FOREVER));
	keep_worst(&worst->of[WAIT_WORST], start);
}

static void be_victim(struct run *run, struct scene *scene)
{
	struct sample warming = {};
	struct syncobj *event;
	pthread_t thread;
	char name[64];
	int64_t end;

	become(VICTIM, scene);
	snprintf(name, sizeof(name), "syncobj-bench.%d", getpid());
	MUST(syncobj_sem_open(&ping, NULL, SYNCOBJ_CREATE, 0600, 0));
	MUST(syncobj_sem_open(&pong, NULL, SYNCOBJ_CREATE, 0600, 0));
	MUST(syncobj_event_open(&event, NULL, SYNCOBJ_CREATE, 0600));
	MUST(syncobj_event_set(event));
	MUST(-pthread_create(&thread, NULL, answer, NULL));
	time_lap(name, event, &warming);
	/* The busy loop starts only now, or a stall would pass unseen as part of the above. */
	VERIFY(!raise(SIGSTOP));

	end = now() + run->settings.duration_ns;
	do {
		time_lap(name, event, &scene->worst);
		__atomic_store_n(&scene->laps, scene->laps + 1, __ATOMIC_RELAXED);
	} while (now() < end);
}

static pid_t start(void (*role)(struct run *run, struct scene *scene), struct run *run)
{
	pid_t child = spawn();

	if (!child) {
		role(run, arena(run));
		_exit(0);
	}
	return child;
}

/* It must not have ended by itself. */
static void stop(pid_t child)
{
	int status;

	VERIFY(!kill(child, SIGKILL) && waitpid(child, &status, 0) == child);
	VERIFY(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

void measure_stall(struct run *run, struct sample *sample)
{
	enum neighbour neighbour = run->primitive->shape.count;
	struct scene *scene = arena(run);
	pid_t victim, nuisance = 0, loop = 0;
	int status;

	scene->worst = *sample;
	victim = start(be_victim, run);
	VERIFY(waitpid(victim, &status, WUNTRACED) == victim && WIFSTOPPED(status));
	if (neighbour == MISBEHAVING)
		nuisance = start(misbehave, run);
	while (nuisance && !__atomic_load_n(&scene->prepared, __ATOMIC_RELAXED)) {
		VERIFY(!waitpid(nuisance, NULL, WNOHANG));
		sleep_for(NS_PER_MS);
	}
	if (neighbour != QUIET)
		loop = start(keep_busy, run);
	VERIFY(!kill(victim, SIGCONT));
	reap(victim);
	*sample = scene->worst;

	if (loop)
		stop(loop);
	if (nuisance)
		stop(nuisance);
	if (nuisance && nuisance_of(run) == &throttled)
		VERIFY(!rmdir(CGROUP));
}
