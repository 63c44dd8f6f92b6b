// SPDX-License-Identifier: GPL-2.0
/* The reference model of a queue: an array of messages, and one of claims. */
#include <string.h>

#include "model.h"

#define MAX_CAPACITY 7
#define MSG_SIZE     12
#define BATCH	     4

struct message {
	char bytes[MSG_SIZE + 1];
	int length;
	int deliveries;
	int claimer;
	uint64_t token;
};

struct list {
	struct message at[MAX_CAPACITY];
	int count;
};

static struct {
	struct syncobj *obj;
	int capacity;
	struct list queued;
	struct list claimed; /* oldest first */
	uint64_t stale_token;
	bool shut_down;
} q;

static void insert(struct list *list, int index, struct message msg)
{
	memmove(&list->at[index + 1], &list->at[index], (list->count++ - index) * sizeof(msg));
	list->at[index] = msg;
}

static struct message extract(struct list *list, int index)
{
	struct message msg = list->at[index];

	memmove(&list->at[index], &list->at[index + 1], (--list->count - index) * sizeof(msg));
	return msg;
}

static struct syncobj *queue_open(unsigned int flags)
{
	memset(&q, 0, sizeof(q));
	q.capacity = 1 + below(MAX_CAPACITY);
	q.obj = new_queue(flags, q.capacity, MSG_SIZE);
	return q.obj;
}

static int room(void)
{
	return q.capacity - q.queued.count - q.claimed.count;
}

static int smaller(int a, int b)
{
	return a < b ? a : b;
}

/* A batch at the front may be short while there are claims. */
static int check_count(int ret, int possible, bool at_front)
{
	if (!(at_front && q.claimed.count && ret > 0 && ret < possible))
		AGREE(ret, possible);
	return ret;
}

static void send_some(void)
{
	int count = one_in(3) ? 1 + below(BATCH) : 1, ret;
	unsigned int flags = one_in(3) ? SYNCOBJ_FRONT : 0;
	struct message msgs[BATCH] = {};
	struct syncobj_msg vec[BATCH];

	for (int i = 0; i < count; i++) {
		msgs[i].length = below(MSG_SIZE + 1);
		for (int n = 0; n < msgs[i].length; n++)
			msgs[i].bytes[n] = chance_bits();
		vec[i] = (struct syncobj_msg){ msgs[i].bytes, .len = msgs[i].length };
	}
	ret = count > 1 ? syncobj_queue_send_batch(q.obj, vec, count, flags, 0) :
	      t_send(q.obj, vec->buf, vec->len, flags, 0) ?:
							    1;
	check_count(ret, q.shut_down ? -EPIPE : smaller(count, room()) ?: -EAGAIN, flags);
	for (int i = 0; i < ret; i++)
		insert(&q.queued, flags ? 0 : q.queued.count, msgs[i]);
}

static int when_empty(int actor)
{
	for (int i = 0; q.shut_down && i < q.claimed.count; i++) {
		if (q.claimed.at[i].claimer == actor)
			return -EPIPE;
	}
	return q.shut_down && !q.claimed.count ? -EPIPE : -EAGAIN;
}

static void check_message(const struct message *msg, const void *bytes, long length)
{
	AGREE(length, msg->length);
	CHECK(!memcmp(bytes, msg->bytes, length));
}

static void receive_some(int actor)
{
	unsigned int flags = (one_in(3) ? SYNCOBJ_BACK : 0) | (one_in(4) ? SYNCOBJ_PEEK : 0);
	int count = one_in(3) ? 1 + below(BATCH) : 1, ret;
	char buffers[BATCH][MSG_SIZE];
	struct syncobj_msg vec[BATCH];
	struct list left = q.queued;

	for (int i = 0; i < count; i++)
		vec[i] = (struct syncobj_msg){ buffers[i], MSG_SIZE };
	if (count > 1) {
		ret = syncobj_queue_recv_batch(acting(q.obj), vec, count, flags, 0);
	} else {
		ret = t_recv(q.obj, vec->buf, MSG_SIZE, flags, 0);
		vec->len = ret;
		ret = ret < 0 ? ret : 1;
	}
	check_count(ret, smaller(count, left.count) ?: when_empty(actor), !flags);
	for (int i = 0; i < ret; i++) {
		struct message msg = extract(&left, flags & SYNCOBJ_BACK ? left.count - 1 : 0);

		check_message(&msg, buffers[i], vec[i].len);
	}
	if (!(flags & SYNCOBJ_PEEK))
		q.queued = left;
}

