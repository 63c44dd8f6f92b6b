// SPDX-License-Identifier: MIT
/*
 * Producers and consumers. A message begins and ends with a stamp: its producer and a
 * serial number. Consumers check each message's length, both stamps and the order,
 * and the stamps sent and received must add up to the same.
 */
#include <fcntl.h>
#include <mqueue.h>
#include <pthread.h>
#include <string.h>
#include <syncobj_spin.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench.h"
#include "boost.h"

#define END_STAMP 0
#define WORDS	  (MAX_MESSAGE / sizeof(uint64_t))

/* Sending returns 0 and receiving a length, or else a negative errno. */
typedef ssize_t (*move_fn)(struct run *run, uint64_t *msg, size_t size);

static __always_inline void put(struct run *run, move_fn send, uint64_t *msg, uint64_t stamp)
{
	size_t size = run->row->size;

	msg[0] = stamp;
	msg[size / sizeof(*msg) - 1] = stamp;
	MUST(send(run, msg, size));
}

static __always_inline uint64_t get(struct run *run, move_fn recv, uint64_t *msg)
{
	size_t size = run->row->size;

	VERIFY((size_t)MUST(recv(run, msg, size)) == size);
	VERIFY(msg[0] == msg[size / sizeof(*msg) - 1]);
	return msg[0];
}

static __always_inline void produce(struct run *run, struct worker *self, move_fn send)
{
	unsigned int each = run->row->processes / 2;
	uint64_t msg[WORDS] OWN_LINE = {}, stamp = self->index;

	do {
		stamp += MAX_PROCESSES;
		put(run, send, msg, stamp);
		self->balance += stamp;
	} while (phase(run) != STOPPING);
	if (__atomic_add_fetch(&run->shared->producers_done, 1, __ATOMIC_SEQ_CST) < each)
		return;
	while (each--)
		put(run, send, msg, END_STAMP);
}

static __always_inline void consume(struct run *run, struct worker *self, move_fn recv)
{
	uint64_t msg[WORDS] OWN_LINE = {}, latest[MAX_PROCESSES] = {}, stamp;

	while ((stamp = get(run, recv, msg)) != END_STAMP) {
		VERIFY(stamp > latest[stamp % MAX_PROCESSES]);
		latest[stamp % MAX_PROCESSES] = stamp;
		self->balance -= stamp;
		count_op(self);
	}
}

static __always_inline void echo(struct run *run, struct worker *self, move_fn send, move_fn recv)
{
	uint64_t out[WORDS] OWN_LINE = {}, in[WORDS] OWN_LINE = {};

	do {
		put(run, send, out, self->ops + 1);
		VERIFY(get(run, recv, in) == self->ops + 1);
		count_op(self);
	} while (phase(run) != STOPPING);
}

#define CHANNEL_LOOP(name, send, recv)                                  \
	static HOT_LOOP void name(struct run *run, struct worker *self) \
	{                                                               \
		if (run->row->processes == 1)                           \
			echo(run, self, send, recv);                    \
		else if (self->index % 2)                               \
			consume(run, self, recv);                       \
		else                                                    \
			produce(run, self, send);                       \
	}

static int open_ours(struct run *run)
{
	struct shape shape = { SYNCOBJ_KIND_QUEUE, run->primitive->shape.flags, run->row->depth,
			       run->row->size };

	return (int)MUST(object_open(&run->objects[0], shape));
}

static inline ssize_t our_send(struct run *run, uint64_t *msg, size_t size)
{
	return syncobj_queue_send(run->objects[0], msg, size, 0, SYNCOBJ_FOREVER);
}

static inline ssize_t our_recv(struct run *run, uint64_t *msg, size_t size)
{
	return syncobj_queue_recv(run->objects[0], msg, size, 0, SYNCOBJ_FOREVER);
}

CHANNEL_LOOP(work_ours, our_send, our_recv)

const struct primitive our_queue = { "syncobj", .open = open_ours, .work = work_ours };

const struct primitive our_isolated_queue = {
	"syncobj",
	{ .flags = SYNCOBJ_ISOLATED },
	.open = open_ours,
	.work = work_ours,
};

/* Past the system's default limits this takes CAP_SYS_RESOURCE. */
static int open_mqueue(struct run *run)
{
	struct mq_attr attr = { .mq_maxmsg = run->row->depth, .mq_msgsize = run->row->size };
	char name[48];

	raise_limit(RLIMIT_MSGQUEUE, 4UL * run->row->depth * run->row->size);
	snprintf(name, sizeof(name), "/syncobj-bench.%d", getpid());
	run->fds[0] = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &attr);
	return errno_of(run->fds[0] < 0 ? -1 : mq_unlink(name));
}

