// SPDX-License-Identifier: GPL-2.0
/* Attached senders and receivers, and what they hear when the other side has gone. */
#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>

#include "compound.h"
#include "for_holder.h"
#include "numbers.h"
#include "queues.h"
#include "routed.h"
#include "users.h"

static __thread struct syncobj_claim claim;

static long job_attach(void *q, int64_t side)
{
	return syncobj_queue_attach(q, side);
}

static long job_claim(void *q, int64_t unused)
{
	int number;

	return t_claim(q, &number, sizeof(number), &claim, 0) < 0 ? -1 : number;
}

static long job_ack(void *q, int64_t unused)
{
	return t_ack(q, claim.token);
}

static long job_exec(void *unused, int64_t unused_too)
{
	return execl("/bin/sleep", "sleep", "1000", NULL);
}

/* A process whose copy of @q is attached. The caller's must not be yet. */
static struct peer *start_member(struct syncobj *q, unsigned int side)
{
	struct peer *peer = peer_start(PEER_PROCESS);

	MUST(peer_do(peer, job_attach, q, side));
	return peer;
}

TEST(feature_bit_tells_whether_there_is_attaching)
{
	EXPECT_EQ(module_has(SYNCOBJ_FEATURE_ATTACH) ? 0 : -EOPNOTSUPP,
		  syncobj_queue_attach(new_number_queue(1, 0), SYNCOBJ_READ));
}

TEST(bad_arguments_are_refused)
{
	struct syncobj *q = new_number_queue(1, 0);

	EXPECT_EQ(-EINVAL, syncobj_queue_attach(NULL, SYNCOBJ_READ));
	EXPECT_EQ(-EINVAL, syncobj_queue_attach(q, 0));
	EXPECT_EQ(-EINVAL, syncobj_queue_attach(q, SYNCOBJ_READ | SYNCOBJ_WRITE));
	EXPECT_EQ(-EPROTOTYPE, syncobj_queue_attach(new_rwlock(0), SYNCOBJ_READ));
	EXPECT_EQ(-EINVAL, syncobj_queue_attach(handle_for(open_holder(0), q), SYNCOBJ_READ));
	EXPECT_EQ(0, state_of(q).holders);
}

TEST(descriptor_above_the_limit_is_refused_and_deserts_no_side)
{
	struct syncobj *q = new_number_queue(1, 0), *high;

	ASSERT_EQ(0, syncobj_from_fd(&high, MUST(fcntl(fd_of(q), F_DUPFD_CLOEXEC, 100))));
	allow_descriptors(fd_of(high));
	EXPECT_EQ(-EMFILE, syncobj_queue_attach(high, SYNCOBJ_WRITE));
	EXPECT_EQ(0, state_of(q).flags);
}

TEST(creator_is_still_the_creator_once_attached)
{
	struct syncobj *q = new_number_queue(1, 0);

	ASSERT_EQ(0, syncobj_queue_attach(q, SYNCOBJ_READ));
	EXPECT_EQ(SYNCOBJ_CREATED, info_of(q).flags & SYNCOBJ_CREATED);
	EXPECT_EQ(1, syncobj_created(q));
}

ROUTED_TEST(receiver_drains_and_is_then_told_until_a_sender_comes)
{
	struct syncobj *q = new_number_queue(2, 0), *receiver = new_member(q, SYNCOBJ_READ);
	struct syncobj *first, *second;

	EXPECT_EQ(-EAGAIN, try_recv_number(receiver));
	first = new_member(q, SYNCOBJ_WRITE);
	second = new_member(q, SYNCOBJ_WRITE);
	ASSERT_EQ(0, syncobj_close(first));
	EXPECT_EQ(-EAGAIN, try_recv_number(receiver));
	ASSERT_EQ(0, try_send_number(second, 1) ?: syncobj_close(second));
	EXPECT_EQ(SYNCOBJ_STATE_NO_SENDERS, state_of(q).flags);
	EXPECT_EQ(1, try_recv_number(receiver));
	EXPECT_EQ(-ENOTCONN, try_recv_number(receiver));
	EXPECT_EQ(-ENOTCONN, job_recv(receiver, 0));
	EXPECT_EQ(-ENOTCONN, try_recv_number(handle_for(open_holder(0), receiver)));
	EXPECT_EQ(-EAGAIN, try_recv_number(q));
	new_member(q, SYNCOBJ_WRITE);
	EXPECT_EQ(-EAGAIN, try_recv_number(receiver));
	EXPECT_EQ(0, state_of(q).flags);
}

