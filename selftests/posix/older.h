/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TEST_OLDER_H
#define TEST_OLDER_H

#include <stdbool.h>

/* While set, the shim opens semaphores as on a module without SYNCOBJ_FEATURE_BY_ADDRESS. */
extern bool pretend_older_module;

#endif /* TEST_OLDER_H */
