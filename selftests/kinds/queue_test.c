// SPDX-License-Identifier: GPL-2.0
/* Sending at the back of a queue and receiving from its front. */
#include <sys/mman.h>

#include "numbers.h"
#include "routed.h"

static void *map_fresh(size_t size, int protection)
{
	void *memory = mmap(NULL, size, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	CHECK(memory != MAP_FAILED);
	return memory;
}

ROUTED_TEST(keeps_the_length_of_each_message)
{
	static const char text[] = "abcdefghijklmnopqrstuvwxyz0123456789";
	struct syncobj *q = new_queue(0, 3, sizeof(text));

	ASSERT_EQ(0, t_send(q, NULL, 0, 0, 0));
	for (size_t length = 0; length < sizeof(text); length++) {
		char buffer[sizeof(text) + 1] = {};

		ASSERT_EQ(0, t_send(q, text, length + 1, 0, 0));
		ASSERT_EQ(length, t_recv(q, buffer, sizeof(buffer), 0, 0));
		EXPECT_EQ(0, memcmp(text, buffer, length));
		EXPECT_EQ(length, strlen(buffer));
	}
}

ROUTED_TEST(empty_messages_take_a_place)
{
	struct syncobj *q = new_queue(0, 1, 1);

	EXPECT_EQ(0, t_send(q, NULL, 0, 0, 0));
	EXPECT_EQ(-EAGAIN, t_send(q, NULL, 0, 0, 0));
	EXPECT_EQ(0, t_recv(q, NULL, 0, 0, 0));
	EXPECT_EQ(-EAGAIN, t_recv(q, NULL, 0, 0, 0));
}

ROUTED_TEST(holds_exactly_its_capacity)
{
	for (int capacity = 1; capacity <= 5; capacity++) {
		struct syncobj *q = new_number_queue(capacity, capacity);

		for (int number = 1; number <= 4 * capacity; number++) {
			ASSERT_EQ(-EAGAIN, try_send_number(q, 0));
			ASSERT_EQ(number, try_recv_number(q));
			ASSERT_EQ(0, try_send_number(q, number + capacity));
		}
		EXPECT_EQ(capacity, state_of(q).value);
	}
}

ROUTED_TEST(shutdown_lets_receivers_drain)
{
	struct syncobj *q = new_number_queue(2, 2);
	struct peer *sender = peer_start(PEER_PROCESS);

	peer_block(sender, job_send, q, 3);
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(-EPIPE, peer_result(sender));
	EXPECT_EQ(1, try_recv_number(q));
	EXPECT_EQ(-EPIPE, try_send_number(q, 4));
	EXPECT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(2, job_recv(q, 0));
	EXPECT_EQ(-EPIPE, try_recv_number(q));
	EXPECT_EQ(-EPIPE, job_recv(q, 0));
	EXPECT_EQ(SYNCOBJ_STATE_SHUTDOWN, state_of(q).flags);
}

#define CROWD 3

static void start_crowd(struct peer **crowd, job_fn job, struct syncobj *q)
{
	for (int i = 0; i < CROWD; i++) {
		crowd[i] = peer_start(PEER_THREAD);
		peer_block(crowd[i], job, q, CROWD + 1 + i);
	}
}

ROUTED_TEST(shutdown_wakes_every_receiver)
{
	struct syncobj *q = new_number_queue(2, 0);
	struct peer *receivers[CROWD];

	start_crowd(receivers, job_recv, q);
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	for (int i = 0; i < CROWD; i++)
		EXPECT_EQ(-EPIPE, peer_result(receivers[i]));
}

/* All but the first of a burst can take the fast path, behind the back of the sleepers. */
ROUTED_TEST(burst_wakes_every_receiver)
{
	struct syncobj *q = new_number_queue(CROWD, 0);
	struct peer *receivers[CROWD];
	int seen = 0;

	start_crowd(receivers, job_recv, q);
	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(0, job_send(q, 1 << i));
	for (int i = 0; i < CROWD; i++)
		seen += peer_result(receivers[i]);
	EXPECT_EQ((1 << CROWD) - 1, seen);
}

ROUTED_TEST(burst_wakes_every_sender)
{
	struct syncobj *q = new_number_queue(CROWD, CROWD);
	struct peer *senders[CROWD];

	start_crowd(senders, job_send, q);
	for (int number = 1; number <= CROWD; number++)
		ASSERT_EQ(number, job_recv(q, 0));
	for (int i = 0; i < CROWD; i++)
		EXPECT_EQ(0, peer_result(senders[i]));
	EXPECT_EQ(CROWD, state_of(q).value);
}

static long job_recv_a_byte(void *q, int64_t unused)
{
	char byte;

	return t_recv(q, &byte, 1, 0, FOREVER);
}

ROUTED_TEST(receiver_that_fails_passes_its_wake_up_on)
{
	struct syncobj *q = new_queue(SYNCOBJ_FIFO, 1, sizeof(int));
	struct peer *first = peer_start(PEER_THREAD), *second = peer_start(PEER_THREAD);

	peer_block(first, job_recv_a_byte, q, 0);
	peer_block(second, job_recv, q, 0);
	ASSERT_EQ(0, try_send_number(q, 7));
	EXPECT_EQ(-EMSGSIZE, peer_result(first));
	EXPECT_EQ(7, peer_result(second));
}

ROUTED_TEST(bad_sizes_and_null_pointers_lose_nothing)
{
	struct syncobj *q = new_number_queue(2, 1);
	char buffer[sizeof(int) + 1] = {};

	EXPECT_EQ(-EMSGSIZE, t_send(q, buffer, sizeof(buffer), 0, FOREVER));
	EXPECT_EQ(-EMSGSIZE, syncobj_queue_send(q, buffer, SIZE_MAX, 0, FOREVER));
	EXPECT_EQ(-EMSGSIZE, t_recv(q, buffer, sizeof(int) - 1, 0, FOREVER));
	EXPECT_EQ(-EFAULT, t_send(q, NULL, 1, 0, FOREVER));
	EXPECT_EQ(-EFAULT, t_recv(q, NULL, sizeof(int), 0, FOREVER));
	EXPECT_EQ(-EINVAL, t_send(q, buffer, 1, SYNCOBJ_PEEK, FOREVER));
	EXPECT_EQ(-EINVAL, t_recv(q, buffer, sizeof(buffer), SYNCOBJ_FRONT, FOREVER));
	EXPECT_EQ(1, try_recv_number(q));
	EXPECT_EQ(-EAGAIN, try_recv_number(q));
}

/* Return: whether a transfer was refused, or killed its caller as memcpy() would. */
static bool faults(struct syncobj *q, void *buffer, bool sending)
{
	pid_t pid = MUST(fork());
	int status;

	if (!pid) {
		const struct sigaction die = { .sa_handler = _exit };

		MUST(sigaction(SIGSEGV, &die, NULL));
		_exit(sending ? -t_send(q, buffer, sizeof(int), 0, 0) :
				-t_recv(q, buffer, sizeof(int), 0, 0));
	}
	CHECK(waitpid(pid, &status, 0) == pid && WIFEXITED(status));
	return WEXITSTATUS(status) == EFAULT ||
	       (WEXITSTATUS(status) == SIGSEGV && !(route_flags() & SYNCOBJ_ISOLATED));
}

ROUTED_TEST(fault_halfway_through_a_copy_loses_nothing)
{
	struct syncobj *q = new_number_queue(2, 1);
	long page = sysconf(_SC_PAGESIZE);
	char *pages = map_fresh(2 * page, PROT_NONE);

	ASSERT_EQ(0, mprotect(pages, page, PROT_READ | PROT_WRITE));
	EXPECT_TRUE(faults(q, pages + page - 2, true));
	EXPECT_TRUE(faults(q, pages + page - 2, false));
	EXPECT_EQ(0, try_send_number(q, 2));
	EXPECT_EQ(1, try_recv_number(q));
	EXPECT_EQ(2, try_recv_number(q));
}

/* Neither buffer has a page table entry when the call begins. */
ROUTED_TEST(large_messages_fault_their_pages_in)
{
	const size_t size = scaled(600000, 1500000, SYNCOBJ_MAX_MSG_SIZE);
	struct syncobj *q = new_queue(0, 1, size);
	uint32_t *sent = shared_alloc(size), *received = map_fresh(size, PROT_READ | PROT_WRITE);

	for (size_t i = 0; i < size / sizeof(*sent); i++)
		sent[i] = i;
	ASSERT_EQ(0, madvise(sent, size, MADV_DONTNEED));
	ASSERT_EQ(0, t_send(q, sent, size, 0, 0));
	ASSERT_EQ(size, t_recv(q, received, size, 0, 0));
	EXPECT_EQ(0, memcmp(sent, received, size));
	EXPECT_EQ(1000, received[1000]);
}

static long job_recv_and_close(void *q, int64_t unused)
{
	long number = job_recv(q, 0);

	return syncobj_close(q) ?: number;
}

static long job_take_and_close(void *sem, int64_t unused)
{
	return t_sem_wait(sem, 1, FOREVER) ?: syncobj_close(sem);
}

/* A waker that touched the handle or the mapping again would crash. */
ROUTED_TEST(woken_thread_may_close_at_once)
{
	struct peer *peer = peer_start(PEER_THREAD);

	for (long round = 0; round < scaled(4, 20, 5000); round++) {
		struct syncobj *q = new_number_queue(1, 0), *sem = new_sem(0, 0);

		if (round % 2)
			peer_block(peer, job_recv_and_close, q, 0);
		else
			peer_begin(peer, job_recv_and_close, q, 0);
		ASSERT_EQ(0, job_send(q, round));
		ASSERT_EQ(round, peer_result(peer));
		peer_begin(peer, job_take_and_close, sem, 0);
		ASSERT_EQ(0, t_sem_post(sem, 1));
		ASSERT_EQ(0, peer_result(peer));
	}
}

TEST_HARNESS_MAIN
