/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Another thread or process, which does what the test tells it, one job at a time.
 * Peers are driven through futexes, not through the objects under test. A process
 * knows only the objects and shared memory that existed when it was started.
 */
#ifndef TEST_PEER_H
#define TEST_PEER_H

#include <stdbool.h>
#include <syncobj.h>

enum peer_type {
	PEER_PROCESS,
	PEER_THREAD
};

struct peer;

/* @what is usually an object. */
typedef long (*job_fn)(void *what, int64_t arg);

struct peer *peer_start(enum peer_type type);
pid_t peer_tid(const struct peer *peer);

void peer_begin(struct peer *peer, job_fn job, void *what, int64_t arg);
bool peer_done(struct peer *peer);
long peer_result(struct peer *peer);
/* Begin a job, and wait for its result. */
long peer_do(struct peer *peer, job_fn job, void *what, int64_t arg);
/* Begin a job, and wait until @obj has one more waiter. */
void peer_block(struct peer *peer, job_fn job, struct syncobj *obj, int64_t arg);

/* Have an idle peer exit with whatever it holds, and reap it. */
void peer_exit(struct peer *peer);
/* Send a signal, and wait until the peer has run a handler that does nothing. */
void peer_interrupt(struct peer *peer, bool restart);
/* These are for processes, and return once they have taken effect. */
void peer_kill(struct peer *peer);
void peer_stop(struct peer *peer);
void peer_continue(struct peer *peer);
/* Run a program that lasts until the test ends. The socket pair must be older than the peer. */
void peer_exec(struct peer *peer, const int sockets[2]);

/* Run job(what, i) in @count new peers at once. Return: how many did not return 0. */
int run_peers(enum peer_type type, int count, job_fn job, void *what);

/* Jobs. The argument is the units, the condition or the message. None times out. */
long job_sem_wait(void *sem, int64_t units);
long job_sem_post(void *sem, int64_t units);
long job_enter(void *mon, int64_t unused);
long job_leave(void *mon, int64_t unused);
long job_wait(void *mon, int64_t cond);
long job_signal(void *mon, int64_t cond);
long job_read(void *rw, int64_t unused);
long job_write(void *rw, int64_t unused);
long job_unlock(void *rw, int64_t unused);
long job_adopt(void *ev, int64_t unused);
long job_event_set(void *ev, int64_t unused);
long job_event_wait(void *ev, int64_t unused);
/* A message is an int that is not negative. */
long job_send(void *q, int64_t message);
long job_recv(void *q, int64_t unused);

/* Jobs that take a timeout. */
long job_acquire_for(void *sem, int64_t timeout_ns);
long job_enter_for(void *mon, int64_t timeout_ns);
long job_read_for(void *rw, int64_t timeout_ns);
long job_write_for(void *rw, int64_t timeout_ns);
long job_event_wait_for(void *ev, int64_t timeout_ns);

/* Store the thread's id in the uint64_t at @address. */
long job_own_id(void *obj, int64_t address);

#endif /* TEST_PEER_H */
