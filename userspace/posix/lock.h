/* SPDX-License-Identifier: MIT */
#ifndef POSIX_LOCK_H
#define POSIX_LOCK_H

void lock_process(void);
void unlock_process(void);

/* Store what is read without the lock. Helgrind and DRD would take a plain store for a race. */
static inline void publish(int *where, int value)
{
	(void)__atomic_exchange_n(where, value, __ATOMIC_SEQ_CST);
}

#endif /* POSIX_LOCK_H */
