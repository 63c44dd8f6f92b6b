/* SPDX-License-Identifier: GPL-2.0 */
/* One thread runs at a time, and gives way only where the kernel may sleep. See sched.c. */
#ifndef SHIM_LINUX_SPINLOCK_H
#define SHIM_LINUX_SPINLOCK_H

#include <linux/atomic.h>
#include <linux/list.h>

typedef struct {
	bool held;
} spinlock_t, raw_spinlock_t;

#define DEFINE_RAW_SPINLOCK(name) raw_spinlock_t name
#define lockdep_is_held(lock)	  ((lock)->held)
#define lockdep_assert_held(lock) assert(lockdep_is_held(lock))
#define lockdep_off()		  ((void)0)
#define lockdep_on()		  ((void)0)
#define preempt_disable()	  ((void)0)
#define preempt_enable()	  ((void)0)

static inline void spin_lock_init(spinlock_t *lock)
{
	lock->held = false;
}

static inline void spin_lock(spinlock_t *lock)
{
	assert(!lock->held);
	lock->held = true;
}

static inline void spin_unlock(spinlock_t *lock)
{
	assert(lock->held);
	lock->held = false;
}

#define raw_spin_lock_init			spin_lock_init
#define raw_spin_lock				spin_lock
#define raw_spin_lock_irq			spin_lock
#define raw_spin_unlock				spin_unlock
#define raw_spin_unlock_irq			spin_unlock
#define raw_spin_lock_irqsave(lock, flags)	((flags) = 0, spin_lock(lock))
#define raw_spin_unlock_irqrestore(lock, flags) ((void)(flags), spin_unlock(lock))
#define spin_lock_nest_lock(lock, outer)	spin_lock(lock)

/* A grace period ends when the running thread gives way. */
struct rcu_head {
	struct rcu_head *next;
	void (*callback)(struct rcu_head *head);
	void *memory;
};

typedef void (*rcu_callback_t)(struct rcu_head *head);

void call_rcu(struct rcu_head *head, rcu_callback_t callback);
void rcu_barrier(void);

#define kfree_rcu(ptr, member)	     ((ptr)->member.memory = (ptr), call_rcu(&(ptr)->member, NULL))
#define rcu_read_lock()		     ((void)0)
#define rcu_read_unlock()	     ((void)0)
#define rcu_dereference(ptr)	     (ptr)
#define rcu_access_pointer(ptr)	     (ptr)
#define RCU_INIT_POINTER(ptr, value) ((ptr) = (value))

#endif /* SHIM_LINUX_SPINLOCK_H */
