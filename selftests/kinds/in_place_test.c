// SPDX-License-Identifier: GPL-2.0
/* Reserving, committing, cancelling and borrowing. */
#include <poll.h>

#include "compound.h"
#include "for_holder.h"
#include "numbers.h"
#include "queues.h"
#include "routed_holders.h"

/* The calling thread's last reservation for each number. */
static __thread uint64_t tokens[8];

static long reserve_for(struct syncobj *q, int number, int64_t timeout_ns)
{
	void *buf;
	int err = t_reserve(q, &buf, &tokens[number], timeout_ns);

	if (!err)
		*(int *)buf = number;
	return err;
}

static long job_reserve(void *q, int64_t number)
{
	return reserve_for(q, number, FOREVER);
}

static long job_commit(void *q, int64_t number)
{
	return t_commit(q, tokens[number], sizeof(int), 0);
}

static long job_cancel_token(void *q, int64_t token)
{
	return t_cancel(q, token);
}

static long job_borrow(void *q, int64_t timeout_ns)
{
	struct syncobj_claim claim;
	const void *msg;
	ssize_t length = t_borrow(q, &msg, &claim, timeout_ns);

	return length < 0 ? length : *(const int *)msg;
}

static struct syncobj *new_numbers(uint32_t capacity)
{
	return new_in_place_queue(0, capacity, sizeof(int));
}

TEST(option_is_there_or_is_refused_as_too_new)
{
	struct syncobj *plain = new_number_queue(2, 1), *q;
	int refusal = module_has(SYNCOBJ_FEATURE_IN_PLACE) ? -EINVAL : -EOPNOTSUPP;

	EXPECT_EQ(refusal == -EINVAL ? 0 : refusal,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_IN_PLACE, 0600, 1, 1));
	EXPECT_EQ(refusal,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_IN_PLACE | SYNCOBJ_ISOLATED, 0600, 1, 1));
	EXPECT_EQ(refusal, job_reserve(plain, 1));
	EXPECT_EQ(refusal, job_commit(plain, 1));
	EXPECT_EQ(refusal, t_cancel(plain, 0));
	EXPECT_EQ(refusal, job_borrow(plain, 0));
}

ROUTED_TEST(buffers_are_aligned_and_apart_and_are_not_copied)
{
	static const uint32_t sizes[] = { 1, 56, 57, 64, 1 << 16 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct syncobj *q = new_in_place_queue(i % 2 * SYNCOBJ_PRIORITIZED, 3, sizes[i]);
		void *bufs[3];

		for (int n = 0; n < 3; n++) {
			ASSERT_EQ(0, t_reserve(q, &bufs[n], &tokens[n], 0));
			EXPECT_EQ(0, (uintptr_t)bufs[n] % 64);
		}
		for (int n = 3; n--;) {
			memset(bufs[n], 'a' + n, sizes[i]);
			ASSERT_EQ(0, t_commit(q, tokens[n], sizes[i], 0));
		}
		for (int n = 3; n--;) {
			struct syncobj_claim claim;
			const void *msg;

			ASSERT_EQ(sizes[i], t_borrow(q, &msg, &claim, 0));
			EXPECT_EQ(bufs[n], msg);
			EXPECT_EQ('a' + n, *(const char *)msg);
			EXPECT_EQ(0, memcmp(msg, msg + 1, sizes[i] - 1));
		}
	}
}

ROUTED_TEST(reservation_holds_up_no_other_sender)
{
	struct syncobj *q = new_numbers(3);
	struct peer *slow = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(slow, job_reserve, q, 1));
	peer_stop(slow);
	for (int number = 2; number < 8; number++) {
		ASSERT_EQ(0, job_reserve(q, number)	   ?:
				     try_send_number(q, 0) ?:
							     job_commit(q, number));
		EXPECT_EQ(-EAGAIN, reserve_for(q, 0, 0));
		EXPECT_EQ(0, try_recv_number(q));
		EXPECT_EQ(number, try_recv_number(q));
	}
	peer_continue(slow);
	ASSERT_EQ(0, peer_do(slow, job_commit, q, 1));
	EXPECT_EQ(1, try_recv_number(q));
}

