// SPDX-License-Identifier: GPL-2.0
/* A queue used at both ends, in batches, and through snapshots. */
#include <stdatomic.h>

#include "compound.h"
#include "routed.h"

#define MAX_INTS (2 * SYNCOBJ_MAX_BATCH)

struct ints {
	int count;
	int at[MAX_INTS];
};

#define INTS(...) (&(struct ints){ sizeof((int[]){ __VA_ARGS__ }) / sizeof(int), { __VA_ARGS__ } })

static long push(struct syncobj *q, int value, unsigned int flags)
{
	return t_send(q, &value, sizeof(value), flags, 0);
}

static long pop_within(struct syncobj *q, unsigned int flags, int64_t timeout_ns)
{
	int value = -1;
	ssize_t length = t_recv(q, &value, sizeof(value), flags, timeout_ns);

	return length == sizeof(value) ? value : length;
}

static long pop(struct syncobj *q, unsigned int flags)
{
	return pop_within(q, flags, 0);
}

static long pop_waiting(void *q, int64_t flags)
{
	return pop_within(q, flags, FOREVER);
}

static long push_front_waiting(void *q, int64_t message)
{
	int value = message;

	return t_send(q, &value, sizeof(value), SYNCOBJ_FRONT, FOREVER);
}

static void describe(struct syncobj_msg *msgs, struct ints *ints)
{
	for (int i = 0; i < ints->count; i++)
		msgs[i] = (struct syncobj_msg){ &ints->at[i], sizeof(int), sizeof(int) };
}

static int push_many(struct syncobj *q, struct ints *ints, unsigned int flags)
{
	struct syncobj_msg msgs[MAX_INTS];

	describe(msgs, ints);
	return t_send_batch(q, msgs, ints->count, flags, 0);
}

/* Asks for ints->count, and sets it to the result. */
static int pop_many(struct syncobj *q, struct ints *ints, unsigned int flags, int64_t timeout_ns)
{
	struct syncobj_msg msgs[MAX_INTS];

	describe(msgs, ints);
	ints->count = t_recv_batch(q, msgs, ints->count, flags, timeout_ns);
	return ints->count;
}

static long pop_three_waiting(void *q, int64_t unused)
{
	return pop_many(q, &(struct ints){ 3 }, 0, FOREVER);
}

static bool same(const struct ints *a, const struct ints *b)
{
	return a->count == b->count && !memcmp(a->at, b->at, a->count * sizeof(int));
}

static int collect(const void *msg, size_t len, void *arg)
{
	struct ints *seen = arg;

	CHECK(len == sizeof(int) && seen->count < MAX_INTS);
	memcpy(&seen->at[seen->count++], msg, len);
	return 0;
}

static bool contains(struct syncobj *q, const struct ints *expected)
{
	struct ints seen = {};

	MUST(t_for_each(q, collect, &seen, FOREVER));
	return same(&seen, expected);
}

ROUTED_TEST(both_ends_send_receive_and_peek)
{
	struct syncobj *q = new_queue(0, 3, sizeof(int));

	EXPECT_EQ(-EAGAIN, pop(q, SYNCOBJ_BACK));
	EXPECT_EQ(-EAGAIN, pop(q, SYNCOBJ_PEEK));
	EXPECT_EQ(-ETIMEDOUT, pop_within(q, SYNCOBJ_BACK, MS));
	ASSERT_EQ(0, push(q, 2, SYNCOBJ_FRONT));
	ASSERT_EQ(0, push(q, 3, 0));
	ASSERT_EQ(0, push(q, 1, SYNCOBJ_FRONT));
	EXPECT_EQ(-EAGAIN, push(q, 9, SYNCOBJ_FRONT));
	EXPECT_EQ(-EINVAL, push(q, 9, SYNCOBJ_BACK));
	EXPECT_EQ(-EINVAL, pop(q, SYNCOBJ_FRONT));
	EXPECT_EQ(1, pop(q, SYNCOBJ_PEEK));
	EXPECT_EQ(3, pop(q, SYNCOBJ_PEEK | SYNCOBJ_BACK));
	EXPECT_TRUE(contains(q, INTS(1, 2, 3)));
	EXPECT_EQ(3, pop(q, SYNCOBJ_BACK));
	EXPECT_EQ(1, pop(q, 0));
	EXPECT_EQ(2, pop(q, SYNCOBJ_BACK));
	EXPECT_EQ(-EAGAIN, pop(q, 0));
}

