// SPDX-License-Identifier: MIT
/*
 * Recovery, over and over. An owner takes the object and dies. Its heir is by then asleep on
 * the object, and inherits it.
 */
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "workloads.h"

#define TIMED_DEATHS 15

enum {
	OWNERS_PRIORITY = 1,
	HEIRS_PRIORITY
};

/* In the arena. The semaphores are glibc's, so that only the recovery is syncobj's work. */
struct cues {
	sem_t taken, awaited, inherited;
	int64_t died;
	bool last;
};

static void cue(sem_t *sem)
{
	VERIFY(!sem_post(sem));
}

static void await_cue(sem_t *sem)
{
	VERIFY(!sem_wait(sem));
}

static void hold_until_awaited(struct run *run)
{
	struct cues *cues = arena(run);

	VERIFY(!run->primitive->acquire(run));
	cue(&cues->taken);
	await_cue(&cues->awaited);
}

/* Here a primitive's @release is all of the heir's part: it takes the object, and frees it. */
static void inherit(struct run *run)
{
	struct cues *cues = arena(run);

	await_cue(&cues->taken);
	cue(&cues->awaited);
	MUST(run->primitive->release(run));
}

/*
 * The cost of page faults and of glibc's own clearing up depends on where things are mapped.
 * So the death is a bare system call, by code that has just run.
 */
static void hold_and_die(struct run *run, long fatal_call)
{
	struct cues *cues = arena(run);
	long pid = syscall(SYS_getpid);

	MUST(set_priority(OWNERS_PRIORITY));
	cues->died = now();
	hold_until_awaited(run);
	cues->died = now();
	syscall(fatal_call, pid, SIGKILL);
}

static void *hold_and_exit(void *run)
{
	hold_and_die(run, SYS_exit);
	return NULL;
}

/* Return: the time from the death until the heir has finished with the object. */
static int64_t time_inheriting(struct run *run)
{
	const struct cues *cues = arena(run);

	inherit(run);
	return now() - cues->died;
}

static int64_t time_exit(struct run *run)
{
	pthread_t owner;
	int64_t ns;

	MUST(-pthread_create(&owner, NULL, hold_and_exit, run));
	ns = time_inheriting(run);
	MUST(-pthread_join(owner, NULL));
	return ns;
}

static int64_t time_kill(struct run *run)
{
	pid_t owner = spawn();
	int64_t ns;

	if (!owner)
		hold_and_die(run, SYS_kill);
	ns = time_inheriting(run);
	VERIFY(waitpid(owner, NULL, 0) == owner);
	return ns;
}

/*
 * Making and clearing up a thread or a process would drown the recovery, so each death is
 * timed by itself. Real-time priorities settle who runs next, which would otherwise vary.
 */
static double time_deaths(struct run *run, int64_t (*time_one)(struct run *run))
{
	double times[TIMED_DEATHS];

	MUST(set_priority(HEIRS_PRIORITY));
	for (size_t i = 0; i < ARRAY_SIZE(times); i++) {
		times[i] = (double)time_one(run);
		/* The kernel's workers finish with this death before the next. */
		sleep_for(NS_PER_MS);
	}
	MUST(set_priority(0));
	return median(times, ARRAY_SIZE(times));
}

void measure_exits(struct run *run, struct sample *sample)
{
	sample->of[TIME] = time_deaths(run, time_exit);
}

void measure_kills(struct run *run, struct sample *sample)
{
	sample->of[TIME] = time_deaths(run, time_kill);
}

static void die_as_holder(struct run *run)
{
	struct syncobj *own = run->objects[0];
	struct syncobj_holder *holder;

	MUST(object_holder(&holder));
	MUST(syncobj_for_holder(&run->objects[0], own, holder));
	hold_until_awaited(run);
	MUST(syncobj_holder_close(holder));
	object_close(run->objects[0]);
	run->objects[0] = own;
}

static void work_holder(struct run *run, struct worker *self)
{
	struct cues *cues = arena(run);

	do {
		if (self->index) {
			die_as_holder(run);
			await_cue(&cues->inherited);
		} else {
			inherit(run);
			count_op(self);
			cues->last = phase(run) == STOPPING;
			cue(&cues->inherited);
		}
	} while (!cues->last);
}

