/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The fast path of a counting semaphore, shared by the module and the library.
 * The includer provides READ_ONCE() and so_cas(), which acquires and releases.
 *
 * Each function makes one attempt: false means "ask the slow path".
 */
#ifndef SO_COUNT_H
#define SO_COUNT_H

#include <linux/syncobj.h>

static inline __u64 so_count_word(__u32 units)
{
	return (__u64)units << SYNCOBJ_WORD_SHIFT;
}

static inline bool so_count_can_take(__u64 word, __u32 units)
{
	return !(word & SYNCOBJ_WORD_SHUT) && word >= so_count_word(units);
}

static inline bool so_count_can_give(__u64 word, __u32 units)
{
	return !(word & SYNCOBJ_WORD_ROUTED) &&
	       word + so_count_word(units) <= so_count_word(SYNCOBJ_MAX_VALUE);
}

static inline bool so_count_take(__u64 *count, __u32 units)
{
	__u64 word = READ_ONCE(*count);

	return so_count_can_take(word, units) && so_cas(count, word, word - so_count_word(units));
}

static inline bool so_count_give(__u64 *count, __u32 units)
{
	__u64 word = READ_ONCE(*count);

	return so_count_can_give(word, units) && so_cas(count, word, word + so_count_word(units));
}

#endif /* SO_COUNT_H */
