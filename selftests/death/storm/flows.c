// SPDX-License-Identifier: GPL-2.0
/*
 * Scenarios in which even workers give and odd ones take. A worker can die between
 * a call and its record of it, so each call is recorded both before and after.
 */
#include <poll.h>
#include <sched.h>
#include <string.h>

#include "../../../userspace/lib/handle.h"
#include "queues.h"
#include "storm.h"
#include "users.h"

#define CAPACITY 5
#define BATCH	 3
/* For a queue that keeps messages: what fits a slot, the most to queue, and how rare a file is. */
#define SLOT_SIZE   120
#define MAX_BACKLOG 100
#define HUGE_EVERY  61

/* The fate of a message. */
#define SENT   0x1
#define ACKING 0x2
#define TAKEN  0x4

struct message {
	uint32_t serial;
	unsigned char body[200];
};

/* A few in a queue that keeps messages are longer still. */
struct huge_message {
	struct message start;
	unsigned char rest[SYNCOBJ_MIN_FILE_LENGTH];
};

static bool is_giver(void)
{
	return my_life % 2 == 0;
}

static void open_counting(unsigned int flags)
{
	arena->obj[0] = new_sem(flags, 0);
}

static void post_units(uint32_t units)
{
	arena->giving += units;
	MUST(t_sem_post(arena->obj[0], units));
	arena->given += units;
}

static bool use_counting(void)
{
	struct syncobj *sem = arena->obj[0];
	uint32_t units = 1 + below(2);
	bool taken;

	if (is_giver()) {
		if (MUST(syncobj_sem_value(sem)) < 2)
			post_units(units);
		sched_yield();
		return false;
	}
	arena->taking += units;
	taken = !gave_up(t_sem_wait(sem, units, maybe_poll(sem, POLLIN)));
	if (taken)
		arena->taken += units;
	else
		arena->taking -= units;
	return taken;
}

static void release_counting(void)
{
	post_units(2 * WORKERS);
}

static void audit_counting(void)
{
	long value = syncobj_sem_value(arena->obj[0]);

	CHECK(value >= arena->given - arena->taking);
	CHECK(value <= arena->giving - arena->taken);
}

const struct scenario scenario_counting = { open_counting, use_counting, release_counting,
					    audit_counting, .ownerless = true };

static void open_auto_event(unsigned int flags)
{
	arena->obj[0] = new_event(flags | SYNCOBJ_AUTO_RESET);
}

static void set_event(void)
{
	arena->giving++;
	MUST(t_event_set(arena->obj[0]));
}

static bool use_auto_event(void)
{
	struct syncobj *ev = arena->obj[0];
	long taken;

	if (is_giver()) {
		set_event();
		sched_yield();
		return false;
	}
	if (gave_up(t_event_wait(ev, maybe_poll(ev, POLLIN))))
		return false;
	taken = ++arena->taken;
	CHECK(taken <= arena->giving);
	return true;
}

const struct scenario scenario_auto_event = { open_auto_event, use_auto_event, set_event,
					      .ownerless = true };

/* Of the queue. These are set before the workers are forked. */
static bool is_in_place, has_priorities, keeps;

static void open_queue(unsigned int flags)
{
	arena->obj[0] = new_queue(flags, CAPACITY, sizeof(struct message));
}

static size_t length_of(uint32_t serial)
{
	if (keeps && serial % HUGE_EVERY == 0)
		return sizeof(struct huge_message);
	return sizeof(serial) + serial * 37 % (sizeof(struct message) - sizeof(serial));
}

/* A worker has one thread that works, and uses one set of these at a time. */
static struct message *buffer(int index)
{
	static struct huge_message buffers[BATCH];

	return &buffers[index].start;
}

static size_t buffer_size(void)
{
	return keeps ? sizeof(struct huge_message) : sizeof(struct message);
}

static size_t compose(struct message *msg, uint32_t serial)
{
	memset(msg, (int)serial, length_of(serial));
	msg->serial = serial;
	return length_of(serial);
}

static void check_whole(const struct message *msg, size_t length)
{
	const unsigned char *body = (const void *)(&msg->serial + 1);

	CHECK(msg->serial < arena->giving && length == length_of(msg->serial));
	length -= sizeof(msg->serial);
	CHECK(!length ||
	      (*body == (unsigned char)msg->serial && !memcmp(body, body + 1, length - 1)));
}