ROUTED_TEST(commit_wakes_a_borrower_and_cancel_wakes_a_sender)
{
	struct syncobj *q = new_numbers(2);
	struct peer *peer = peer_start(PEER_PROCESS);

	for (unsigned int flags = 0; flags <= SYNCOBJ_FRONT; flags++) {
		peer_block(peer, job_recv, q, 0);
		ASSERT_EQ(0, job_reserve(q, 1) ?: t_commit(q, tokens[1], sizeof(int), flags));
		EXPECT_EQ(1, peer_result(peer));
	}
	peer_block(peer, job_borrow, q, FOREVER);
	ASSERT_EQ(0, job_reserve(q, 2) ?: job_reserve(q, 3) ?: job_commit(q, 3));
	EXPECT_EQ(3, peer_result(peer));
	EXPECT_EQ(-ETIMEDOUT, reserve_for(q, 4, MS));
	peer_block(peer, job_reserve, q, 4);
	ASSERT_EQ(0, t_cancel(q, tokens[2]));
	EXPECT_EQ(0, peer_result(peer));
}

ROUTED_TEST(dead_reservers_buffer_is_free_and_is_never_received)
{
	struct syncobj *q = new_numbers(2);
	struct peer *first = peer_start(PEER_PROCESS), *second = peer_start(PEER_PROCESS);
	struct peer *sender = peer_start(PEER_PROCESS);

	ASSERT_EQ(0, peer_do(first, job_reserve, q, 1) ?: peer_do(second, job_reserve, q, 2));
	peer_block(sender, job_send, q, 3);
	peer_kill(first);
	EXPECT_EQ(0, peer_result(sender));
	peer_kill(second);
	EXPECT_EQ(0, try_send_number(q, 4));
	EXPECT_EQ(3, try_recv_number(q));
	EXPECT_EQ(4, try_recv_number(q));
	EXPECT_EQ(-EAGAIN, try_recv_number(q));
	EXPECT_EQ(2, state_of(q).counters.deaths);
}

TEST(closing_a_holder_frees_its_buffer)
{
	for (unsigned int flags = 0; flags <= SYNCOBJ_INHERITABLE; flags++) {
		struct syncobj_holder *holder = open_holder(flags);
		struct syncobj *q = new_numbers(1), *handle = handle_for(holder, q);

		ASSERT_EQ(0, job_reserve(handle, 1));
		EXPECT_EQ(-EPERM, job_commit(q, 1));
		EXPECT_EQ(-EAGAIN, try_send_number(q, 2));
		ASSERT_EQ(0, syncobj_holder_close(holder));
		EXPECT_EQ(-EPERM, job_commit(handle, 1));
		EXPECT_EQ(0, try_send_number(q, 2));
	}
}

ROUTED_TEST(token_must_be_a_reservation_of_the_caller)
{
	struct syncobj *q = new_numbers(1);
	struct syncobj_claim claim;
	const void *msg;

	EXPECT_EQ(-EPERM, t_cancel(q, 0));
	ASSERT_EQ(0, job_reserve(q, 1));
	for (int bit = 0; bit < 64; bit++)
		EXPECT_EQ(-EPERM,
			  t_commit(q, tokens[1] ^ (1ULL << bit), 0, bit % 2 * SYNCOBJ_FRONT));
	EXPECT_EQ(-EPERM, peer_do(peer_start(PEER_THREAD), job_cancel_token, q, tokens[1]));
	EXPECT_EQ(-EPERM, t_ack(q, tokens[1]));
	ASSERT_EQ(0, job_commit(q, 1));
	EXPECT_EQ(-EPERM, job_commit(q, 1));
	ASSERT_EQ(sizeof(int), t_borrow(q, &msg, &claim, 0));
	EXPECT_NE(tokens[1], claim.token);
	EXPECT_EQ(-EPERM, t_cancel(q, claim.token));
	EXPECT_EQ(0, t_ack(q, claim.token));
}

