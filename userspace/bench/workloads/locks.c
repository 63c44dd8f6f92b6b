// SPDX-License-Identifier: MIT
/* Workloads whose operation is a pair of calls on one object, and their primitives. */
#include <pthread.h>
#include <semaphore.h>
#include <syncobj_spin.h>
#include <sys/sem.h>

#include "workloads.h"

typedef int (*step_fn)(struct run *run);

/* Not atomic, so a lock that fails to exclude loses counts. */
static inline void bump_counter(struct run *run)
{
	uint64_t *counter = &run->shared->counter;

	__atomic_store_n(counter, __atomic_load_n(counter, __ATOMIC_RELAXED) + 1, __ATOMIC_RELAXED);
}

static __always_inline void pair_loop(struct run *run, struct worker *self, step_fn first,
				      step_fn second, bool exclusive)
{
	do {
		MUST(first(run));
		if (exclusive)
			bump_counter(run);
		MUST(second(run));
		count_op(self);
	} while (phase(run) != STOPPING);
	self->balance = exclusive ? self->ops : 0;
}

#define PAIR_LOOP(name, first, second, exclusive)                       \
	static HOT_LOOP void name(struct run *run, struct worker *self) \
	{                                                               \
		pair_loop(run, self, first, second, exclusive);         \
	}

static void holding_loop(struct run *run, struct worker *self, bool timed)
{
	do {
		int64_t start = timed ? now() : 0;

		MUST(run->primitive->acquire(run));
		if (timed && phase(run) != WARMING)
			record_wait(self, now() - start);
		bump_counter(run);
		do_work(run->row->hold_ns);
		MUST(run->primitive->release(run));
		count_op(self);
		do_work(run->row->hold_ns);
	} while (phase(run) != STOPPING);
	self->balance = self->ops;
}

HOT_LOOP void work_holding(struct run *run, struct worker *self)
{
	holding_loop(run, self, false);
}

HOT_LOOP void work_timing_waits(struct run *run, struct worker *self)
{
	holding_loop(run, self, true);
}

int open_object(struct run *run)
{
	MUST(object_open(&run->objects[0], run->primitive->shape));
	return syncobj_set_waiting(run->objects[0], run->primitive->policy);
}

/* Semaphores */

static inline int our_post(struct run *run)
{
	return syncobj_sem_post(run->objects[0], 1);
}

static inline int our_wait(struct run *run)
{
	return syncobj_sem_wait(run->objects[0], 1, SYNCOBJ_FOREVER);
}

static void close_our_sem(struct run *run)
{
	VERIFY(syncobj_sem_value(run->objects[0]) == 0);
}

PAIR_LOOP(work_our_sem, our_post, our_wait, true)
PAIR_LOOP(work_our_permit, our_wait, our_post, true)

const struct primitive our_sem = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_SEM },
	.open = open_object,
	.close = close_our_sem,
	.work = work_our_sem,
};

const struct primitive our_isolated_sem = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_SEM, .flags = SYNCOBJ_ISOLATED },
	.open = open_object,
	.close = close_our_sem,
	.work = work_our_sem,
};

const struct primitive our_permit = {
	"syncobj",	     { .kind = SYNCOBJ_KIND_SEM, .flags = SYNCOBJ_OWNED, .count = 1 },
	.open = open_object, .work = work_our_permit,
	.acquire = our_wait, .release = our_post,
};

static int open_posix_sem(struct run *run)
{
	return errno_of(sem_init(arena(run), 1, 0));
}

static void close_posix_sem(struct run *run)
{
	VERIFY(sem_trywait(arena(run)) && errno == EAGAIN);
}

static inline int posix_post(struct run *run)
{
	return errno_of(sem_post(arena(run)));
}

static inline int posix_wait(struct run *run)
{
	return errno_of(sem_wait(arena(run)));
}

PAIR_LOOP(work_posix_sem, posix_post, posix_wait, true)

