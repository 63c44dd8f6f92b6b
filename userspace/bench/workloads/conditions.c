// SPDX-License-Identifier: MIT
/* The textbook's uses of a monitor: a bounded buffer of single words, a pool and a barrier. */
#include <pthread.h>

#include "channel.h"

enum {
	NOT_FULL,
	NOT_EMPTY,
	NR_CONDITIONS
};

struct buffer {
	pthread_mutex_t mutex;
	pthread_cond_t conditions[NR_CONDITIONS];

	_Alignas(128) unsigned int in;
	unsigned int out;
	uint64_t round;
	bool last_round;
	uint64_t items[];
};

static inline void buffer_enter(struct run *run, struct buffer *buffer, bool ours)
{
	if (ours)
		MUST(syncobj_monitor_enter(run->objects[0], SYNCOBJ_FOREVER));
	else
		MUST(-pthread_mutex_lock(&buffer->mutex));
}

static inline void buffer_wait(struct run *run, struct buffer *buffer, int cond, bool ours)
{
	if (ours)
		MUST(syncobj_monitor_wait(run->objects[0], cond, SYNCOBJ_FOREVER));
	else
		MUST(-pthread_cond_wait(&buffer->conditions[cond], &buffer->mutex));
}

static inline void buffer_leave(struct run *run, struct buffer *buffer, int cond, bool ours)
{
	if (ours) {
		MUST(syncobj_monitor_signal(run->objects[0], cond));
		MUST(syncobj_monitor_leave(run->objects[0]));
	} else {
		MUST(-pthread_cond_signal(&buffer->conditions[cond]));
		MUST(-pthread_mutex_unlock(&buffer->mutex));
	}
}

static __always_inline ssize_t buffer_put(struct run *run, const uint64_t *item, bool ours)
{
	struct buffer *buffer = arena(run);

	buffer_enter(run, buffer, ours);
	while (buffer->in - buffer->out == run->row->depth)
		buffer_wait(run, buffer, NOT_FULL, ours);
	buffer->items[buffer->in++ % run->row->depth] = *item;
	buffer_leave(run, buffer, NOT_EMPTY, ours);
	return 0;
}

static __always_inline ssize_t buffer_get(struct run *run, uint64_t *item, bool ours)
{
	struct buffer *buffer = arena(run);

	buffer_enter(run, buffer, ours);
	while (buffer->in == buffer->out)
		buffer_wait(run, buffer, NOT_EMPTY, ours);
	*item = buffer->items[buffer->out++ % run->row->depth];
	buffer_leave(run, buffer, NOT_FULL, ours);
	return sizeof(*item);
}

static inline ssize_t our_put(struct run *run, uint64_t *item, size_t size)
{
	return size == sizeof(*item) ? buffer_put(run, item, true) : -EMSGSIZE;
}

static inline ssize_t our_get(struct run *run, uint64_t *item, size_t size)
{
	return size == sizeof(*item) ? buffer_get(run, item, true) : -EMSGSIZE;
}

static inline ssize_t pthread_put(struct run *run, uint64_t *item, size_t size)
{
	return size == sizeof(*item) ? buffer_put(run, item, false) : -EMSGSIZE;
}

static inline ssize_t pthread_get(struct run *run, uint64_t *item, size_t size)
{
	return size == sizeof(*item) ? buffer_get(run, item, false) : -EMSGSIZE;
}

/* The mutex is not robust, since the plain one is the faster peer. */
static int open_pthread_buffer(struct run *run)
{
	struct buffer *buffer = arena(run);
	pthread_mutexattr_t mutex_attr;
	pthread_condattr_t cond_attr;

	pthread_mutexattr_init(&mutex_attr);
	pthread_condattr_init(&cond_attr);
	MUST(-pthread_mutexattr_setpshared(&mutex_attr, PTHREAD_PROCESS_SHARED));
	MUST(-pthread_condattr_setpshared(&cond_attr, PTHREAD_PROCESS_SHARED));
	for (int i = 0; i < NR_CONDITIONS; i++)
		MUST(-pthread_cond_init(&buffer->conditions[i], &cond_attr));
	return -pthread_mutex_init(&buffer->mutex, &mutex_attr);
}

CHANNEL_LOOP(work_our_buffer, our_put, our_get)
CHANNEL_LOOP(work_pthread_buffer, pthread_put, pthread_get)

/* One process puts jobs in the buffer, and the others do them. */
static __always_inline void pool(struct run *run, struct worker *self, move_fn send, move_fn recv)
{
	if (self->index)
		consume(run, self, recv, run->row->hold_ns);
	else
		produce(run, self, send, 1);
}

static HOT_LOOP void work_our_pool(struct run *run, struct worker *self)
{
	pool(run, self, our_put, our_get);
}

static HOT_LOOP void work_pthread_pool(struct run *run, struct worker *self)
{
	pool(run, self, pthread_put, pthread_get);
}

/* The last to arrive broadcasts. Return: whether there is another round. */
static __always_inline bool pass_barrier(struct run *run, struct worker *self, bool ours)
{
	struct buffer *barrier = arena(run);
	bool again;

	buffer_enter(run, barrier, ours);
	VERIFY(barrier->round == self->ops);
	if (++barrier->in == run->row->processes) {
		barrier->in = 0;
		barrier->round++;
		barrier->last_round = phase(run) == STOPPING;
		MUST(ours ? syncobj_monitor_broadcast(run->objects[0], 0) :
			    -pthread_cond_broadcast(&barrier->conditions[0]));
	}
	while (barrier->round == self->ops)
		buffer_wait(run, barrier, 0, ours);
	again = !barrier->last_round;
	MUST(ours ? syncobj_monitor_leave(run->objects[0]) :
		    -pthread_mutex_unlock(&barrier->mutex));
	count_op(self);
	return again;
}

static HOT_LOOP void work_our_barrier(struct run *run, struct worker *self)
{
	while (pass_barrier(run, self, true))
		;
}

static HOT_LOOP void work_pthread_barrier(struct run *run, struct worker *self)
{
	while (pass_barrier(run, self, false))
		;
}

#define CONTESTANTS(job)                                                                       \
	const struct primitive our_##job = { "syncobj",                                        \
					     { .kind = SYNCOBJ_KIND_MONITOR,                   \
					       .count = NR_CONDITIONS },                       \
					     .open = open_object,                              \
					     .work = work_our_##job };                         \
	const struct primitive pthread_##job = { "mutex-condvar", .open = open_pthread_buffer, \
						 .work = work_pthread_##job }

CONTESTANTS(buffer);
CONTESTANTS(pool);
CONTESTANTS(barrier);

const struct primitive hoare_buffer = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_MONITOR, .flags = SYNCOBJ_HOARE, .count = NR_CONDITIONS },
	.open = open_object,
	.work = work_our_buffer,
};