ROUTED_TEST(batch_moves_what_fits_up_to_the_limit)
{
	const int rest = 5;
	struct syncobj *q = new_queue(0, SYNCOBJ_MAX_BATCH + rest, sizeof(int));
	struct ints sent = { MAX_INTS }, got = { MAX_INTS };

	for (int i = 0; i < MAX_INTS; i++)
		sent.at[i] = i;
	EXPECT_EQ(-EINVAL, push_many(q, &(struct ints){}, 0));
	ASSERT_EQ(SYNCOBJ_MAX_BATCH, push_many(q, &sent, 0));
	ASSERT_EQ(rest, push_many(q, &sent, 0));
	EXPECT_EQ(-EAGAIN, push_many(q, &sent, 0));

	ASSERT_EQ(SYNCOBJ_MAX_BATCH, pop_many(q, &got, 0, 0));
	sent.count = SYNCOBJ_MAX_BATCH;
	EXPECT_TRUE(same(&sent, &got));
	ASSERT_EQ(rest, pop_many(q, &got, SYNCOBJ_BACK, FOREVER));
	EXPECT_TRUE(same(INTS(4, 3, 2, 1, 0), &got));
	EXPECT_EQ(-ETIMEDOUT, pop_many(q, &got, 0, MS));
}

ROUTED_TEST(batch_stops_at_a_bad_member_and_loses_nothing)
{
	struct syncobj *q = new_queue(0, 8, sizeof(int));
	struct ints *ints = INTS(1, 2, 3, 4);
	struct syncobj_msg msgs[4];

	describe(msgs, ints);
	msgs[2].len++;
	EXPECT_EQ(2, t_send_batch(q, msgs, 4, 0, 0));
	EXPECT_EQ(-EMSGSIZE, t_send_batch(q, msgs + 2, 2, 0, 0));
	describe(msgs, ints);
	msgs[3].buf = NULL;
	EXPECT_EQ(1, t_send_batch(q, msgs + 2, 2, 0, 0));
	EXPECT_EQ(-EFAULT, t_send_batch(q, msgs + 3, 1, 0, 0));
	ASSERT_TRUE(contains(q, INTS(1, 2, 3)));

	msgs[1].size--;
	EXPECT_EQ(1, t_recv_batch(q, msgs, 3, 0, 0));
	EXPECT_EQ(-EMSGSIZE, t_recv_batch(q, msgs + 1, 2, 0, 0));
	EXPECT_EQ(1, t_recv_batch(q, msgs + 2, 2, 0, 0));
	EXPECT_EQ(2, ints->at[2]);
	EXPECT_EQ(-EFAULT, t_recv_batch(q, msgs + 3, 1, 0, 0));
	EXPECT_TRUE(contains(q, INTS(3)));
}

ROUTED_TEST(batch_keeps_each_length)
{
	char texts[3][8] = { "a", "", "longest" }, copies[3][8] = {};
	struct syncobj *q = new_queue(0, 3, sizeof(*texts));
	struct syncobj_msg sent[3], got[3];

	for (int i = 0; i < 3; i++) {
		sent[i] = (struct syncobj_msg){ texts[i], 0, strlen(texts[i]) };
		got[i] = (struct syncobj_msg){ copies[i], sizeof(*copies), SIZE_MAX };
	}
	ASSERT_EQ(3, t_send_batch(q, sent, 3, 0, 0));
	ASSERT_EQ(3, t_recv_batch(q, got, 3, 0, 0));
	for (int i = 0; i < 3; i++) {
		EXPECT_EQ(sent[i].len, got[i].len);
		EXPECT_STREQ(texts[i], copies[i]);
	}
}

#define MAX_CAPACITY 7

/* What a queue should hold, kept the plain way. */
struct model {
	struct syncobj *q;
	int capacity;
	int serial;
	struct ints queued;
	int nr_claims;
	struct {
		uint64_t token;
		int value;
	} claims[MAX_CAPACITY];
};

