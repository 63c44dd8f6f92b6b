// SPDX-License-Identifier: MIT
/*
 * The calling thread's id.
 *
 * A forked child inherits the thread-local copy of its parent's id, and must not
 * use it. No atfork handler runs after _Fork() or a raw clone(), so the process
 * keeps a generation in a page that the kernel clears in every child, and a
 * thread trusts its id only while it has that same generation.
 */
#include <sys/mman.h>
#include <unistd.h>

#include "handle.h"
#include "self.h"

__thread struct so_self so_self;

static unsigned long no_generation;
unsigned long *so_generation = &no_generation;

/* Inherited, so a child's generation differs from that of each of its ancestors. */
static unsigned long last_generation;

/* Return: false if a fork could not be detected, and so no fast path is safe. */
bool so_self_init(void)
{
	unsigned long *none = &no_generation;
	size_t size = (size_t)sysconf(_SC_PAGESIZE);
	void *page;

	if (READ_ONCE(so_generation) != none)
		return true;
	page = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (page == MAP_FAILED)
		return false;
	if (madvise(page, size, MADV_WIPEONFORK) ||
	    !__atomic_compare_exchange_n(&so_generation, &none, page, false, __ATOMIC_SEQ_CST,
					 __ATOMIC_SEQ_CST))
		munmap(page, size);
	return READ_ONCE(so_generation) != &no_generation;
}

/* After so_self_init() has succeeded. */
void so_self_assume(__u64 id)
{
	unsigned long *shared = READ_ONCE(so_generation);
	unsigned long generation = READ_ONCE(*shared);

	if (!generation) {
		unsigned long fresh = __atomic_add_fetch(&last_generation, 1, __ATOMIC_SEQ_CST);

		if (__atomic_compare_exchange_n(shared, &generation, fresh, false, __ATOMIC_SEQ_CST,
						__ATOMIC_SEQ_CST))
			generation = fresh;
	}
	so_self.id = id;
	so_self.slot = (__u32)(id >> SYNCOBJ_WORD_SHIFT) % SYNCOBJ_READER_SLOTS;
	/* A signal handler must not find the generation without the id. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	so_self.generation = generation;
}

__u64 so_register(int fd)
{
	__u64 id;

	if (so_ioctl(fd, SYNCOBJ_IOC_REGISTER, (uintptr_t)&id))
		return 0;
	so_self_assume(id);
	return id;
}
