/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TEST_OWN_FIXTURE_H
#define TEST_OWN_FIXTURE_H

#include <kselftest_harness.h>

#include "own_server.h"

/* clang-format off */
FIXTURE(own) {};
FIXTURE_SETUP(own) {}
FIXTURE_TEARDOWN(own) {}
/* clang-format on */

#define OWN_SERVER_TEST(name)                                          \
	static void body_of_##name(struct __test_metadata *_metadata); \
	TEST_F_TIMEOUT(own, name, TEST_LIMIT)                          \
	{                                                              \
		use_new_place();                                       \
		body_of_##name(_metadata);                             \
		stop_server();                                         \
	}                                                              \
	static void body_of_##name(struct __test_metadata *_metadata)

#endif /* TEST_OWN_FIXTURE_H */
