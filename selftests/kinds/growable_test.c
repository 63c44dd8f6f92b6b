// SPDX-License-Identifier: GPL-2.0
/* Queues that hold more than their ring. The property test pairs them with the other options. */
#include <sys/epoll.h>

#include "baseline.h"
#include "lengths.h"
#include "numbers.h"
#include "queues.h"
#include "routed_holders.h"

static struct syncobj *new_growable(unsigned int flags, uint32_t capacity)
{
	return new_queue(SYNCOBJ_GROWABLE | flags, capacity, sizeof(int));
}

static long job_send_numbers(void *q, int64_t count)
{
	for (int number = 0; number < count; number++)
		MUST(job_send(q, number));
	return 0;
}

ROUTED_TEST(a_backlog_outlives_its_sender_and_is_freed_as_it_drains)
{
	long count = scaled(2000, 20000, 200000), before;
	struct peer *sender;
	struct syncobj *q;

	start_with_own_quota();
	q = new_growable(0, 64);
	before = job_bytes_charged(NULL, 0);
	sender = peer_start(PEER_PROCESS);
	peer_do(sender, job_send_numbers, q, count);
	peer_kill(sender);
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(count, state_of(q).value);
	EXPECT_LT(before + count * sizeof(int), job_bytes_charged(NULL, 0));
	for (int number = 0; number < count; number++)
		ASSERT_EQ(number, try_recv_number(q));
	EXPECT_EQ(-EPIPE, try_recv_number(q));
	EXPECT_GE(before, job_bytes_charged(NULL, 0));
}

ROUTED_TEST(a_stream_keeps_its_order_while_the_backlog_comes_and_goes)
{
	long count = scaled(3000, 30000, 300000);
	struct syncobj *q = new_growable(0, 4);
	struct peer *sender = peer_start(PEER_PROCESS);

	peer_begin(sender, job_send_numbers, q, count);
	for (int number = 0; number < count; number++)
		ASSERT_EQ(number, job_recv(q, 0));
	EXPECT_EQ(0, peer_result(sender));
}

TEST(what_fits_makes_no_system_call)
{
	struct syncobj *q = new_queue(KEEPING, 16, sizeof(int));
	pid_t child = fork_tied();

	if (!child) {
		MUST(job_send(q, 0) ?: job_recv(q, 0));
		forbid_system_calls();
		job_send_numbers(q, 16);
		for (int number = 0; number < 16; number++)
			CHECK(job_recv(q, 0) == number);
		_exit(0);
	}
	EXPECT_TRUE(child_succeeded(child));
}

TEST(the_spare_slots_count_against_the_limits)
{
	struct syncobj *q;

	EXPECT_EQ(-ERANGE,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_GROWABLE, 0600, SYNCOBJ_MAX_CAPACITY, 1));
	EXPECT_EQ(-ERANGE, syncobj_queue_open(&q, NULL, SYNCOBJ_GROWABLE, 0600, UINT32_MAX, 1));
	EXPECT_EQ(-EFBIG,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_GROWABLE, 0600, 16, SYNCOBJ_MAX_MSG_SIZE));
	EXPECT_EQ(-EMSGSIZE, send_length(new_growable(0, 1), sizeof(int) + 1, 0));
}

static struct syncobj *ballast;

/* Return: how many it took to use up the quota. */
static int fill_quota(struct syncobj *q)
{
	int count = 0;

	ballast = leave_quota(4 * 4096);
	while (!try_send_number(q, count))
		count++;
	return count;
}

ROUTED_TEST(at_the_quota_it_is_a_full_queue)
{
	struct syncobj_wait_item room = { .mode = SYNCOBJ_WRITE };
	struct peer *sender;
	struct syncobj *q;
	size_t index;
	int count;

	start_with_own_quota();
	q = room.obj = new_growable(0, 8);
	count = fill_quota(q);
	sender = peer_start(PEER_PROCESS);
	EXPECT_LT(100, count);
	EXPECT_EQ(-EAGAIN, try_send_number(q, 0));
	EXPECT_EQ(-ETIMEDOUT, syncobj_wait_any(&room, 1, &index, MS));
	peer_block(sender, job_send, q, count);
	for (int number = 0; number <= count; number++)
		ASSERT_EQ(number, job_recv(q, 0));
	EXPECT_EQ(0, peer_result(sender));
	EXPECT_EQ(0, syncobj_wait_any(&room, 1, &index, 0));
}

