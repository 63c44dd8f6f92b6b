/* SPDX-License-Identifier: GPL-2.0 */
/* The harness, with a fixture that runs a test once on each route. */
#ifndef TEST_ROUTED_H
#define TEST_ROUTED_H

#include <kselftest_harness.h>

#include "peer.h"
#include "route.h"
#include "support.h"

/* clang-format off */
FIXTURE(on) {};
FIXTURE_VARIANT(on) { enum route route; const struct proxy *proxy; };
FIXTURE_VARIANT_ADD(on, mapped) { ROUTE_MAPPED };
FIXTURE_VARIANT_ADD(on, isolated) { ROUTE_ISOLATED };
FIXTURE_VARIANT_ADD(on, mixed) { ROUTE_MIXED };
/* clang-format on */

FIXTURE_SETUP(on)
{
	await_quota();
	route_select(variant->route);
	route_select_proxy(variant->proxy);
}

/* A test's objects and peers go with its process. */
FIXTURE_TEARDOWN(on)
{
}

#define ROUTED_TEST(name) TEST_F_TIMEOUT(on, name, TEST_LIMIT)

/* EXPECT_EQ(), naming the row of a table if it fails. */
#define EXPECT_FOR(row, expected, seen) \
	({ EXPECT_EQ(expected, seen) TH_LOG("for %s", (row)->name); })

#endif /* TEST_ROUTED_H */
