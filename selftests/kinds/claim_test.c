// SPDX-License-Identifier: GPL-2.0
/* Claiming a message, and the three ends of a claim: acknowledgement, return and death. */
#include "numbers.h"
#include "routed_holders.h"

/* The calling thread's last claim on each number. */
static __thread struct syncobj_claim claims[8];

static long job_claim(void *q, int64_t timeout_ns)
{
	struct syncobj_claim claim;
	int number = -1;
	ssize_t length = t_claim(q, &number, sizeof(number), &claim, timeout_ns);

	if (length < 0)
		return length;
	CHECK(length == sizeof(number) && number >= 0 && number < ARRAY_SIZE(claims));
	claims[number] = claim;
	return number;
}

static long try_claim(struct syncobj *q)
{
	return job_claim(q, 0);
}

static long job_ack(void *q, int64_t number)
{
	return t_ack(q, claims[number].token);
}

static long job_unclaim(void *q, int64_t number)
{
	return t_unclaim(q, claims[number].token);
}

static long job_ack_token(void *q, int64_t token)
{
	return t_ack(q, token);
}

static struct peer *start_claimer(struct syncobj *q, int number)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	CHECK(peer_do(peer, job_claim, q, 0) == number);
	return peer;
}

ROUTED_TEST(claim_counts_against_the_capacity)
{
	struct syncobj *q = new_number_queue(2, 2);
	struct peer *sender = peer_start(PEER_PROCESS);

	ASSERT_EQ(1, try_claim(q));
	EXPECT_EQ(1, state_of(q).value);
	EXPECT_EQ(1, state_of(q).claimed);
	EXPECT_EQ(-EAGAIN, try_send_number(q, 3));
	peer_block(sender, job_send, q, 3);
	ASSERT_EQ(0, job_ack(q, 1));
	EXPECT_EQ(0, peer_result(sender));
	EXPECT_EQ(2, try_recv_number(q));
	EXPECT_EQ(3, try_recv_number(q));
}

ROUTED_TEST(claims_end_in_any_order)
{
	static const int orders[][3] = { { 1, 2, 3 }, { 1, 3, 2 }, { 2, 1, 3 },
					 { 2, 3, 1 }, { 3, 1, 2 }, { 3, 2, 1 } };
	struct syncobj *q = new_number_queue(3, 0);

	for (size_t i = 0; i < ARRAY_SIZE(orders); i++) {
		for (int number = 1; number <= 3; number++)
			ASSERT_EQ(number, try_send_number(q, number) ?: try_claim(q));
		ASSERT_EQ(0, job_ack(q, orders[i][0]));
		ASSERT_EQ(0, try_send_number(q, 4));
		ASSERT_EQ(0, job_unclaim(q, orders[i][1]));
		ASSERT_EQ(0, job_ack(q, orders[i][2]));
		EXPECT_EQ(orders[i][1], try_recv_number(q));
		EXPECT_EQ(4, try_recv_number(q));
		EXPECT_EQ(-EAGAIN, try_recv_number(q));
	}
}

ROUTED_TEST(old_claim_outlasts_many_laps_of_the_ring)
{
	struct syncobj *q = new_number_queue(3, 1);

	ASSERT_EQ(1, try_claim(q));
	for (int number = 10; number < 30; number++)
		ASSERT_EQ(number, try_send_number(q, number) ?: try_recv_number(q));
	ASSERT_EQ(0, job_unclaim(q, 1));
	EXPECT_EQ(1, try_recv_number(q));
}

ROUTED_TEST(each_return_is_one_more_delivery)
{
	struct syncobj *q = new_number_queue(1, 1);

	for (int deliveries = 1; deliveries <= 3; deliveries++) {
		ASSERT_EQ(1, try_claim(q));
		EXPECT_EQ(deliveries, claims[1].deliveries);
		ASSERT_EQ(0, job_unclaim(q, 1));
	}
	peer_kill(start_claimer(q, 1));
	ASSERT_EQ(1, try_claim(q));
	EXPECT_EQ(5, claims[1].deliveries);
	ASSERT_EQ(0, job_ack(q, 1));
	/* The next message has the same buffer, and none of that history. */
	ASSERT_EQ(2, try_send_number(q, 2) ?: try_claim(q));
	EXPECT_EQ(1, claims[2].deliveries);
}

