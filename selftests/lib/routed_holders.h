/* SPDX-License-Identifier: GPL-2.0 */
/*
 * As routed.h, with the holder route as well. The tests that do without it are of things
 * that a holder has no part in, such as names, a queue's ends and deadlocks.
 */
#ifndef TEST_ROUTED_HOLDERS_H
#define TEST_ROUTED_HOLDERS_H

#include "routed.h"

/* clang-format off */
FIXTURE_VARIANT_ADD(on, holder) { ROUTE_MIXED, &own_holder };
	/* clang-format on */

#endif /* TEST_ROUTED_HOLDERS_H */
