/* SPDX-License-Identifier: GPL-2.0 */
/* These are real atomics, since clients change the mapped words while the server does. */
#ifndef SHIM_LINUX_ATOMIC_H
#define SHIM_LINUX_ATOMIC_H

#include <linux/futex.h>
#include <linux/kernel.h>

/*
 * A thread's "flags" point to the word of its robust mutex, and reading them reads that word.
 * So the module learns of an exit as soon as the real kernel has noted it.
 */
struct task_flags {
	u32 word;
};

#define PF_EXITING FUTEX_OWNER_DIED

static inline u32 read_task_flags(const void *flags)
{
	struct task_flags *at = __atomic_load_n((struct task_flags *const *)flags,
						__ATOMIC_RELAXED);

	return __atomic_load_n(&at->word, __ATOMIC_ACQUIRE);
}

#define READ_ONCE(x)                              \
	_Generic((x), struct task_flags *         \
		 : read_task_flags(&(x)), default \
		 : __atomic_load_n((volatile typeof(x) *)&(x), __ATOMIC_RELAXED))
#define WRITE_ONCE(x, value) __atomic_store_n((volatile typeof(x) *)&(x), value, __ATOMIC_RELAXED)

#define smp_mb()		      __atomic_thread_fence(__ATOMIC_SEQ_CST)
#define smp_rmb()		      __atomic_thread_fence(__ATOMIC_ACQUIRE)
#define smp_wmb()		      __atomic_thread_fence(__ATOMIC_RELEASE)
#define smp_load_acquire(ptr)	      __atomic_load_n(ptr, __ATOMIC_ACQUIRE)
#define smp_store_release(ptr, value) __atomic_store_n(ptr, value, __ATOMIC_RELEASE)

#if defined(__x86_64__) || defined(__i386__)
#define smp_mb__before_atomic() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#else
#define smp_mb__before_atomic() smp_mb()
#endif
#define smp_mb__after_atomic() smp_mb__before_atomic()

#define cmpxchg(ptr, old, new) __sync_val_compare_and_swap(ptr, old, new)
#define xchg(ptr, value)       ({ __atomic_exchange_n(ptr, value, __ATOMIC_SEQ_CST); })

typedef struct {
	int counter;
} atomic_t;

typedef struct {
	s64 counter;
} atomic64_t;

#define ATOMIC_INIT(value) \
	{                  \
		value      \
	}
#define atomic_read(atomic)		 READ_ONCE((atomic)->counter)
#define atomic_cmpxchg(atomic, old, new) cmpxchg(&(atomic)->counter, old, new)
#define atomic_inc_return(atomic)	 __sync_add_and_fetch(&(atomic)->counter, 1)
#define atomic64_inc_return(atomic)	 atomic_inc_return(atomic)
#define atomic64_or(bits, atomic)	 __sync_fetch_and_or(&(atomic)->counter, bits)
#define atomic64_andnot(bits, atomic)	 __sync_fetch_and_and(&(atomic)->counter, ~(bits))

#endif /* SHIM_LINUX_ATOMIC_H */
