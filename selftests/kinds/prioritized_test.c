// SPDX-License-Identifier: GPL-2.0
/* Queues with priorities. The property test has the order of every mixture of calls. */
#include "../../userspace/lib/handle.h"
#include "compound.h"
#include "numbers.h"
#include "queues.h"
#include "routed.h"

static int send_at(struct syncobj *q, int number, unsigned int priority, unsigned int flags)
{
	return t_send(q, &number, sizeof(number), flags | SYNCOBJ_PRIORITY(priority), 0);
}

/* Return: 100 times the priority, plus the number. */
static long job_recv_priority(void *q, int64_t flags)
{
	uint32_t priority = 99;
	int number;

	CHECK(t_recv_priority(q, &number, sizeof(number), &priority, flags, FOREVER) ==
	      sizeof(number));
	return 100 * priority + number;
}

static long job_claim(void *q, int64_t unused)
{
	struct syncobj_claim claim;
	int number;

	MUST(t_claim_priority(q, &number, sizeof(number), &claim, 0));
	return 100 * claim.priority + number;
}

TEST(option_is_there_or_is_refused_as_too_new)
{
	struct syncobj *plain = new_number_queue(1, 1), *q;
	bool known = module_has(SYNCOBJ_FEATURE_PRIORITIZED);

	EXPECT_EQ(known ? 0 : -EOPNOTSUPP,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_PRIORITIZED, 0600, 1, 1));
	EXPECT_EQ(known ? -EINVAL : -EOPNOTSUPP, send_at(plain, 2, 1, 0));
	EXPECT_EQ(1, job_recv_priority(plain, 0));
}

ROUTED_TEST(highest_comes_first_and_equals_keep_their_order)
{
	struct syncobj *q = new_queue(SYNCOBJ_PRIORITIZED, 6, sizeof(int));

	ASSERT_EQ(0, send_at(q, 1, 0, 0) ?: send_at(q, 2, 31, 0) ?: send_at(q, 3, 31, 0));
	ASSERT_EQ(0, send_at(q, 4, 7, 0) ?: send_at(q, 5, 7, SYNCOBJ_FRONT) ?: send_at(q, 6, 0, 0));
	EXPECT_EQ(3102, job_recv_priority(q, SYNCOBJ_PEEK));
	EXPECT_EQ(6, job_recv_priority(q, SYNCOBJ_BACK));
	EXPECT_EQ(3102, job_recv_priority(q, 0));
	EXPECT_EQ(3103, job_recv_priority(q, 0));
	EXPECT_EQ(705, job_recv_priority(q, 0));
	EXPECT_EQ(704, job_recv_priority(q, 0));
	EXPECT_EQ(1, job_recv_priority(q, 0));
}

ROUTED_TEST(bad_priority_is_refused)
{
	struct syncobj *q = new_queue(SYNCOBJ_PRIORITIZED, 1, sizeof(int));
	int number;

	EXPECT_EQ(-EINVAL, send_at(q, 1, SYNCOBJ_MAX_PRIORITY + 1, 0));
	EXPECT_EQ(-EINVAL, send_at(q, 1, -1, 0));
	ASSERT_EQ(0, send_at(q, 1, 1, 0));
	EXPECT_EQ(-EINVAL, t_send(q, &number, sizeof(number), SYNCOBJ_PRIORITIZED, 0));
	EXPECT_EQ(-EINVAL, t_recv(q, &number, sizeof(number), SYNCOBJ_PRIORITY(1), 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_recv_priority(q, &number, sizeof(number), NULL, 0, 0));
	EXPECT_EQ(1, try_recv_number(q));
}

ROUTED_TEST(sleeper_learns_the_priority)
{
	struct syncobj *q = new_queue(SYNCOBJ_PRIORITIZED, 1, sizeof(int));
	struct peer *receiver = peer_start(PEER_PROCESS);

	peer_block(receiver, job_recv_priority, q, 0);
	ASSERT_EQ(0, send_at(q, 1, 9, 0));
	EXPECT_EQ(901, peer_result(receiver));
}

ROUTED_TEST(dead_claimers_message_returns_to_the_front_of_its_priority)
{
	struct syncobj *q = new_queue(SYNCOBJ_PRIORITIZED, 3, sizeof(int));
	struct peer *claimer = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, send_at(q, 1, 5, 0) ?: send_at(q, 2, 5, 0));
	ASSERT_EQ(501, peer_do(claimer, job_claim, q, 0));
	ASSERT_EQ(0, send_at(q, 3, 6, 0));
	peer_kill(claimer);
	EXPECT_EQ(603, job_claim(q, 0));
	EXPECT_EQ(501, job_claim(q, 0));
	EXPECT_EQ(502, job_claim(q, 0));
}

#define DEPTH 2000

static unsigned int priority_of(int number)
{
	return number * 13 % 32;
}

/* What the next receive has to file. */
static uint32_t loose_messages(const struct ring *ring)
{
	return ring_view(ring).queued -
	       ring_before(ring, sort_edge(ring, SORT_BACK), sort_edge(ring, SORT_FRONT));
}

ROUTED_TEST(deep_queue_keeps_its_order_and_leaves_no_receive_much_to_do)
{
	struct syncobj *q = new_queue(SYNCOBJ_PRIORITIZED, DEPTH, sizeof(int));

	for (int number = 0; number < DEPTH; number++) {
		ASSERT_EQ(0, send_at(q, number, priority_of(number), 0));
		ASSERT_TRUE(!q->map ||
			    loose_messages(&q->ring) <= SORT_MAX_LOOSE + SORT_LOOK_EVERY);
	}
	for (unsigned int priority = 32; priority--;) {
		for (int number = 0; number < DEPTH; number++) {
			if (priority_of(number) == priority)
				ASSERT_EQ(number, try_recv_number(q));
		}
	}
	EXPECT_EQ(-EAGAIN, try_recv_number(q));
}

TEST_HARNESS_MAIN