const struct primitive posix_sem = {
	"posix-sem",
	.open = open_posix_sem,
	.close = close_posix_sem,
	.work = work_posix_sem,
};

static int open_sysv(struct run *run)
{
	run->fds[0] = sysv_create(1, (int)run->primitive->shape.count);
	return run->fds[0] < 0 ? run->fds[0] : 0;
}

static void close_sysv(struct run *run)
{
	VERIFY(semctl(run->fds[0], 0, GETVAL) == (int)run->primitive->shape.count);
	sysv_remove();
}

static inline int sysv_add(struct run *run, short units)
{
	struct sembuf op = { 0, units, (short)run->primitive->shape.flags };

	return errno_of(semop(run->fds[0], &op, 1));
}

static inline int sysv_post(struct run *run)
{
	return sysv_add(run, 1);
}

static inline int sysv_wait(struct run *run)
{
	return sysv_add(run, -1);
}

PAIR_LOOP(work_sysv_sem, sysv_post, sysv_wait, true)
PAIR_LOOP(work_sysv_undo, sysv_wait, sysv_post, true)

const struct primitive sysv_sem = {
	"sysv-sem",
	.open = open_sysv,
	.close = close_sysv,
	.work = work_sysv_sem,
};

const struct primitive sysv_undo = {
	"sysv-undo",
	{ .flags = SEM_UNDO, .count = 1 },
	.open = open_sysv,
	.close = close_sysv,
	.work = work_sysv_undo,
	.acquire = sysv_wait,
	.release = sysv_post,
};

/* Mutual exclusion */

static inline int our_enter(struct run *run)
{
	return syncobj_monitor_enter(run->objects[0], SYNCOBJ_FOREVER);
}

static inline int our_leave(struct run *run)
{
	return syncobj_monitor_leave(run->objects[0]);
}

PAIR_LOOP(work_our_monitor, our_enter, our_leave, true)

#define MONITOR(label, waiting)                                                              \
	{                                                                                    \
		label, { .kind = SYNCOBJ_KIND_MONITOR, .count = 1 }, waiting,                \
			.open = open_object, .work = work_our_monitor, .acquire = our_enter, \
			.release = our_leave, .reports_death = true,                         \
	}

const struct primitive our_monitor = MONITOR("syncobj", SYNCOBJ_TWO_PHASE);
const struct primitive for_thread = MONITOR("thread", SYNCOBJ_TWO_PHASE);
const struct primitive two_phase = MONITOR("two-phase", SYNCOBJ_TWO_PHASE);
const struct primitive block_at_once = MONITOR("block-at-once", SYNCOBJ_BLOCK_AT_ONCE);
const struct primitive spin_only = MONITOR("spin-only", SYNCOBJ_SPIN_ONLY);

/* A plain holder belongs to one process, so the worker makes it. The loop is the thread's. */
static void work_for_holder(struct run *run, struct worker *self)
{
	struct syncobj_holder *holder;

	MUST(object_holder(&holder));
	MUST(syncobj_for_holder(&run->objects[0], run->objects[0], holder));
	work_our_monitor(run, self);
}

const struct primitive for_holder = {
	"holder",
	{ .kind = SYNCOBJ_KIND_MONITOR, .count = 1 },
	.open = open_object,
	.work = work_for_holder,
};

static int open_for_real_time(struct run *run)
{
	return try_real_time() ?: open_object(run);
}

#define REAL_TIME_MONITOR(label, options)                                                       \
	{                                                                                       \
		label, { .kind = SYNCOBJ_KIND_MONITOR, .flags = (options) },                    \
			.open = open_for_real_time, .acquire = our_enter, .release = our_leave, \
	}

const struct primitive our_inheriting = REAL_TIME_MONITOR("syncobj", SYNCOBJ_PRIO_INHERIT);
const struct primitive plain_monitor = REAL_TIME_MONITOR("plain-monitor", 0);