static void close_mqueue(struct run *run)
{
	mq_close(run->fds[0]);
}

static inline ssize_t mqueue_send(struct run *run, uint64_t *msg, size_t size)
{
	return errno_of(mq_send(run->fds[0], (char *)msg, size, 0));
}

static inline ssize_t mqueue_recv(struct run *run, uint64_t *msg, size_t size)
{
	ssize_t length = mq_receive(run->fds[0], (char *)msg, size, NULL);

	return errno_of(length) ?: length;
}

CHANNEL_LOOP(work_mqueue, mqueue_send, mqueue_recv)

const struct primitive posix_mqueue = {
	"posix-mqueue",
	.open = open_mqueue,
	.close = close_mqueue,
	.work = work_mqueue,
};

static int open_pipe(struct run *run)
{
	return errno_of(pipe(run->fds));
}

static void close_pipe(struct run *run)
{
	close(run->fds[0]);
	close(run->fds[1]);
}

static inline ssize_t pipe_send(struct run *run, uint64_t *msg, size_t size)
{
	return errno_of(write(run->fds[1], msg, size));
}

static inline ssize_t pipe_recv(struct run *run, uint64_t *msg, size_t size)
{
	ssize_t length = read(run->fds[0], msg, size);

	return errno_of(length) ?: length;
}

CHANNEL_LOOP(work_pipe, pipe_send, pipe_recv)

const struct primitive unix_pipe = {
	"pipe",
	.open = open_pipe,
	.close = close_pipe,
	.work = work_pipe,
};

static int open_boost(struct run *run)
{
	if (!boost_open)
		return -ENOPKG;
	run->foreign = boost_open(run->row->depth, run->row->size);
	return 0;
}

static void close_boost(struct run *run)
{
	boost_close(run->foreign);
}

static inline ssize_t send_by_boost(struct run *run, uint64_t *msg, size_t size)
{
	boost_send(run->foreign, msg, size);
	return 0;
}

static inline ssize_t recv_by_boost(struct run *run, uint64_t *msg, size_t size)
{
	return boost_recv(run->foreign, msg, size);
}

CHANNEL_LOOP(work_boost, send_by_boost, recv_by_boost)

const struct primitive boost_queue = {
	"boost",
	.open = open_boost,
	.close = close_boost,
	.work = work_boost,
};

/* The floor: one producer and one consumer, who spin and take no lock. */

struct ring_end {
	_Alignas(128) uint64_t position;
	_Alignas(128) uint64_t limit; /* spares most looks at the other end */
};

struct bare_ring {
	struct ring_end back, front;
	char slots[];
};

static int open_ring(struct run *run)
{
	VERIFY(sizeof(struct bare_ring) + run->row->depth * run->row->size <= ARENA_BYTES);
	return 0;
}

static inline void *await_slot(struct run *run, struct ring_end *end, struct ring_end *other,
			       unsigned int lead)
{
	struct bare_ring *ring = arena(run);

	while (end->position == end->limit) {
		/* Pairs with advance(). */
		end->limit = __atomic_load_n(&other->position, __ATOMIC_ACQUIRE) + lead;
		if (end->position == end->limit)
			syncobj_cpu_relax();
	}
	return ring->slots + end->position % run->row->depth * run->row->size;
}

static inline void advance(struct ring_end *end)
{
	__atomic_store_n(&end->position, end->position + 1, __ATOMIC_RELEASE);
}

static inline ssize_t ring_send(struct run *run, uint64_t *msg, size_t size)
{
	struct bare_ring *ring = arena(run);

	memcpy(await_slot(run, &ring->back, &ring->front, run->row->depth), msg, size);
	advance(&ring->back);
	return 0;
}

static inline ssize_t ring_recv(struct run *run, uint64_t *msg, size_t size)
{
	struct bare_ring *ring = arena(run);

	memcpy(msg, await_slot(run, &ring->front, &ring->back, 0), size);
	advance(&ring->front);
	return (ssize_t)size;
}

CHANNEL_LOOP(work_ring, ring_send, ring_recv)

const struct primitive bare_ring = { "floor-ring", .open = open_ring, .work = work_ring };

/* The textbook's bounded buffer, of single words. */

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

const struct primitive our_buffer = {
	"syncobj",
	{ .kind = SYNCOBJ_KIND_MONITOR, .count = NR_CONDITIONS },
	.open = open_object,
	.work = work_our_buffer,
};

const struct primitive pthread_buffer = {
	"mutex-condvar",
	.open = open_pthread_buffer,
	.work = work_pthread_buffer,
};
