/* SPDX-License-Identifier: GPL-2.0 */
/* For tests that name their holders. Failure ends the test. */
#ifndef TEST_FOR_HOLDER_H
#define TEST_FOR_HOLDER_H

#include "support.h"

static inline struct syncobj_holder *open_holder(unsigned int flags)
{
	struct syncobj_holder *holder;

	MUST(syncobj_holder_open(&holder, flags));
	return holder;
}

static inline struct syncobj *handle_for(struct syncobj_holder *holder, struct syncobj *obj)
{
	struct syncobj *handle;

	MUST(syncobj_for_holder(&handle, obj, holder));
	return handle;
}

#endif /* TEST_FOR_HOLDER_H */