/* Return: the fate of a message that is whole, and was not consumed before. */
static atomic_uchar *examine(const struct message *msg, size_t length)
{
	check_whole(msg, length);
	CHECK(!(arena->fates[msg->serial] & TAKEN));
	return &arena->fates[msg->serial];
}

static void consume(const struct message *msg, size_t length)
{
	CHECK(!(atomic_fetch_or(examine(msg, length), TAKEN) & TAKEN));
}

static bool queue_refused(long ret)
{
	return (ret == -EPIPE && arena->quit) || (ret == -ENOTCONN && is_in_place) ||
	       (ret == -ENOLCK && keeps) || gave_up(ret);
}

static unsigned int some_send_flags(void)
{
	return (one_in(4) ? SYNCOBJ_FRONT : 0) | (has_priorities ? SYNCOBJ_PRIORITY(below(3)) : 0);
}

/* Return: the first of them, or -1 if they have run out. */
static long new_serials(int count)
{
	long first = atomic_fetch_add(&arena->giving, count);

	if (first + count <= SERIALS)
		return first;
	arena->quit = true;
	return -1;
}

static void send_some(struct syncobj *q)
{
	unsigned int flags = some_send_flags();
	int count = one_in(4) ? BATCH : 1, ret;
	long first = new_serials(count);
	int64_t timeout = maybe_poll(q, POLLOUT);
	struct syncobj_msg vec[BATCH];

	if (first < 0)
		return;
	for (int i = 0; i < count; i++)
		vec[i] = (struct syncobj_msg){ buffer(i), .len = compose(buffer(i), first + i) };
	if (count > 1)
		ret = syncobj_queue_send_batch(q, vec, count, flags, timeout);
	else
		ret = t_send(q, vec->buf, vec->len, flags, timeout) ?: 1;
	if (queue_refused(ret))
		return;
	while (ret--)
		arena->fates[first + ret] |= SENT;
}

static bool receive_some(struct syncobj *q, int count, unsigned int flags, int64_t timeout)
{
	struct syncobj_msg vec[BATCH];
	int ret;

	for (int i = 0; i < count; i++)
		vec[i] = (struct syncobj_msg){ buffer(i), buffer_size() };
	arena->taking += count;
	ret = syncobj_queue_recv_batch(q, vec, count, flags, timeout);
	for (int i = 0; i < ret; i++)
		consume(buffer(i), vec[i].len);
	arena->taking -= count;
	return !queue_refused(ret);
}

/* Hold up to two claims, and end them in either order. */
static bool claim_some(struct syncobj *q)
{
	struct syncobj_claim claims[2];
	atomic_uchar *fates[2];
	int held = 0, first = below(2);

	for (; held < 2; held++) {
		int64_t timeout = held ? 0 : maybe_poll(q, POLLIN);
		const void *msg = buffer(0);
		ssize_t length = is_in_place ? t_borrow(q, &msg, &claims[held], timeout) :
					       t_claim(q, buffer(0), buffer_size(), &claims[held],
						       timeout);

		if (queue_refused(length))
			break;
		dawdle();
		fates[held] = examine(msg, length);
	}
	for (int n = 0; n < held; n++) {
		int i = (first + n) % held;

		if (one_in(4)) {
			MUST(t_unclaim(q, claims[i].token));
			continue;
		}
		*fates[i] |= ACKING;
		MUST(t_ack(q, claims[i].token));
		CHECK(!(atomic_fetch_or(fates[i], TAKEN) & TAKEN));
	}
	return held;
}

static bool use_claims(void)
{
	if (!is_giver())
		return claim_some(arena->obj[0]);
	send_some(arena->obj[0]);
	return false;
}

/* By now it may have been consumed, but it must be whole. */
static int look_at(const void *msg, size_t length, void *unused)
{
	check_whole(msg, length);
	return 0;
}

static bool take_in_any_way(struct syncobj *q)
{
	if (one_in(is_in_place ? 2 : 4))
		return claim_some(q);
	return receive_some(q, 1 + below(BATCH), one_in(4) ? SYNCOBJ_BACK : 0,
			    maybe_poll(q, POLLIN));
}

static bool use_deque(void)
{
	struct syncobj *q = arena->obj[0];

	if (one_in(8))
		gave_up(syncobj_queue_for_each(q, look_at, NULL, some_timeout()));
	return is_giver() ? use_claims() : take_in_any_way(q);
}

static void open_in_place(unsigned int flags)
{
	is_in_place = true;
	has_priorities = true;
	arena->obj[0] = new_in_place_queue(flags | SYNCOBJ_PRIORITIZED, CAPACITY,
					   sizeof(struct message));
}

