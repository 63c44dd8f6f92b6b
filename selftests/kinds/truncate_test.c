// SPDX-License-Identifier: GPL-2.0
/* Learning a message's length by a peek that truncates. This also runs on older modules. */
#include <sys/mman.h>

#include "compound.h"
#include "routed.h"

#define MEASURE	 (SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE)
#define MSG_SIZE 16

static struct syncobj *two_messages(void)
{
	struct syncobj *q = new_queue(0, 4, MSG_SIZE);

	MUST(t_send(q, "first", 5, 0, 0));
	MUST(t_send(q, "the second", 10, 0, 0));
	return q;
}

/* Return: true if the module lacks the feature, after checking that the library says so. */
static bool is_refused(void)
{
	struct syncobj *q = two_messages();
	struct syncobj_msg msgs[2] = {};

	if (module_has(SYNCOBJ_FEATURE_TRUNCATE))
		return false;
	CHECK(syncobj_queue_recv(q, NULL, 0, MEASURE, 0) == -EOPNOTSUPP);
	CHECK(syncobj_queue_recv_batch(q, msgs, 2, MEASURE, 0) == -EOPNOTSUPP);
	CHECK(state_of(q).value == 2);
	return true;
}

ROUTED_TEST(copies_what_fits_and_gives_the_whole_length)
{
	struct syncobj *q = two_messages();

	if (is_refused())
		return;
	EXPECT_EQ(5, t_recv(q, NULL, 0, MEASURE, 0));
	for (size_t size = 0; size < MSG_SIZE; size++) {
		char buffer[MSG_SIZE] = {};

		ASSERT_EQ(10, t_recv(q, buffer, size, MEASURE | SYNCOBJ_BACK, 0));
		EXPECT_EQ(size < 10 ? size : 10, strlen(buffer));
		EXPECT_EQ(0, strncmp("the second", buffer, size));
	}
	EXPECT_EQ(2, state_of(q).value);
}

ROUTED_TEST(measures_each_message_of_a_batch)
{
	char start[4] = {};
	struct syncobj_msg msgs[] = { {}, { start, 3 }, { .len = 99 } };
	struct syncobj *q = two_messages();

	if (is_refused())
		return;
	ASSERT_EQ(2, t_recv_batch(q, msgs, 3, MEASURE, 0));
	EXPECT_EQ(5, msgs[0].len);
	EXPECT_EQ(10, msgs[1].len);
	EXPECT_EQ(99, msgs[2].len);
	EXPECT_STREQ("the", start);
}

ROUTED_TEST(measures_the_message_that_a_claim_gets_next)
{
	struct syncobj *q = two_messages();
	struct syncobj_claim claim;
	char buffer[MSG_SIZE];

	if (is_refused())
		return;
	ASSERT_EQ(5, t_claim(q, buffer, 5, &claim, 0));
	EXPECT_EQ(-EMSGSIZE, t_claim(q, buffer, 5, &claim, 0));
	EXPECT_EQ(10, t_recv(q, NULL, 0, MEASURE, 0));
	ASSERT_EQ(0, t_unclaim(q, claim.token));
	EXPECT_EQ(5, t_recv(q, NULL, 0, MEASURE, 0));
}

static long measure(void *q, int64_t timeout_ns)
{
	return t_recv(q, NULL, 0, MEASURE, timeout_ns);
}

ROUTED_TEST(waits_for_a_message_and_leaves_it_to_the_next_sleeper)
{
	struct syncobj *q = new_queue(0, 1, MSG_SIZE);
	struct peer *measurer = peer_start(PEER_THREAD), *receiver = peer_start(PEER_THREAD);

	if (is_refused())
		return;
	EXPECT_EQ(-EAGAIN, measure(q, 0));
	peer_block(measurer, measure, q, FOREVER);
	peer_block(receiver, job_recv, q, 0);
	ASSERT_EQ(0, job_send(q, 7));
	EXPECT_EQ(7, peer_result(receiver));
	/* The receiver may have overtaken it. */
	ASSERT_EQ(0, job_send(q, 8));
	EXPECT_EQ(sizeof(int), peer_result(measurer));
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(8, job_recv(q, 0));
	EXPECT_EQ(-EPIPE, measure(q, FOREVER));
}

/* The kernel has to page the buffer in, and must not go on past its end. */
ROUTED_TEST(touches_nothing_beyond_a_buffer_that_is_paged_out)
{
	size_t page = getpagesize();
	char *pages = shared_alloc(2 * page);
	struct syncobj *q = two_messages();

	if (is_refused())
		return;
	ASSERT_EQ(0, mprotect(pages + page, page, PROT_NONE));
	EXPECT_EQ(5, t_recv(q, pages + page - 1, 1, MEASURE, 0));
	EXPECT_EQ('f', pages[page - 1]);
}

ROUTED_TEST(only_a_peek_may_truncate)
{
	struct syncobj *q = two_messages();
	char byte;

	EXPECT_EQ(-EINVAL, t_recv(q, &byte, 1, SYNCOBJ_TRUNCATE, 0));
	EXPECT_EQ(-EINVAL, t_recv(q, &byte, 1, SYNCOBJ_TRUNCATE | SYNCOBJ_BACK, 0));
	EXPECT_EQ(-EINVAL, t_recv(q, &byte, 1, MEASURE | SYNCOBJ_TRANSFER_CLAIM, 0));
	EXPECT_EQ(-EINVAL, t_send(q, &byte, 1, SYNCOBJ_TRUNCATE, 0));
	EXPECT_EQ(-EMSGSIZE, t_recv(q, &byte, 1, SYNCOBJ_PEEK, 0));
	EXPECT_EQ(2, state_of(q).value);
}

TEST_HARNESS_MAIN