static void claim_one(int actor)
{
	struct syncobj_claim claim;
	char buffer[MSG_SIZE];
	struct message msg;
	long ret = t_claim(q.obj, buffer, MSG_SIZE, &claim, 0);

	if (!q.queued.count) {
		AGREE(ret, when_empty(actor));
		return;
	}
	msg = extract(&q.queued, 0);
	check_message(&msg, buffer, ret);
	msg.deliveries++;
	AGREE(claim.deliveries, msg.deliveries);
	msg.claimer = actor;
	msg.token = claim.token;
	insert(&q.claimed, q.claimed.count, msg);
}

static void end_claim(int actor)
{
	int (*end)(struct syncobj *, uint64_t) = one_in(2) ? t_ack : t_unclaim;
	int index = below(q.claimed.count + 1);
	struct message msg;

	if (index == q.claimed.count) {
		AGREE(end(q.obj, q.stale_token), -EPERM);
		return;
	}
	if (!AGREE(end(q.obj, q.claimed.at[index].token),
		   q.claimed.at[index].claimer == actor ? 0 : -EPERM))
		return;
	msg = extract(&q.claimed, index);
	q.stale_token = msg.token;
	if (end == t_unclaim)
		insert(&q.queued, 0, msg);
}

static int visit(const void *bytes, size_t length, void *arg)
{
	int *seen = arg;

	CHECK(*seen < q.queued.count);
	check_message(&q.queued.at[(*seen)++], bytes, length);
	return 0;
}

static void misuse_and_look(void)
{
	char buffer[MSG_SIZE + 1] = {};
	int seen = 0;

	AGREE(t_send(q.obj, buffer, MSG_SIZE + 1, 0, 0), -EMSGSIZE);
	if (q.queued.count && q.queued.at->length)
		AGREE(t_recv(q.obj, buffer, q.queued.at->length - 1, 0, 0), -EMSGSIZE);
	if (q.queued.count)
		AGREE(t_recv(q.obj, buffer, below(MSG_SIZE), SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE, 0),
		      q.queued.at->length);
	AGREE(syncobj_queue_for_each(q.obj, visit, &seen, 0), 0);
	AGREE(seen, q.queued.count);
}

static void queue_step(int actor)
{
	unsigned int dice = below(12);

	if (dice < 4)
		send_some();
	else if (dice < 6)
		receive_some(actor);
	else if (dice < 8)
		claim_one(actor);
	else if (dice < 11)
		end_claim(actor);
	else
		misuse_and_look();
	if (one_in(400))
		q.shut_down = AGREE(syncobj_queue_shutdown(q.obj), 0);
}

static void queue_reap(int actor)
{
	for (int i = q.claimed.count; i--;) {
		if (q.claimed.at[i].claimer == actor)
			insert(&q.queued, 0, extract(&q.claimed, i));
	}
	/* pthread_join() returns a moment before the messages are due at the front. */
	AWAIT(state_of(q.obj).claimed == q.claimed.count);
}

static struct syncobj_state queue_expect(void)
{
	return (struct syncobj_state){
		.flags = q.shut_down ? SYNCOBJ_STATE_SHUTDOWN : 0,
		.value = q.queued.count,
		.holders = q.claimed.count,
		.claimed = q.claimed.count,
	};
}

static int queue_offer(int actor, struct syncobj_wait_item *item)
{
	bool sending = one_in(2);

	*item = (struct syncobj_wait_item){ q.obj, sending ? SYNCOBJ_WRITE : SYNCOBJ_READ };
	if (sending)
		return room() || q.shut_down ? 0 : -EAGAIN;
	return q.queued.count || (q.shut_down && !q.claimed.count) ? 0 : -EAGAIN;
}

static void queue_grant(int actor, const struct syncobj_wait_item *item)
{
}

const struct model model_queue = { queue_open,	 queue_step,  queue_reap,
				   queue_expect, queue_offer, queue_grant };