static void insert(struct ints *ints, int value, bool front)
{
	if (front)
		memmove(ints->at + 1, ints->at, ints->count * sizeof(int));
	ints->at[front ? 0 : ints->count] = value;
	ints->count++;
}

static int extract(struct ints *ints, bool front)
{
	int value = ints->at[front ? 0 : ints->count - 1];

	ints->count--;
	if (front)
		memmove(ints->at, ints->at + 1, ints->count * sizeof(int));
	return value;
}

static void check_count(struct model *model, int moved, int asked, int possible, bool front)
{
	int most = asked < possible ? asked : possible;

	if (!possible)
		CHECK(moved == -EAGAIN);
	else if (front && model->nr_claims)
		CHECK(moved >= 1 && moved <= most);
	else
		CHECK(moved == most);
}

static void model_send(struct model *model, int count, bool front)
{
	int room = model->capacity - model->queued.count - model->nr_claims;
	struct ints sent = { count };
	int moved;

	for (int i = 0; i < count; i++)
		sent.at[i] = model->serial++;
	moved = push_many(model->q, &sent, front ? SYNCOBJ_FRONT : 0);
	check_count(model, moved, count, room, front);
	for (int i = 0; i < moved; i++)
		insert(&model->queued, sent.at[i], front);
}

static void model_recv(struct model *model, int count, bool front)
{
	struct ints got = { count };
	int moved = pop_many(model->q, &got, front ? 0 : SYNCOBJ_BACK, 0);

	check_count(model, moved, count, model->queued.count, front);
	for (int i = 0; i < moved; i++)
		CHECK(got.at[i] == extract(&model->queued, front));
}

static void model_claim(struct model *model)
{
	struct syncobj_claim claim;
	int value;
	ssize_t length = t_claim(model->q, &value, sizeof(value), &claim, 0);

	if (!model->queued.count) {
		CHECK(length == -EAGAIN);
		return;
	}
	CHECK(length == sizeof(value) && value == extract(&model->queued, true));
	model->claims[model->nr_claims].token = claim.token;
	model->claims[model->nr_claims++].value = value;
}

static void model_end_claim(struct model *model, int which, bool ack)
{
	MUST((ack ? t_ack : t_unclaim)(model->q, model->claims[which].token));
	if (!ack)
		insert(&model->queued, model->claims[which].value, true);
	model->claims[which] = model->claims[--model->nr_claims];
}

static void model_step(struct model *model, unsigned int *seed)
{
	int action = rand_r(seed) % 8, count = 1 + rand_r(seed) % 4;
	bool heads = rand_r(seed) % 2;

	if (action < 3)
		model_send(model, count, heads);
	else if (action < 6)
		model_recv(model, count, heads);
	else if (action == 6 || !model->nr_claims)
		model_claim(model);
	else
		model_end_claim(model, rand_r(seed) % model->nr_claims, heads);
}

ROUTED_TEST(ring_wraps_both_ways_around_claims)
{
	for (int capacity = 1; capacity <= MAX_CAPACITY; capacity += 2) {
		struct model model = { new_queue(0, capacity, sizeof(int)), capacity };
		unsigned int seed = capacity;

		for (long i = scaled(200, 1000, 100000); i; i--) {
			model_step(&model, &seed);
			ASSERT_TRUE(contains(model.q, &model.queued));
		}
	}
}

ROUTED_TEST(sending_at_the_front_wakes_receivers)
{
	struct syncobj *q = new_queue(0, 4, sizeof(int));
	struct peer *peer = peer_start(PEER_THREAD), *peeker = peer_start(PEER_THREAD);

	peer_sleep_at(peer, q, pop_waiting, q, SYNCOBJ_BACK);
	ASSERT_EQ(0, push(q, 1, SYNCOBJ_FRONT));
	EXPECT_EQ(1, peer_result(peer));

	/* A peek uses up no message, and so no wake-up. */
	peer_sleep_at(peeker, q, pop_waiting, q, SYNCOBJ_PEEK);
	peer_sleep_at(peer, q, pop_waiting, q, SYNCOBJ_PEEK | SYNCOBJ_BACK);
	ASSERT_EQ(0, push(q, 2, SYNCOBJ_FRONT));
	EXPECT_EQ(2, peer_result(peeker));
	EXPECT_EQ(2, peer_result(peer));
	EXPECT_EQ(2, pop(q, 0));

	peer_sleep_at(peer, q, pop_three_waiting, q, 0);
	ASSERT_EQ(2, push_many(q, INTS(3, 4), SYNCOBJ_FRONT));
	EXPECT_EQ(2, peer_result(peer));
}