static int open_estate(struct run *run)
{
	struct cues *cues = arena(run);
	const struct shape *shape = &run->primitive->shape;

	VERIFY(!sem_init(&cues->taken, 1, 0) && !sem_init(&cues->awaited, 1, 0) &&
	       !sem_init(&cues->inherited, 1, 0));
	MUST(object_open(&run->objects[0], *shape));
	if (shape->flags & SYNCOBJ_ROLLBACK)
		MUST(object_data(run->objects[0], &run->foreign, sizeof(long)));
	return 0;
}

static int open_real_time_estate(struct run *run)
{
	return try_real_time() ?: open_estate(run);
}

static int enter(struct run *run)
{
	return syncobj_monitor_enter(run->objects[0], SYNCOBJ_FOREVER);
}

static int inherit_monitor(struct run *run)
{
	VERIFY(enter(run) == -EOWNERDEAD);
	return syncobj_repaired(run->objects[0]) ?: syncobj_monitor_leave(run->objects[0]);
}

static int begin_update(struct run *run)
{
	return enter(run) ?: SYNCOBJ_SET(run->objects[0], *(long *)run->foreign, 1);
}

static int inherit_data(struct run *run)
{
	VERIFY(!enter(run) && !*(long *)run->foreign);
	return syncobj_monitor_leave(run->objects[0]);
}

static int begin_reading(struct run *run)
{
	return syncobj_rwlock_read(run->objects[0], SYNCOBJ_FOREVER);
}

static int inherit_rwlock(struct run *run)
{
	MUST(syncobj_rwlock_write(run->objects[0], SYNCOBJ_FOREVER));
	return syncobj_rwlock_unlock(run->objects[0]);
}

static int take_permit(struct run *run)
{
	return syncobj_sem_wait(run->objects[0], 1, SYNCOBJ_FOREVER);
}

static int inherit_permit(struct run *run)
{
	return take_permit(run) ?: syncobj_sem_post(run->objects[0], 1);
}

static int claim_job(struct run *run, struct syncobj_claim *claim)
{
	char job;

	MUST(syncobj_queue_claim(run->objects[0], &job, 1, claim, SYNCOBJ_FOREVER));
	return 0;
}

static int begin_job(struct run *run)
{
	struct syncobj_claim claim;

	return syncobj_queue_send(run->objects[0], "", 1, 0, 0) ?: claim_job(run, &claim);
}

static int inherit_job(struct run *run)
{
	struct syncobj_claim claim;

	VERIFY(!claim_job(run, &claim) && claim.deliveries == 2);
	return syncobj_queue_ack(run->objects[0], claim.token);
}

#define ESTATE(opener, take, recover, ...)                                          \
	{                                                                           \
		"syncobj", { __VA_ARGS__ }, .open = (opener), .work = work_holder,  \
					    .acquire = (take), .release = (recover) \
	}

const struct primitive real_time_estate = ESTATE(open_real_time_estate, enter, inherit_monitor,
						 .kind = SYNCOBJ_KIND_MONITOR);
const struct primitive monitor_estate = ESTATE(open_estate, enter, inherit_monitor,
					       .kind = SYNCOBJ_KIND_MONITOR);
const struct primitive update_estate = ESTATE(open_estate, begin_update, inherit_data,
					      SYNCOBJ_KIND_MONITOR, SYNCOBJ_ROLLBACK, 0, 0);
const struct primitive reader_estate = ESTATE(open_estate, begin_reading, inherit_rwlock,
					      .kind = SYNCOBJ_KIND_RWLOCK);
const struct primitive permit_estate = ESTATE(open_estate, take_permit, inherit_permit,
					      SYNCOBJ_KIND_SEM, SYNCOBJ_OWNED, 1, 0);
const struct primitive claim_estate = ESTATE(open_estate, begin_job, inherit_job,
					     SYNCOBJ_KIND_QUEUE, 0, 4, 1);
