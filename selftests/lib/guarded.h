/* SPDX-License-Identifier: GPL-2.0 */
/* A lock with data, on the selected route. Failure to make one ends the test. */
#ifndef TEST_GUARDED_H
#define TEST_GUARDED_H

#include "route.h"

struct guarded {
	struct syncobj *lock;
	uint32_t kind;
	uint64_t *words;
	size_t size;
};

#define for_each_lock_kind(kind) \
	for (uint32_t kind = SYNCOBJ_KIND_MONITOR; (kind) <= SYNCOBJ_KIND_RWLOCK; (kind)++)

/* It has SYNCOBJ_ROLLBACK besides @flags. A monitor has two conditions. */
struct guarded new_guarded(uint32_t kind, unsigned int flags, size_t size);

/* Enter or write-lock, and the reverse. */
int t_take(const struct guarded *g, int64_t timeout_ns);
int t_give(const struct guarded *g);
int t_save(const struct guarded *g, const void *addr, size_t len);
int t_rollback(const struct guarded *g);
/* Save one word, and store to it. */
int t_store(const struct guarded *g, size_t index, uint64_t value);

/* Jobs on a struct guarded. Take it, and store @value in its first word. */
long job_update(void *g, int64_t value);
/* Take it and give it up. Return: the first word as it was found, or an error. */
long job_look(void *g, int64_t timeout_ns);

#endif /* TEST_GUARDED_H */