ROUTED_TEST(failed_commit_leaves_the_buffer_reserved)
{
	struct syncobj *q = new_numbers(3);

	ASSERT_EQ(0, job_reserve(q, 1) ?: job_reserve(q, 2));
	EXPECT_EQ(-EMSGSIZE, t_commit(q, tokens[1], sizeof(int) + 1, 0));
	EXPECT_EQ(-EMSGSIZE, syncobj_queue_commit(acting(q), tokens[1], SIZE_MAX, 0));
	EXPECT_EQ(-EINVAL, t_commit(q, tokens[1], 0, SYNCOBJ_BACK));
	EXPECT_EQ(-EINVAL, t_commit(q, tokens[1], 0, SYNCOBJ_PRIORITY(1)));
	ASSERT_EQ(0, job_commit(q, 1) ?: syncobj_queue_shutdown(q));
	EXPECT_EQ(-EPIPE, job_commit(q, 2));
	EXPECT_EQ(-EPIPE, t_commit(q, tokens[2], 0, SYNCOBJ_FRONT));
	EXPECT_EQ(-EPIPE, job_reserve(q, 3));
	EXPECT_EQ(1, try_recv_number(q));
	EXPECT_EQ(-EPIPE, job_borrow(q, FOREVER));
	EXPECT_EQ(0, t_cancel(q, tokens[2]));
}

ROUTED_TEST(poll_and_query_show_a_reservation)
{
	struct syncobj *q = new_numbers(1);
	struct pollfd fd = { syncobj_fd(q), shown(POLLIN | POLLOUT) };
	struct syncobj_party party;
	struct syncobj_state state;

	ASSERT_EQ(0, job_reserve(q, 1));
	EXPECT_EQ(0, poll(&fd, 1, 0));
	ASSERT_EQ(1, syncobj_query(q, &state, &party, 1));
	EXPECT_EQ(SYNCOBJ_ROLE_RESERVATION, party.role);
	EXPECT_EQ(getpid(), party.pid);
	ASSERT_EQ(0, job_commit(q, 1));
	ASSERT_EQ(1, poll(&fd, 1, 0));
	EXPECT_EQ(POLLIN, fd.revents);
}

TEST(reservations_are_limited)
{
	struct syncobj *q = new_numbers(SYNCOBJ_MAX_CLAIMS + 1);

	for (int i = 0; i < SYNCOBJ_MAX_CLAIMS; i++)
		ASSERT_EQ(0, job_reserve(q, 1));
	EXPECT_EQ(-ENOLCK, job_reserve(q, 2));
	EXPECT_EQ(0, try_send_number(q, 3));
	EXPECT_EQ(3, try_recv_number(q));
}

TEST(handle_that_only_inspects_is_refused)
{
	struct syncobj *q, *view;
	char name[32];

	snprintf(name, sizeof(name), "in_place_test.%d", getpid());
	ASSERT_EQ(0, syncobj_queue_open(&q, name, SYNCOBJ_CREATE | SYNCOBJ_IN_PLACE, 0600, 1, 4));
	ASSERT_EQ(0, syncobj_open(&view, name, SYNCOBJ_INSPECT));
	EXPECT_EQ(-EACCES, job_reserve(view, 1));
	EXPECT_EQ(-EACCES, job_commit(view, 1));
	EXPECT_EQ(-EACCES, job_borrow(view, 0));
}

TEST(null_results_are_refused)
{
	struct syncobj *q = new_numbers(2);
	struct syncobj_claim claim;
	const void *msg;
	void *buf;

	ASSERT_EQ(0, try_send_number(q, 1));
	EXPECT_EQ(-EINVAL, syncobj_queue_reserve(q, NULL, tokens, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_reserve(q, &buf, NULL, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_borrow(q, NULL, &claim, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_borrow(q, &msg, NULL, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_commit(NULL, 0, 0, 0));
	EXPECT_EQ(-EPROTOTYPE, syncobj_queue_cancel(new_event(0), 0));
	EXPECT_EQ(0, state_of(q).holders);
	EXPECT_EQ(0, syncobj_queue_reserve_until(q, &buf, tokens, CLOCK_REALTIME, 0));
	EXPECT_EQ(-ETIMEDOUT, syncobj_queue_reserve_until(q, &buf, tokens, CLOCK_REALTIME, 0));
	EXPECT_EQ(sizeof(int), syncobj_queue_borrow_until(q, &msg, &claim, CLOCK_MONOTONIC, 0));
	EXPECT_EQ(-ETIMEDOUT, syncobj_queue_borrow_until(q, &msg, &claim, CLOCK_MONOTONIC, 0));
}

TEST_HARNESS_MAIN