ROUTED_TEST(receiving_from_the_back_wakes_senders)
{
	struct syncobj *q = new_queue(0, 3, sizeof(int));
	struct peer *at_back = peer_start(PEER_THREAD), *at_front = peer_start(PEER_THREAD);

	ASSERT_EQ(3, push_many(q, INTS(1, 2, 3), 0));
	peer_sleep_at(at_back, q, job_send, q, 4);
	peer_sleep_at(at_front, q, push_front_waiting, q, 5);
	ASSERT_EQ(2, pop_many(q, &(struct ints){ 2 }, SYNCOBJ_BACK, 0));
	EXPECT_EQ(0, peer_result(at_back));
	EXPECT_EQ(0, peer_result(at_front));
	EXPECT_TRUE(contains(q, INTS(5, 1, 4)));
}

static int push_again(const void *msg, size_t len, void *q)
{
	return t_send(q, msg, len, 0, 0);
}

ROUTED_TEST(callback_may_push_and_may_stop_the_walk)
{
	struct syncobj *q = new_queue(0, 7, sizeof(int));

	EXPECT_EQ(0, t_for_each(q, push_again, q, 0));
	ASSERT_EQ(3, push_many(q, INTS(1, 2, 3), 0));
	EXPECT_EQ(0, t_for_each(q, push_again, q, FOREVER));
	EXPECT_TRUE(contains(q, INTS(1, 2, 3, 1, 2, 3)));
	EXPECT_EQ(-EAGAIN, t_for_each(q, push_again, q, FOREVER));
	EXPECT_TRUE(contains(q, INTS(1, 2, 3, 1, 2, 3, 1)));
}

#define WINDOW 9

/* Large enough that a snapshot outgrows the library's first buffer. */
struct parcel {
	int serial[200];
};

struct traffic {
	struct syncobj *q;
	atomic_bool stop;
	atomic_long moves;
};

static void send_parcel(struct syncobj *q, int serial)
{
	struct parcel parcel;

	for (int i = 0; i < ARRAY_SIZE(parcel.serial); i++)
		parcel.serial[i] = serial;
	MUST(t_send(q, &parcel, sizeof(parcel), 0, FOREVER));
}

/* At every moment the queue holds WINDOW consecutive numbers, or one fewer. */
static long slide_window(void *what, int64_t unused)
{
	struct traffic *traffic = what;
	struct parcel parcel;

	while (!traffic->stop) {
		MUST(t_recv(traffic->q, &parcel, sizeof(parcel), 0, FOREVER));
		send_parcel(traffic->q, parcel.serial[0] + WINDOW);
		traffic->moves++;
	}
	return 0;
}

static int collect_parcel(const void *msg, size_t len, void *seen)
{
	const struct parcel *parcel = msg;

	CHECK(len == sizeof(*parcel));
	CHECK(parcel->serial[0] == parcel->serial[ARRAY_SIZE(parcel->serial) - 1]);
	return collect(msg, sizeof(int), seen);
}

ROUTED_TEST(snapshot_is_of_one_moment)
{
	struct traffic traffic = { new_queue(0, WINDOW, sizeof(struct parcel)) };
	struct peer *slider = peer_start(PEER_THREAD);
	long rounds = scaled(100, 500, 50000);

	for (int i = 0; i < WINDOW; i++)
		send_parcel(traffic.q, i);
	peer_begin(slider, slide_window, &traffic, 0);
	for (long round = 0; round < rounds || traffic.moves < rounds; round++) {
		struct ints seen = {};

		ASSERT_EQ(0, t_for_each(traffic.q, collect_parcel, &seen, FOREVER));
		ASSERT_GE(seen.count, WINDOW - 1);
		for (int i = 1; i < seen.count; i++)
			ASSERT_EQ(seen.at[0] + i, seen.at[i]);
	}
	traffic.stop = true;
	EXPECT_EQ(0, peer_result(slider));
}

TEST_HARNESS_MAIN
