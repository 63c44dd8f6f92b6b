/* SPDX-License-Identifier: MIT */
/*
 * Spin locks for very short sections, in memory that the caller shares. They need
 * neither the module nor the library. Zeroed memory is an unlocked lock.
 *
 * THESE DO NOT SURVIVE A HOLDER'S DEATH. Nothing records who holds one, so if a
 * thread dies inside, the others spin for ever. A ticket lock is also wedged by a
 * thread that dies while it waits. Where that can happen, use a monitor.
 *
 * None is re-entrant. Each trylock returns true if it took the lock.
 */
#ifndef SYNCOBJ_SPIN_H
#define SYNCOBJ_SPIN_H

#include <sched.h>
#include <stdbool.h>
#include <stdint.h>

static inline void syncobj_cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ __volatile__("isb" ::: "memory");
#else
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
#endif
}

/* Test-and-set. Waiters only read, so the line stays shared until it is released. */
struct syncobj_tas {
	uint32_t held;
};

static inline bool syncobj_tas_trylock(struct syncobj_tas *lock)
{
	/* Pairs with the unlock. */
	return !__atomic_exchange_n(&lock->held, 1, __ATOMIC_ACQUIRE);
}

static inline void syncobj_tas_lock(struct syncobj_tas *lock)
{
	while (!syncobj_tas_trylock(lock)) {
		while (__atomic_load_n(&lock->held, __ATOMIC_RELAXED))
			syncobj_cpu_relax();
	}
}

static inline void syncobj_tas_unlock(struct syncobj_tas *lock)
{
	/* Publishes the critical section. Pairs with the next holder's exchange. */
	__atomic_store_n(&lock->held, 0, __ATOMIC_RELEASE);
}

/* Compare-and-swap, with exponential back-off. */
struct syncobj_cas {
	uint32_t held;
};

#define SYNCOBJ_CAS_MAX_PAUSE 64

static inline bool syncobj_cas_trylock(struct syncobj_cas *lock)
{
	uint32_t unlocked = 0;

	/* Pairs with the unlock. */
	return __atomic_compare_exchange_n(&lock->held, &unlocked, 1, false, __ATOMIC_ACQUIRE,
					   __ATOMIC_RELAXED);
}

static inline void syncobj_cas_lock(struct syncobj_cas *lock)
{
	unsigned int pause = 1;

	while (!syncobj_cas_trylock(lock)) {
		for (unsigned int i = 0; i < pause; i++)
			syncobj_cpu_relax();
		if (pause < SYNCOBJ_CAS_MAX_PAUSE)
			pause *= 2;
	}
}

static inline void syncobj_cas_unlock(struct syncobj_cas *lock)
{
	/* Publishes the critical section. Pairs with the next holder's compare-and-swap. */
	__atomic_store_n(&lock->held, 0, __ATOMIC_RELEASE);
}

/*
 * A ticket lock: first come, first served. Only one thread can go next, and it may
 * need the CPU, so a waiter yields unless it is next and has not waited long.
 */
struct syncobj_ticket {
	uint32_t next;
	uint32_t serving;
};

#define SYNCOBJ_TICKET_SPINS 128

static inline bool syncobj_ticket_trylock(struct syncobj_ticket *lock)
{
	/* Pairs with the unlock. */
	uint32_t ticket = __atomic_load_n(&lock->serving, __ATOMIC_ACQUIRE);

	return __atomic_compare_exchange_n(&lock->next, &ticket, ticket + 1, false,
					   __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

static inline void syncobj_ticket_lock(struct syncobj_ticket *lock)
{
	uint32_t ticket = __atomic_fetch_add(&lock->next, 1, __ATOMIC_RELAXED);
	unsigned int spins = 0;
	uint32_t ahead;

	/* Pairs with the unlock. */
	while ((ahead = ticket - __atomic_load_n(&lock->serving, __ATOMIC_ACQUIRE))) {
		if (ahead == 1 && spins++ < SYNCOBJ_TICKET_SPINS)
			syncobj_cpu_relax();
		else
			sched_yield();
	}
}

static inline void syncobj_ticket_unlock(struct syncobj_ticket *lock)
{
	uint32_t served = __atomic_load_n(&lock->serving, __ATOMIC_RELAXED);

	/* Publishes the critical section. Pairs with the next holder's load of it. */
	__atomic_store_n(&lock->serving, served + 1, __ATOMIC_RELEASE);
}

#endif /* SYNCOBJ_SPIN_H */