ROUTED_TEST(sender_fills_the_queue_and_is_then_told)
{
	struct syncobj *q = new_number_queue(1, 0), *sender = new_member(q, SYNCOBJ_WRITE);

	ASSERT_EQ(0, syncobj_close(new_member(q, SYNCOBJ_READ)));
	EXPECT_EQ(0, try_send_number(sender, 1));
	EXPECT_EQ(-ENOTCONN, try_send_number(sender, 2));
	EXPECT_EQ(-ENOTCONN, job_send(sender, 2));
	EXPECT_EQ(-EAGAIN, try_send_number(q, 2));
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(-EPIPE, try_send_number(sender, 2));
}

/* The sleeper ahead of the member is not attached, and goes on waiting. */
ROUTED_TEST(death_wakes_the_members_that_sleep_and_no_others)
{
	for (unsigned int side = SYNCOBJ_READ; side <= SYNCOBJ_WRITE; side++) {
		bool sending = side == SYNCOBJ_WRITE;
		struct syncobj *q = new_number_queue(1, sending);
		struct peer *doomed = start_member(q, sending ? SYNCOBJ_READ : SYNCOBJ_WRITE);
		struct peer *member = start_member(q, side), *other = peer_start(PEER_THREAD);

		peer_block(other, sending ? job_send : job_recv, q, 2);
		peer_block(member, sending ? job_send : job_recv, q, 3);
		peer_kill(doomed);
		EXPECT_EQ(-ENOTCONN, peer_result(member));
		EXPECT_EQ(1, state_of(q).waiters);
		MUST((sending ? job_recv : job_send)(q, 0));
		EXPECT_EQ(0, peer_result(other));
	}
}

ROUTED_TEST(receiver_waits_for_claims_that_may_come_back)
{
	struct syncobj *q = new_number_queue(2, 2);
	struct peer *doomed = peer_start(PEER_PROCESS), *claimer = start_member(q, SYNCOBJ_READ);
	struct peer *receiver = start_member(q, SYNCOBJ_READ);

	ASSERT_EQ(1, peer_do(doomed, job_claim, q, 0));
	ASSERT_EQ(2, peer_do(claimer, job_claim, q, 0));
	ASSERT_EQ(0, syncobj_close(new_member(q, SYNCOBJ_WRITE)));
	/* One who holds a claim would be waiting for itself. */
	EXPECT_EQ(-ENOTCONN, peer_do(claimer, job_recv, q, 0));
	peer_sleep_at(receiver, q, job_recv, q, 0);
	peer_kill(doomed);
	EXPECT_EQ(1, peer_result(receiver));
	peer_sleep_at(receiver, q, job_recv, q, 0);
	ASSERT_EQ(0, peer_do(claimer, job_ack, q, 0));
	EXPECT_EQ(-ENOTCONN, peer_result(receiver));
}

ROUTED_TEST(child_shares_a_membership_until_it_attaches_or_calls_exec)
{
	struct syncobj *q = new_number_queue(1, 0), *sender = new_member(q, SYNCOBJ_WRITE);
	struct peer *turncoat = peer_start(PEER_PROCESS), *leaver = peer_start(PEER_PROCESS);
	struct peer *receiver = peer_start(PEER_THREAD);

	ASSERT_EQ(0, syncobj_close(sender) ?: syncobj_queue_attach(q, SYNCOBJ_READ));
	ASSERT_EQ(0, peer_do(turncoat, job_attach, sender, SYNCOBJ_READ));
	peer_block(receiver, job_recv, q, 0);
	peer_begin(leaver, job_exec, NULL, 0);
	EXPECT_EQ(-ENOTCONN, peer_result(receiver));
}

TEST(mapping_keeps_no_membership)
{
	struct syncobj *q = new_number_queue(1, 0), *sender = new_member(q, SYNCOBJ_WRITE);

	map_pages_of(sender);
	ASSERT_EQ(0, syncobj_close(sender));
	EXPECT_EQ(SYNCOBJ_STATE_NO_SENDERS, state_of(q).flags);
}

