// SPDX-License-Identifier: MIT
/*
 * Round trips. Workers play in pairs; each waits on a semaphore of its own and posts
 * its partner's. They pass a number, which shows a wake-up that came too early.
 */
#include <semaphore.h>
#include <syncobj_spin.h>
#include <sys/sem.h>

#include "bench.h"

#define GAME_OVER 0

struct player {
	sem_t sem OWN_LINE;
	uint64_t ball;
	bool posted;
};

typedef int (*turn_fn)(struct run *run, unsigned int index);

static inline struct player *player(struct run *run, unsigned int index)
{
	return (struct player *)arena(run) + index;
}

static __always_inline void serve(struct run *run, struct worker *self, turn_fn post, turn_fn wait)
{
	unsigned int me = self->index, partner = me + 1;
	uint64_t ball = GAME_OVER;

	do {
		player(run, partner)->ball = ++ball;
		MUST(post(run, partner));
		MUST(wait(run, me));
		VERIFY(player(run, me)->ball == ball);
		count_op(self);
	} while (phase(run) != STOPPING);
	player(run, partner)->ball = GAME_OVER;
	MUST(post(run, partner));
	self->balance = ball;
}

static __always_inline void answer(struct run *run, struct worker *self, turn_fn post, turn_fn wait)
{
	unsigned int me = self->index, partner = me - 1;

	for (;;) {
		MUST(wait(run, me));
		if (player(run, me)->ball == GAME_OVER)
			break;
		player(run, partner)->ball = player(run, me)->ball;
		self->balance--;
		MUST(post(run, partner));
	}
}

#define RALLY_LOOP(name, post, wait)                                    \
	static HOT_LOOP void name(struct run *run, struct worker *self) \
	{                                                               \
		if (self->index % 2)                                    \
			answer(run, self, post, wait);                  \
		else                                                    \
			serve(run, self, post, wait);                   \
	}

static int open_ours(struct run *run)
{
	for (unsigned int i = 0; i < run->row->processes; i++)
		MUST(object_open(&run->objects[i], run->primitive->shape));
	return 0;
}

static inline int our_post(struct run *run, unsigned int index)
{
	return syncobj_sem_post(run->objects[index], 1);
}

static inline int our_wait(struct run *run, unsigned int index)
{
	return syncobj_sem_wait(run->objects[index], 1, SYNCOBJ_FOREVER);
}

RALLY_LOOP(work_ours, our_post, our_wait)

const struct primitive our_rally = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_SEM },
	.open = open_ours,
	.work = work_ours,
};

const struct primitive our_isolated_rally = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_SEM, .flags = SYNCOBJ_ISOLATED },
	.open = open_ours,
	.work = work_ours,
};

static int open_posix(struct run *run)
{
	for (unsigned int i = 0; i < run->row->processes; i++)
		MUST(errno_of(sem_init(&player(run, i)->sem, 1, 0)));
	return 0;
}

static inline int posix_post(struct run *run, unsigned int index)
{
	return errno_of(sem_post(&player(run, index)->sem));
}

static inline int posix_wait(struct run *run, unsigned int index)
{
	return errno_of(sem_wait(&player(run, index)->sem));
}

RALLY_LOOP(work_posix, posix_post, posix_wait)

const struct primitive posix_rally = { "posix-sem", .open = open_posix, .work = work_posix };

static int open_sysv(struct run *run)
{
	run->fds[0] = sysv_create((int)run->row->processes, 0);
	return run->fds[0] < 0 ? run->fds[0] : 0;
}

static inline int sysv_post(struct run *run, unsigned int index)
{
	return errno_of(semop(run->fds[0], &(struct sembuf){ index, 1, 0 }, 1));
}

static inline int sysv_wait(struct run *run, unsigned int index)
{
	return errno_of(semop(run->fds[0], &(struct sembuf){ index, -1, 0 }, 1));
}

RALLY_LOOP(work_sysv, sysv_post, sysv_wait)

const struct primitive sysv_rally = { "sysv-sem", .open = open_sysv, .work = work_sysv };

static inline int bare_post(struct run *run, unsigned int index)
{
	/* Publishes the ball to bare_wait(). */
	__atomic_store_n(&player(run, index)->posted, true, __ATOMIC_RELEASE);
	return 0;
}

static inline int bare_wait(struct run *run, unsigned int index)
{
	while (!__atomic_load_n(&player(run, index)->posted, __ATOMIC_ACQUIRE))
		syncobj_cpu_relax();
	__atomic_store_n(&player(run, index)->posted, false, __ATOMIC_RELAXED);
	return 0;
}

RALLY_LOOP(work_bare, bare_post, bare_wait)

const struct primitive bare_rally = { "floor-spin", .work = work_bare };