int init_mutex(pthread_mutex_t *mutex, int protocol)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	MUST(-pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
	MUST(-pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
	MUST(-pthread_mutexattr_setprotocol(&attr, protocol));
	return -pthread_mutex_init(mutex, &attr);
}

int open_mutex(struct run *run)
{
	return init_mutex(arena(run), PTHREAD_PRIO_NONE);
}

static int open_inheriting_mutex(struct run *run)
{
	return try_real_time() ?: init_mutex(arena(run), PTHREAD_PRIO_INHERIT);
}

static inline int mutex_lock(struct run *run)
{
	return -pthread_mutex_lock(arena(run));
}

static inline int mutex_unlock(struct run *run)
{
	return -pthread_mutex_unlock(arena(run));
}

PAIR_LOOP(work_mutex, mutex_lock, mutex_unlock, true)

const struct primitive robust_mutex = {
	"robust-mutex",	       .open = open_mutex,	.work = work_mutex,
	.acquire = mutex_lock, .release = mutex_unlock, .reports_death = true,
};

const struct primitive inheriting_mutex = {
	"inheriting-mutex",
	.open = open_inheriting_mutex,
	.acquire = mutex_lock,
	.release = mutex_unlock,
};

#define SPIN_LOCK(kind)                                                          \
	static int kind##_acquire(struct run *run)                               \
	{                                                                        \
		syncobj_##kind##_lock(arena(run));                               \
		return 0;                                                        \
	}                                                                        \
	static int kind##_release(struct run *run)                               \
	{                                                                        \
		syncobj_##kind##_unlock(arena(run));                             \
		return 0;                                                        \
	}                                                                        \
	const struct primitive kind##_lock = { #kind, .acquire = kind##_acquire, \
					       .release = kind##_release }

SPIN_LOCK(tas);
SPIN_LOCK(cas);
SPIN_LOCK(ticket);

/* Readers */

static inline int our_read(struct run *run)
{
	return syncobj_rwlock_read(run->objects[0], SYNCOBJ_FOREVER);
}

static inline int our_unlock(struct run *run)
{
	return syncobj_rwlock_unlock(run->objects[0]);
}

static void close_our_rwlock(struct run *run)
{
	MUST(syncobj_rwlock_write(run->objects[0], 0));
	MUST(our_unlock(run));
}

PAIR_LOOP(work_our_reader, our_read, our_unlock, false)

const struct primitive our_reader = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_RWLOCK },
	.open = open_object,
	.close = close_our_rwlock,
	.work = work_our_reader,
	.acquire = our_read,
	.release = our_unlock,
};

static int open_rwlock(struct run *run)
{
	pthread_rwlockattr_t attr;

	pthread_rwlockattr_init(&attr);
	MUST(-pthread_rwlockattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
	return -pthread_rwlock_init(arena(run), &attr);
}

static inline int rwlock_read(struct run *run)
{
	return -pthread_rwlock_rdlock(arena(run));
}

static inline int rwlock_unlock(struct run *run)
{
	return -pthread_rwlock_unlock(arena(run));
}

static void close_rwlock(struct run *run)
{
	MUST(-pthread_rwlock_trywrlock(arena(run)));
	MUST(rwlock_unlock(run));
}

PAIR_LOOP(work_reader, rwlock_read, rwlock_unlock, false)

const struct primitive pthread_reader = {
	"pthread-rwlock",    .open = open_rwlock,    .close = close_rwlock,
	.work = work_reader, .acquire = rwlock_read, .release = rwlock_unlock,
};

/* The floor */

static inline int atomic_up(struct run *run)
{
	return __atomic_fetch_add((int *)arena(run), 1, __ATOMIC_SEQ_CST) == 0 ? 0 : -EPROTO;
}

static inline int atomic_down(struct run *run)
{
	return __atomic_fetch_sub((int *)arena(run), 1, __ATOMIC_SEQ_CST) == 1 ? 0 : -EPROTO;
}

PAIR_LOOP(work_atomics, atomic_up, atomic_down, true)

const struct primitive two_atomics = { "floor-atomics", .work = work_atomics };
