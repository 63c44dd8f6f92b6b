// SPDX-License-Identifier: MIT
/*
 * The lock of sem_open(), sem_close() and sem_unlink(). Waits and posts never take it.
 *
 * Holding it across a fork could deadlock with the program's own fork handlers. So a
 * child gets it free, whoever had it, and what it guards must be sound after every store.
 */
#include <pthread.h>
#include <sys/mman.h>

#include "../lib/self.h"
#include "lock.h"

/* A page to itself, which a child finds zeroed. */
static struct {
	pthread_mutex_t lock;
	int wiped_on_fork;
} __attribute__((aligned(SO_PAGE_SIZE))) guard;

void lock_process(void)
{
	/* Not in a constructor, since another library's may open a semaphore earlier. */
	if (!READ_ONCE(guard.wiped_on_fork))
		publish(&guard.wiped_on_fork, !madvise(&guard, sizeof(guard), MADV_WIPEONFORK));
	pthread_mutex_lock(&guard.lock);
}

void unlock_process(void)
{
	pthread_mutex_unlock(&guard.lock);
}
