/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel's side of a mapped word.
 *
 * The slow path never races with the fast path. It shuts each word, after which
 * every compare-and-swap from user space fails; works on the values with plain
 * loads and stores; and opens the word again with the routing bits that the
 * sleepers need. A hostile peer can prolong no loop but so_word_update()'s, which
 * is bounded.
 */
#ifndef SO_WORD_H
#define SO_WORD_H

#include <linux/atomic.h>

#include "object.h"

/* Failed attempts at a word's bits that one visit puts up with; see so_word_update(). */
#define SO_VISIT_RETRIES 65536

#ifdef CONFIG_ARM64
/* Without LSE, every atomic is a loop that a store to the same cache line starts over. */
static inline bool so_atomics_loop(void)
{
	return !cpus_have_final_cap(ARM64_HAS_LSE_ATOMICS);
}

/* One round of that loop, fully ordered if it succeeds. */
static inline bool so_cas_once(u64 *word, u64 old, u64 new)
{
	u32 failed = 1;
	u64 seen;

	asm volatile("	ldxr	%[seen], %[word]\n"
		     "	cmp	%[seen], %[old]\n"
		     "	b.ne	1f\n"
		     "	stlxr	%w[failed], %[new], %[word]\n"
		     "	dmb	ish\n"
		     "1:"
		     : [seen] "=&r"(seen), [failed] "+&r"(failed), [word] "+Q"(*word)
		     : [old] "r"(old), [new] "r"(new)
		     : "cc", "memory");
	return !failed;
}
#else
#define so_atomics_loop()	    false
#define so_cas_once(word, old, new) (cmpxchg(word, old, new) == (old))
#endif

/* This can fail even though the word holds @old, and its callers then take a slower way. */
static inline bool so_cas(u64 *word, u64 old, u64 new)
{
	return so_atomics_loop() ? so_cas_once(word, old, new) : cmpxchg(word, old, new) == old;
}

/*
 * Change some bits of a word that is open, with a full barrier on either side.
 *
 * Where that takes a loop, the visit's retries are counted. A well-behaved peer stops at
 * the first word that it finds shut. One that outlasts the retries is storing for the sake
 * of it, and could corrupt the object anyway, so a plain store may then overwrite its own.
 */
static inline void so_word_update(struct so_object *obj, u64 *word, u64 clear, u64 set)
{
	lockdep_assert_held(&obj->lock);
	smp_mb__before_atomic(); /* the callers name the partners */
	if (!so_atomics_loop()) {
		if (clear)
			atomic64_andnot(clear, (atomic64_t *)word);
		if (set)
			atomic64_or(set, (atomic64_t *)word);
	} else {
		u64 old;

		do {
			old = READ_ONCE(*word);
			if (so_cas_once(word, old, (old & ~clear) | set))
				return;
		} while (obj->retries++ < SO_VISIT_RETRIES);
		WRITE_ONCE(*word, (old & ~clear) | set);
	}
	smp_mb__after_atomic(); /* likewise */
}

/* At the end of a visit. */
static inline void so_words_done(struct so_object *obj)
{
	obj->retries = 0;
}

static inline u64 so_word_get(const u64 *word)
{
	return READ_ONCE(*word) & ~(u64)SYNCOBJ_WORD_ROUTED;
}

static inline u64 so_word_owner(const u64 *word)
{
	return READ_ONCE(*word) & SYNCOBJ_WORD_OWNER;
}

/*
 * The barrier pairs with the compare-and-swap of whoever changed the word last, and
 * orders the bit before the loads of other words (see rwlock.c).
 */
static inline void so_word_shut(struct so_object *obj, u64 *word)
{
	if (!(READ_ONCE(*word) & SYNCOBJ_WORD_SHUT))
		so_word_update(obj, word, 0, SYNCOBJ_WORD_SHUT);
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

#endif /* SO_WORD_H */
