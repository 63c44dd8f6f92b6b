/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Whether a waiter should spin, judged by how spinning has fared. Each miss in
 * a row doubles the number of waits that go straight to sleep.
 *
 * Shared by the module and the library; the includer provides READ_ONCE() and
 * WRITE_ONCE(). Racing updates lose only a hint.
 */
#ifndef SO_BACKOFF_H
#define SO_BACKOFF_H

#include <linux/types.h>

#define SO_SPIN_MAX_NS 200000
#define SO_BACKOFF_MAX 1023

struct so_backoff {
	__u32 penalty;
	__u32 skips;
};

static inline bool so_backoff_may_spin(struct so_backoff *backoff)
{
	__u32 skips = READ_ONCE(backoff->skips);

	if (skips)
		WRITE_ONCE(backoff->skips, skips - 1);
	return !skips;
}

/* Let the next wait spin. If it misses, the count goes on from where it was. */
static inline void so_backoff_retry(struct so_backoff *backoff)
{
	if (READ_ONCE(backoff->skips))
		WRITE_ONCE(backoff->skips, 0);
}

static inline void so_backoff_hit(struct so_backoff *backoff)
{
	__u32 penalty = READ_ONCE(backoff->penalty);

	if (penalty)
		WRITE_ONCE(backoff->penalty, penalty / 2);
}

static inline void so_backoff_miss(struct so_backoff *backoff)
{
	__u32 penalty = READ_ONCE(backoff->penalty);

	WRITE_ONCE(backoff->skips, penalty);
	WRITE_ONCE(backoff->penalty, (2 * penalty + 1) & SO_BACKOFF_MAX);
}

#endif /* SO_BACKOFF_H */
