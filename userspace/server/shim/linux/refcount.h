/* SPDX-License-Identifier: GPL-2.0 */
/* Counts of references, which the big lock guards. */
#ifndef SHIM_LINUX_REFCOUNT_H
#define SHIM_LINUX_REFCOUNT_H

#include <linux/atomic.h>

typedef struct {
	unsigned int count;
} refcount_t;

struct kref {
	refcount_t refcount;
};

#define refcount_set(ref, value) ((ref)->count = (value))
#define refcount_read(ref)	 ((ref)->count)

static inline void refcount_inc(refcount_t *ref)
{
	assert(ref->count);
	ref->count++;
}

static inline bool refcount_inc_not_zero(refcount_t *ref)
{
	return ref->count && ++ref->count;
}

static inline bool refcount_dec_and_test(refcount_t *ref)
{
	assert(ref->count);
	return !--ref->count;
}

#define kref_init(kref)		   refcount_set(&(kref)->refcount, 1)
#define kref_get(kref)		   refcount_inc(&(kref)->refcount)
#define kref_get_unless_zero(kref) refcount_inc_not_zero(&(kref)->refcount)

static inline void kref_put(struct kref *kref, void (*release)(struct kref *kref))
{
	if (refcount_dec_and_test(&kref->refcount))
		release(kref);
}

#endif /* SHIM_LINUX_REFCOUNT_H */