ROUTED_TEST(dead_threads_messages_return_in_the_order_claimed)
{
	struct syncobj *q = new_number_queue(7, 7);
	struct peer *claimer = start_claimer(q, 1);

	ASSERT_EQ(2, try_claim(q));
	for (int number = 3; number <= 6; number++)
		ASSERT_EQ(number, peer_do(claimer, job_claim, q, 0));
	ASSERT_EQ(0, peer_do(claimer, job_ack, q, 4));
	peer_kill(claimer);
	await_news_of_deaths(q);
	EXPECT_EQ(1, try_recv_number(q));
	EXPECT_EQ(3, try_recv_number(q));
	EXPECT_EQ(5, try_recv_number(q));
	EXPECT_EQ(6, try_recv_number(q));
	EXPECT_EQ(7, try_recv_number(q));
	EXPECT_EQ(-EAGAIN, try_recv_number(q));
	EXPECT_EQ(0, job_ack(q, 2));
}

ROUTED_TEST(token_must_be_a_claim_of_the_caller)
{
	struct syncobj *q = new_number_queue(2, 2);
	uint64_t stale;

	EXPECT_EQ(-EPERM, t_ack(q, 0));
	ASSERT_EQ(1, try_claim(q));
	stale = claims[1].token;
	ASSERT_EQ(1, job_unclaim(q, 1) ?: try_claim(q));
	EXPECT_EQ(-EPERM, t_ack(q, stale));
	EXPECT_EQ(-EPERM, t_unclaim(q, stale));
	EXPECT_EQ(-EPERM, t_ack(q, UINT64_MAX));
	for (int bit = 0; bit < 64; bit++)
		EXPECT_EQ(-EPERM, t_ack(q, claims[1].token ^ (1ULL << bit)));
	EXPECT_EQ(-EPERM, peer_do(peer_start(PEER_THREAD), job_ack_token, q, claims[1].token));
	EXPECT_EQ(0, job_ack(q, 1));
	EXPECT_EQ(-EPERM, job_ack(q, 1));
	EXPECT_EQ(-EPERM, job_unclaim(q, 1));
	EXPECT_EQ(2, try_recv_number(q));
}

ROUTED_TEST(failed_claim_claims_nothing)
{
	struct syncobj *q = new_number_queue(1, 1);
	struct syncobj_claim claim;
	int number;

	EXPECT_EQ(-EMSGSIZE, t_claim(q, &number, 1, &claim, 0));
	EXPECT_EQ(-EFAULT, t_claim(q, NULL, sizeof(number), &claim, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_claim(q, &number, sizeof(number), NULL, 0));
	ASSERT_EQ(1, try_claim(q));
	EXPECT_EQ(1, claims[1].deliveries);
}

ROUTED_TEST(returned_message_wakes_a_receiver)
{
	struct syncobj *q = new_number_queue(2, 2);
	struct peer *claimer = start_claimer(q, 1), *receiver = peer_start(PEER_PROCESS);

	ASSERT_EQ(2, try_claim(q));
	peer_block(receiver, job_recv, q, 0);
	ASSERT_EQ(0, job_unclaim(q, 2));
	EXPECT_EQ(2, peer_result(receiver));
	peer_block(receiver, job_claim, q, FOREVER);
	peer_kill(claimer);
	EXPECT_EQ(1, peer_result(receiver));
}

ROUTED_TEST(shutdown_waits_for_claims_that_may_come_back)
{
	struct syncobj *q = new_number_queue(2, 2);
	struct peer *doomed = start_claimer(q, 1), *claimer = start_claimer(q, 2);
	struct peer *receiver = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(-EAGAIN, try_recv_number(q));
	/* One who holds a claim would be waiting for itself. */
	EXPECT_EQ(-EPIPE, peer_do(claimer, job_claim, q, FOREVER));
	peer_block(receiver, job_recv, q, 0);
	peer_kill(doomed);
	EXPECT_EQ(1, peer_result(receiver));
	peer_block(receiver, job_recv, q, 0);
	ASSERT_EQ(0, peer_do(claimer, job_ack, q, 2));
	EXPECT_EQ(-EPIPE, peer_result(receiver));
}

TEST_HARNESS_MAIN
