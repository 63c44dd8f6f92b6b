// SPDX-License-Identifier: GPL-2.0
/* The library's descriptors stay out of a program's way, and cost it no room. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/select.h>

#include "peer.h"
#include "support.h"
#include "users.h"

#define STANDARD_STREAMS 3

/* clang-format off */
FIXTURE(in) {};
FIXTURE_VARIANT(in) { bool threaded; int limit; };
FIXTURE_VARIANT_ADD(in, one_thread) { false, FD_SETSIZE + 64 };
FIXTURE_VARIANT_ADD(in, two_threads) { true, FD_SETSIZE + 64 };
FIXTURE_VARIANT_ADD(in, a_small_table) { false, 24 };
FIXTURE_TEARDOWN(in) {}
/* clang-format on */

FIXTURE_SETUP(in)
{
	if (variant->threaded)
		peer_start(PEER_THREAD);
	closefrom(STANDARD_STREAMS);
	allow_descriptors(variant->limit);
}

/* Return: the descriptor of a new object, or a negative errno. */
static int open_one(void)
{
	struct syncobj *obj;

	return syncobj_event_open(&obj, NULL, 0, 0600) ?: fd_of(obj);
}

TEST_F(in, the_next_numbers_are_left_to_the_program)
{
	EXPECT_EQ(FD_CLOEXEC, fcntl(MUST(open_one()), F_GETFD));
	MUST(open_one());
	for (int fd = STANDARD_STREAMS; fd < 10; fd++)
		EXPECT_EQ(fd, dup(STDERR_FILENO));
}

TEST_F(in, closed_standard_streams_stay_closed)
{
	int saved = MUST(dup(STDERR_FILENO)), reopened[STANDARD_STREAMS], fd;

	MUST(close_range(STDIN_FILENO, STDERR_FILENO, 0));
	fd = open_one();
	for (int i = 0; i < STANDARD_STREAMS; i++)
		reopened[i] = dup(saved);

	EXPECT_GT(fd, saved);
	for (int i = 0; i < STANDARD_STREAMS; i++)
		EXPECT_EQ(i, reopened[i]);
}

/* Opening needs spare descriptors for a moment, so that many numbers of each range stay free. */
TEST_F(in, every_number_is_used_and_those_that_select_accepts_come_first)
{
	int spare = on_server() ? 2 : 1, opened = 0, fd;

	while ((fd = open_one()) >= 0) {
		if (++opened <= FD_SETSIZE - STANDARD_STREAMS - spare)
			ASSERT_LT(fd, FD_SETSIZE);
	}
	EXPECT_EQ(-EMFILE, fd);
	EXPECT_EQ(variant->limit - STANDARD_STREAMS - spare, opened);
}

TEST_HARNESS_MAIN