ROUTED_TEST(handle_keeps_its_number_its_flag_and_the_name)
{
	struct syncobj *q, *again;
	char name[32];
	int fd;

	snprintf(name, sizeof(name), "attach_test.%d", getpid());
	ASSERT_EQ(0, syncobj_queue_open(&q, name, route_flags(), 0600, 1, 1));
	fd = fd_of(q);
	for (int flag = FD_CLOEXEC; flag >= 0; flag--) {
		ASSERT_EQ(0, fcntl(fd, F_SETFD, flag) ?: syncobj_queue_attach(q, SYNCOBJ_READ));
		EXPECT_EQ(flag, fcntl(fd, F_GETFD));
	}
	EXPECT_EQ(fd, fd_of(q));
	EXPECT_EQ(1, state_of(q).holders);
	EXPECT_EQ(0, state_of(q).flags);
	ASSERT_EQ(0, syncobj_open(&again, name, 0) ?: syncobj_close(again) ?: syncobj_close(q));
	EXPECT_EQ(-ENOENT, syncobj_open(&again, name, 0));
}

static uint32_t next_events(int epoll_fd)
{
	struct epoll_event event = {};

	MUST(epoll_wait(epoll_fd, &event, 1, 0));
	return event.events;
}

ROUTED_TEST(poller_hears_of_the_last_message_going_too)
{
	struct syncobj *q = new_number_queue(1, 1), *receiver = new_member(q, SYNCOBJ_READ);
	struct epoll_event event = { EPOLLIN | EPOLLET };
	struct pollfd other = { syncobj_fd(q), POLLIN };
	int epoll_fd = MUST(epoll_create1(0));

	ASSERT_EQ(0, epoll_ctl(epoll_fd, EPOLL_CTL_ADD, syncobj_fd(receiver), &event));
	ASSERT_EQ(0, syncobj_close(new_member(q, SYNCOBJ_WRITE)));
	EXPECT_EQ(EPOLLIN, next_events(epoll_fd));
	ASSERT_EQ(1, try_recv_number(q));
	EXPECT_EQ(shown(EPOLLIN | EPOLLHUP), next_events(epoll_fd));
	EXPECT_EQ(0, next_events(epoll_fd));
	EXPECT_EQ(0, poll(&other, 1, 0));
	ASSERT_EQ(0, syncobj_close(new_member(q, SYNCOBJ_WRITE)));
	EXPECT_EQ(shown(EPOLLIN | EPOLLHUP), next_events(epoll_fd));
}

ROUTED_TEST(waits_for_several_objects_and_for_event_loops_end)
{
	for (unsigned int side = SYNCOBJ_READ; side <= SYNCOBJ_WRITE; side++) {
		struct syncobj *q = new_number_queue(1, side == SYNCOBJ_WRITE);
		struct peer *doomed = start_member(q, SYNCOBJ_READ + SYNCOBJ_WRITE - side);
		struct peer *any = peer_start(PEER_THREAD), *all = peer_start(PEER_THREAD);
		struct syncobj_wait_item *items = ITEMS({ new_event(0) }, { q, side });
		struct pollfd begun = { .events = POLLIN }, outsider = begun;

		/* It is no member, so it stays, and is ahead of those who are. */
		outsider.fd = MUST(syncobj_wait_begin(items + 1));
		ASSERT_EQ(0, syncobj_queue_attach(q, side));
		peer_sleep_at(any, q, job_wait_any, items, FOREVER);
		peer_sleep_at(all, q, job_wait_all, items + 1, FOREVER);
		begun.fd = MUST(syncobj_wait_begin(items + 1));
		EXPECT_EQ(0, poll(&begun, 1, 0));
		peer_kill(doomed);
		EXPECT_EQ(1, peer_result(any));
		EXPECT_EQ(0, peer_result(all));
		EXPECT_EQ(0, syncobj_wait_end(begun.fd, NULL));
		EXPECT_EQ(0, poll(&outsider, 1, 0));
		/* An item that is always ready does not hide it. */
		EXPECT_EQ(0, job_wait_any(ITEMS({ q, side }, { new_sem(0, 1) }), 0));
	}
}

TEST(query_names_the_members)
{
	struct syncobj *q = new_number_queue(1, 0);
	struct peer *sender = start_member(q, SYNCOBJ_WRITE);
	struct syncobj_party parties[2];
	struct syncobj_state state;
	int mine;

	ASSERT_EQ(0, syncobj_queue_attach(q, SYNCOBJ_READ));
	ASSERT_EQ(2, syncobj_query(q, &state, parties, 2));
	mine = parties[1].pid == getpid();
	EXPECT_EQ(SYNCOBJ_ROLE_RECEIVER, parties[mine].role);
	EXPECT_EQ(SYNCOBJ_ROLE_SENDER, parties[!mine].role);
	EXPECT_EQ(peer_tid(sender), parties[!mine].pid);
}

TEST_HARNESS_MAIN
