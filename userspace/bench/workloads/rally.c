// SPDX-License-Identifier: MIT
/*
 * Round trips. Workers play in pairs; each waits on an object of its own and posts
 * its partner's. They pass a number, which shows a wake-up that came too early.
 */
#include <poll.h>
#include <semaphore.h>
#include <syncobj_spin.h>
#include <sys/sem.h>

#include "workloads.h"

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

static int open_sleeping(struct run *run)
{
	int err = open_ours(run);

	for (unsigned int i = 0; !err && i < run->row->processes; i++)
		err = syncobj_set_waiting(run->objects[i], SYNCOBJ_BLOCK_AT_ONCE);
	return err;
}

const struct primitive sleeping_rally = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_SEM },
	.open = open_sleeping,
	.work = work_ours,
};

const struct primitive our_isolated_rally = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_SEM, .flags = SYNCOBJ_ISOLATED },
	.open = open_ours,
	.work = work_ours,
};

static inline int timed_wait(struct run *run, unsigned int index)
{
	return syncobj_sem_wait(run->objects[index], 1, 60 * NS_PER_S);
}

static inline int polled_wait(struct run *run, unsigned int index)
{
	struct pollfd sem = { syncobj_fd(run->objects[index]), POLLIN, 0 };

	return errno_of(poll(&sem, 1, -1)) ?: syncobj_sem_wait(run->objects[index], 1, 0);
}

/* After the players' objects comes an event, as the second item of a wait for several. */
static inline struct syncobj **bystander(struct run *run)
{
	return &run->objects[run->row->processes];
}

static int open_with_event(struct run *run)
{
	MUST(object_open(bystander(run), (struct shape){ .kind = SYNCOBJ_KIND_EVENT }));
	return open_ours(run);
}

static int open_with_set_event(struct run *run)
{
	return open_with_event(run) ?: syncobj_event_set(*bystander(run));
}

static inline int wait_for_any(struct run *run, unsigned int index)
{
	const struct syncobj_wait_item items[] = { { .obj = *bystander(run) },
						   { .obj = run->objects[index] } };
	size_t ready;

	return syncobj_wait_any(items, ARRAY_SIZE(items), &ready, SYNCOBJ_FOREVER);
}

static inline int wait_for_all(struct run *run, unsigned int index)
{
	const struct syncobj_wait_item items[] = { { .obj = *bystander(run) },
						   { .obj = run->objects[index] } };

	return syncobj_wait_all(items, ARRAY_SIZE(items), SYNCOBJ_FOREVER);
}

static inline int event_post(struct run *run, unsigned int index)
{
	return syncobj_event_set(run->objects[index]);
}

static inline int event_wait(struct run *run, unsigned int index)
{
	MUST(syncobj_event_wait(run->objects[index], SYNCOBJ_FOREVER));
	return syncobj_event_reset(run->objects[index]);
}

static inline int queue_post(struct run *run, unsigned int index)
{
	return syncobj_queue_send(run->objects[index], "", 1, 0, SYNCOBJ_FOREVER);
}

static inline int queue_wait(struct run *run, unsigned int index)
{
	char byte;

	return (int)syncobj_queue_recv(run->objects[index], &byte, 1, 0, SYNCOBJ_FOREVER);
}

static inline int claim_wait(struct run *run, unsigned int index)
{
	struct syncobj_claim claim;
	char byte;

	MUST(syncobj_queue_claim(run->objects[index], &byte, 1, &claim, SYNCOBJ_FOREVER));
	return syncobj_queue_ack(run->objects[index], claim.token);
}

RALLY_LOOP(work_timed, our_post, timed_wait)
RALLY_LOOP(work_polled, our_post, polled_wait)
RALLY_LOOP(work_any, our_post, wait_for_any)
RALLY_LOOP(work_all, our_post, wait_for_all)
RALLY_LOOP(work_events, event_post, event_wait)
RALLY_LOOP(work_queues, queue_post, queue_wait)
RALLY_LOOP(work_claims, queue_post, claim_wait)

#define RALLY(opener, loop, ...)                                             \
	{                                                                    \
		"syncobj", { __VA_ARGS__ }, .open = (opener), .work = (loop) \
	}

const struct primitive timed_rally = RALLY(open_ours, work_timed, .kind = SYNCOBJ_KIND_SEM);
const struct primitive polled_rally = RALLY(open_ours, work_polled, .kind = SYNCOBJ_KIND_SEM);
const struct primitive any_rally = RALLY(open_with_event, work_any, .kind = SYNCOBJ_KIND_SEM);
const struct primitive all_rally = RALLY(open_with_set_event, work_all, .kind = SYNCOBJ_KIND_SEM);
const struct primitive event_rally = RALLY(open_ours, work_events, .kind = SYNCOBJ_KIND_EVENT);
const struct primitive queue_rally = RALLY(open_ours, work_queues, SYNCOBJ_KIND_QUEUE, 0, 4, 1);
const struct primitive claim_rally = RALLY(open_ours, work_claims, SYNCOBJ_KIND_QUEUE, 0, 4, 1);
const struct primitive isolated_claim_rally = RALLY(open_ours, work_claims, SYNCOBJ_KIND_QUEUE,
						    SYNCOBJ_ISOLATED, 4, 1);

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