/* Hold up to two reservations. Until its commit is due, a buffer holds no whole message. */
static void send_in_place(struct syncobj *q)
{
	int held = 0, first = below(2);
	uint64_t tokens[2];
	void *buffers[2];

	for (; held < 2; held++) {
		if (queue_refused(t_reserve(q, &buffers[held], &tokens[held],
					    held ? 0 : maybe_poll(q, POLLOUT))))
			break;
		memset(buffers[held], 0xff, sizeof(struct message));
		dawdle();
	}
	for (int n = 0; n < held; n++) {
		long serial = one_in(4) ? -1 : new_serials(1);
		int i = (first + n) % held;

		if (serial < 0 || queue_refused(t_commit(q, tokens[i], compose(buffers[i], serial),
							 some_send_flags())))
			MUST(t_cancel(q, tokens[i]));
		else
			arena->fates[serial] |= SENT;
	}
}

/* Members are rare and brief, so that sides keep being deserted. */
static bool use_in_place(void)
{
	struct syncobj *q = arena->obj[0];
	bool done = false;

	if (one_in(16))
		q = new_member(q, is_giver() ? SYNCOBJ_WRITE : SYNCOBJ_READ);
	if (one_in(16))
		gave_up(syncobj_queue_for_each(q, look_at, NULL, some_timeout()));
	if (is_giver())
		(one_in(3) ? send_some : send_in_place)(q);
	else
		done = take_in_any_way(q);
	if (q != arena->obj[0])
		MUST(syncobj_close(q));
	return done;
}

static void release_queue(void)
{
	MUST(syncobj_queue_shutdown(arena->obj[0]));
}

/* Only a receiver that died in a plain receive can have taken a message with it. */
static void audit_queue(void)
{
	long missing = 0;

	while (receive_some(arena->obj[0], 1, 0, 0))
		;
	CHECK(!state_of(arena->obj[0]).value && !state_of(arena->obj[0]).claimed);
	for (long serial = 0; serial < arena->giving && serial < SERIALS; serial++)
		missing += arena->fates[serial] == SENT;
	CHECK(missing <= arena->taking);
}

/* The dead have left every buffer free. */
static void audit_in_place(void)
{
	const struct ring *ring = &arena->obj[0]->ring;
	unsigned int seen = 0;

	audit_queue();
	CHECK(ring_view(ring).room == CAPACITY);
	for (int slot = 0; slot < CAPACITY; slot++)
		seen |= 1U << ring_buffer_in(ring, slot);
	CHECK(seen == (1U << CAPACITY) - 1);
}

static bool take_parcel(struct syncobj *q)
{
	struct syncobj_parcel parcel;
	int err;

	arena->taking++;
	err = syncobj_queue_take(q, &parcel, 0, maybe_poll(q, POLLIN));
	if (!err)
		consume(parcel.bytes, parcel.len);
	arena->taking--;
	syncobj_parcel_free(&parcel);
	return !queue_refused(err);
}

static long bytes_when_empty;

static void open_keeping(unsigned int flags)
{
	keeps = true;
	has_priorities = one_in(2);
	arena->obj[0] = new_queue(flags | SYNCOBJ_LONG_MESSAGES | SYNCOBJ_GROWABLE |
					  has_priorities * SYNCOBJ_PRIORITIZED,
				  CAPACITY, SLOT_SIZE);
	bytes_when_empty = job_bytes_charged(NULL, 0);
}

static bool use_keeping(void)
{
	struct syncobj *q = arena->obj[0];

	/* Unlike the others, these workers are not held back by a queue that is full. */
	if (is_giver() && state_of(q).value > (arena->giving & 0x400 ? MAX_BACKLOG : 0)) {
		sched_yield();
		return false;
	}
	if (is_giver() || !one_in(4))
		return use_deque();
	return take_parcel(q);
}

/* Whoever died in the middle of a copy, nothing is kept any more. */
static void audit_keeping(void)
{
	audit_queue();
	AWAIT(job_bytes_charged(NULL, 0) <= bytes_when_empty);
}

const struct scenario scenario_keeping = { open_keeping, use_keeping, release_queue,
					   audit_keeping };
const struct scenario scenario_deque = { open_queue, use_deque, release_queue, audit_queue };
const struct scenario scenario_claims = { open_queue, use_claims, release_queue, audit_queue };
const struct scenario scenario_in_place = { open_in_place, use_in_place, release_queue,
					    audit_in_place };
