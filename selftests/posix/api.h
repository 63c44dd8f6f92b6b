/* SPDX-License-Identifier: GPL-2.0 */
/* POSIX's calls through pointers, so that one case runs on glibc and on the shim. */
#ifndef TEST_API_H
#define TEST_API_H

#include "posix.h"

/* In shared memory: a peer is about to wait, so its next sleep is that wait. */
static _Atomic bool *waiting;

static struct {
	typeof(sem_open) *open;
	typeof(sem_close) *close;
	typeof(sem_unlink) *unlink;
	typeof(sem_wait) *wait;
	typeof(sem_trywait) *trywait;
	typeof(sem_timedwait) *timedwait;
	typeof(sem_clockwait) *clockwait;
	typeof(sem_post) *post;
	typeof(sem_getvalue) *getvalue;
} api;

#define LOOK_UP(library, name) (api.name = dlsym(library, "sem_" #name))

static inline void select_api(bool shim)
{
	void *from = shim ? RTLD_DEFAULT : dlopen("libc.so.6", RTLD_NOW);

	CHECK(LOOK_UP(from, open) && LOOK_UP(from, close) && LOOK_UP(from, unlink));
	CHECK(LOOK_UP(from, wait) && LOOK_UP(from, trywait) && LOOK_UP(from, timedwait));
	CHECK(LOOK_UP(from, clockwait) && LOOK_UP(from, post) && LOOK_UP(from, getvalue));
	CHECK(is_in_shim(api.open) == shim && is_in_shim(api.wait) == shim);
	waiting = shared_alloc(sizeof(*waiting));
}

static inline sem_t *create(const char *name, mode_t mode, unsigned int value)
{
	sem_t *sem = api.open(name, O_CREAT | O_EXCL, mode, value);

	CHECK(sem != SEM_FAILED);
	return sem;
}

static inline int value_of(sem_t *sem)
{
	int value = -1;

	MUST(api.getvalue(sem, &value));
	return value;
}

enum wait_call {
	WAIT,
	TIMEDWAIT,
	CLOCKWAIT,
	WAIT_CALLS
};

static inline long wait_job(void *sem, int64_t call)
{
	static const struct timespec never = { .tv_sec = LONG_MAX };

	*waiting = true;
	if (call == TIMEDWAIT)
		return ERROR_OF(api.timedwait(sem, &never));
	if (call == CLOCKWAIT)
		return ERROR_OF(api.clockwait(sem, CLOCK_MONOTONIC, &never));
	return ERROR_OF(api.wait(sem));
}

static inline void block(struct peer *peer, sem_t *sem, enum wait_call call)
{
	*waiting = false;
	peer_begin(peer, wait_job, sem, call);
	AWAIT(*waiting && task_state(peer_tid(peer)) == 'S');
	CHECK(!peer_done(peer));
}

struct victim {
	sem_t *sem;
	const char *name;
	enum wait_call call;
	atomic_int tid;
	bool reached_the_wait;
};

static inline void *wait_to_be_cancelled(void *arg)
{
	struct victim *victim = arg;

	victim->tid = gettid();
	wait_job(victim->sem, victim->call);
	return NULL;
}

#endif /* TEST_API_H */
