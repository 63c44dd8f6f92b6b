// SPDX-License-Identifier: MIT
/*
 * Two workers chase each other round a ring of three locks, and each takes the next lock
 * before it lets go of the last. Neither can pass the other. So on one CPU they keep
 * finding a lock held and sleeping for it, without waiting for the scheduler to preempt one.
 */
#include <pthread.h>

#include "workloads.h"

#define LOCKS 3

/* In the arena. The workers pass each lock in turn, so @last shows a failure to exclude. */
struct post {
	pthread_mutex_t mutex;
	unsigned int last; /* its index + 1 */
};

typedef int (*lock_fn)(struct run *run, struct worker *self, unsigned int lock);

static inline struct post *post(struct run *run, unsigned int lock)
{
	return (struct post *)arena(run) + lock;
}

static __always_inline void chase(struct run *run, struct worker *self, lock_fn take, lock_fn give)
{
	unsigned int held = self->index;

	do {
		unsigned int next = (held + 1) % LOCKS;

		post(run, held)->last = self->index + 1;
		MUST(take(run, self, next));
		VERIFY(post(run, held)->last == self->index + 1);
		VERIFY(post(run, next)->last != self->index + 1 || phase(run) == STOPPING);
		MUST(give(run, self, held));
		held = next;
		count_op(self);
	} while (phase(run) != STOPPING);
	MUST(give(run, self, held));
}

#define CHASE_LOOP(name, take, give)                                           \
	static void join_##name(struct run *run, struct worker *self)          \
	{                                                                      \
		MUST(take(run, self, self->index));                            \
	}                                                                      \
	static HOT_LOOP void work_##name(struct run *run, struct worker *self) \
	{                                                                      \
		chase(run, self, take, give);                                  \
	}

static int open_ring(struct run *run)
{
	for (unsigned int i = 0; i < LOCKS; i++)
		MUST(object_open(&run->objects[i], run->primitive->shape));
	return 0;
}

static inline int enter(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return syncobj_monitor_enter(run->objects[lock], SYNCOBJ_FOREVER);
}

static inline int leave(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return syncobj_monitor_leave(run->objects[lock]);
}

static inline int read_or_write(struct run *run, struct worker *self, unsigned int lock)
{
	return self->index ? syncobj_rwlock_read(run->objects[lock], SYNCOBJ_FOREVER) :
			     syncobj_rwlock_write(run->objects[lock], SYNCOBJ_FOREVER);
}

static inline int unlock(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return syncobj_rwlock_unlock(run->objects[lock]);
}

static inline int take_permit(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return syncobj_sem_wait(run->objects[lock], 1, SYNCOBJ_FOREVER);
}

static inline int give_permit(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return syncobj_sem_post(run->objects[lock], 1);
}

static inline int lock_mutex(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return -pthread_mutex_lock(&post(run, lock)->mutex);
}

static inline int unlock_mutex(struct run *run, struct worker *self UNUSED, unsigned int lock)
{
	return -pthread_mutex_unlock(&post(run, lock)->mutex);
}

CHASE_LOOP(monitors, enter, leave)
CHASE_LOOP(rwlocks, read_or_write, unlock)
CHASE_LOOP(permits, take_permit, give_permit)
CHASE_LOOP(mutexes, lock_mutex, unlock_mutex)

#define CHASE(loop, ...)                                                            \
	{                                                                           \
		"syncobj", { __VA_ARGS__ }, .open = open_ring, .join = join_##loop, \
					    .work = work_##loop                     \
	}

const struct primitive monitor_chase = CHASE(monitors, .kind = SYNCOBJ_KIND_MONITOR);
const struct primitive fifo_chase = CHASE(monitors, SYNCOBJ_KIND_MONITOR, SYNCOBJ_FIFO, 0, 0);
const struct primitive isolated_chase = CHASE(monitors, SYNCOBJ_KIND_MONITOR, SYNCOBJ_ISOLATED, 0,
					      0);
const struct primitive rwlock_chase = CHASE(rwlocks, .kind = SYNCOBJ_KIND_RWLOCK);
const struct primitive permit_chase = CHASE(permits, SYNCOBJ_KIND_SEM, SYNCOBJ_OWNED, 1, 0);

/* The parent outranks both workers, or it could never stop them. */
static int open_boosting(struct run *run)
{
	return set_priority((int)run->row->processes + 1) ?: open_ring(run);
}

static void join_boosting(struct run *run, struct worker *self)
{
	MUST(set_priority((int)self->index + 1));
	join_monitors(run, self);
}

static void close_boosting(struct run *run UNUSED)
{
	MUST(set_priority(0));
}

const struct primitive boosted_chase = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_MONITOR, .flags = SYNCOBJ_PRIO_INHERIT },
	.open = open_boosting,
	.close = close_boosting,
	.join = join_boosting,
	.work = work_monitors,
};

static int open_mutexes(struct run *run)
{
	for (unsigned int i = 0; i < LOCKS; i++)
		MUST(init_mutex(&post(run, i)->mutex, PTHREAD_PRIO_NONE));
	return 0;
}

const struct primitive mutex_chase = { "robust-mutex", .open = open_mutexes, .join = join_mutexes,
				       .work = work_mutexes };