ROUTED_TEST(a_claim_makes_room_for_a_sleeping_sender)
{
	struct syncobj_claim claim;
	struct peer *sender;
	struct syncobj *q;
	int number;

	start_with_own_quota();
	q = new_growable(0, 8);
	fill_quota(q);
	sender = peer_start(PEER_PROCESS);
	/* An owner's first claim goes through the kernel in any case. */
	MUST(t_claim(q, &number, sizeof(number), &claim, 0));
	MUST(t_unclaim(q, claim.token));
	peer_block(sender, job_send, q, 0);
	ASSERT_EQ(sizeof(int), t_claim(q, &number, sizeof(number), &claim, 0));
	EXPECT_EQ(0, peer_result(sender));
}

ROUTED_TEST(quota_that_is_freed_elsewhere_is_used_by_the_next_send)
{
	struct epoll_event event = { EPOLLIN };
	struct syncobj *q;

	start_with_own_quota();
	q = new_growable(0, 8);
	/* So that every call has to queue for its end. */
	ASSERT_EQ(0, epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, syncobj_fd(q), &event));
	for (int64_t timeout = 0; timeout >= FOREVER; timeout--) {
		fill_quota(q);
		ASSERT_EQ(0, syncobj_close(ballast));
		await_news_of_deaths(q);
		EXPECT_EQ(0, t_send(q, &timeout, sizeof(int), 0, timeout));
	}
}

ROUTED_TEST(claims_need_no_quota)
{
	struct syncobj_claim claims[8];
	struct syncobj *q;
	int number;

	start_with_own_quota();
	q = new_growable(0, COUNT_OF(claims));
	fill_quota(q);
	for (int round = 0; round < 4; round++) {
		for (int i = 0; i < COUNT_OF(claims); i++) {
			ASSERT_EQ(sizeof(int), t_claim(q, &number, sizeof(number), &claims[i], 0));
			EXPECT_EQ(round * COUNT_OF(claims) + i, number);
			while (!try_send_number(q, 0))
				;
		}
		EXPECT_EQ(-ENOLCK, t_claim(q, &number, sizeof(number), claims, 0));
		for (int i = 0; i < COUNT_OF(claims); i++)
			ASSERT_EQ(0, t_ack(q, claims[i].token));
	}
}

ROUTED_TEST(without_receivers_a_member_sends_until_the_quota)
{
	struct syncobj *q, *sender;

	start_with_own_quota();
	q = new_growable(0, 2);
	sender = new_member(q, SYNCOBJ_WRITE);
	ASSERT_EQ(0, syncobj_close(new_member(q, SYNCOBJ_READ)));
	EXPECT_LT(100, fill_quota(sender));
	EXPECT_EQ(-ENOTCONN, job_send(sender, 0));
}

/* The ring is filled beside the claims, and at the quota. Those then come back behind a run. */
ROUTED_TEST(an_urgent_run_is_received_though_claims_have_come_back_behind_it)
{
	static char large[1024];
	struct syncobj_claim claims[4];
	struct syncobj *q;

	start_with_own_quota();
	q = new_queue(SYNCOBJ_GROWABLE | SYNCOBJ_PRIORITIZED, COUNT_OF(claims), sizeof(large));
	for (int i = 0; i < COUNT_OF(claims); i++)
		MUST(t_send(q, large, sizeof(large), 0, 0) ?:
			     t_claim(q, large, sizeof(large), &claims[i], 0));
	for (int i = 0; i < 200; i++)
		ASSERT_EQ(0, t_send(q, &i, sizeof(i), SYNCOBJ_PRIORITY(1), 0));
	leave_quota(4 * 4096);
	while (!t_send(q, large, sizeof(large), 0, 0))
		;
	for (int i = 0; i < COUNT_OF(claims); i++)
		ASSERT_EQ(0, t_unclaim(q, claims[i].token));
	EXPECT_EQ(sizeof(large), t_recv(q, large, sizeof(large), SYNCOBJ_BACK | SYNCOBJ_PEEK, 0));
	for (int i = 0; i < COUNT_OF(claims); i++)
		ASSERT_EQ(sizeof(int), t_claim(q, large, sizeof(large), &claims[i], 0));
	for (int number = COUNT_OF(claims); number < 200; number++)
		ASSERT_EQ(number, try_recv_number(q));
}

TEST_HARNESS_MAIN
