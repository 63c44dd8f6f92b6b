/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel's side of a mapped word.
 *
 * The slow path never races with the fast path. It shuts each word, after which
 * every compare-and-swap from user space fails; works on the values with plain
 * loads and stores; and opens the word again with the routing bits that the
 * sleepers need. There is no retry loop for a hostile peer to prolong.
 */
#ifndef SO_WORD_H
#define SO_WORD_H

#include <linux/atomic.h>
#include <linux/syncobj.h>

static inline u64 so_word_get(const u64 *word)
{
	return READ_ONCE(*word) & ~(u64)SYNCOBJ_WORD_ROUTED;
}

static inline u64 so_word_owner(const u64 *word)
{
	return READ_ONCE(*word) & SYNCOBJ_WORD_OWNER;
}

static inline void so_word_shut(u64 *word)
{
	if (READ_ONCE(*word) & SYNCOBJ_WORD_SHUT)
		return;
	atomic64_or(SYNCOBJ_WORD_SHUT, (atomic64_t *)word);
	/*
	 * Pairs with the compare-and-swap of whoever changed the word last, and
	 * orders the bit before the loads of other words (see rwlock.c).
	 */
	smp_mb__after_atomic();
}

/* Change a word that is shut. */
static inline void so_word_set(u64 *word, u64 value)
{
	/* A cursor is read even while it is shut. Pairs with ring_view(). */
	smp_store_release(word, value | SYNCOBJ_WORD_SHUT);
}

static inline void so_word_open(u64 *word, u32 routing)
{
	/* Pairs with the next compare-and-swap on the fast path. */
	smp_store_release(word, so_word_get(word) | routing);
}

static inline u64 so_load_acquire(const u64 *word)
{
	/* The caller names the partner. */
	return smp_load_acquire(word);
}

static inline bool so_cas(u64 *word, u64 old, u64 new)
{
	return cmpxchg(word, old, new) == old;
}

#endif /* SO_WORD_H */
