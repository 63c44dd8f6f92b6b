// SPDX-License-Identifier: GPL-2.0
/* Arguments: mostly plausible, so that calls get far, and sometimes not. */
#include <sys/mman.h>

#include "fuzz.h"

/* The pages of a thread's scratch area. */
enum {
	READ_ONLY,
	DATA,
	LAST_DATA,
	GUARD,
	SCRATCH_PAGES
};

struct campaign *campaign;

static __thread char *scratch;

void scratch_init(void)
{
	scratch = mmap(NULL, SCRATCH_PAGES * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(scratch != MAP_FAILED);
	MUST(mprotect(scratch + READ_ONLY * PAGE, PAGE, PROT_READ));
	MUST(mprotect(scratch + DATA * PAGE, 2 * PAGE, PROT_READ | PROT_WRITE));
}

void scratch_free(void)
{
	munmap(scratch, SCRATCH_PAGES * PAGE);
}

void *scratch_tail(size_t size)
{
	return scratch + GUARD * PAGE - size;
}

uint64_t some_address(void)
{
	switch (below(48)) {
	case 0:
		return 0;
	case 1:
		return ~(uint64_t)below(PAGE);
	case 2:
		return (uintptr_t)scratch + READ_ONLY * PAGE;
	case 3:
		return (uintptr_t)scratch_tail(below(16));
	case 4:
		/* Good, but it has to be faulted in. */
		MUST(madvise(scratch + DATA * PAGE, 2 * PAGE, MADV_DONTNEED));
	}
	return (uintptr_t)scratch + DATA * PAGE + below(PAGE);
}

uint32_t some_number(void)
{
	static const uint32_t edges[] = { 0,	64,	   65,	       128,	   129,	      1024,
					  1025, 0x1000001, 0x7fffffff, 0x80000000, 0xffffffff };

	if (one_in(16))
		return ANY_OF(edges);
	return one_in(2) ? 1 : below(4);
}

uint32_t mostly_zero(void)
{
	return one_in(64) ? 1U << below(32) : 0;
}

int64_t some_timeout(void)
{
	static const int64_t edges[] = { FOREVER, FOREVER, INT64_MAX, INT64_MIN, -2 };

	if (one_in(16))
		return ANY_OF(edges);
	return one_in(2) ? 0 : 1 + below(MS);
}

long note(long ret)
{
	static const int known[] = {
		E2BIG,	    EACCES, EAGAIN,    EALREADY,     EBADF,	 EBUSY,	  EDEADLK,  EDQUOT,
		EEXIST,	    EFAULT, EFBIG,     EINTR,	     EINVAL,	 EIO,	  EMSGSIZE, ENOENT,
		ENOLCK,	    ENOMEM, ENOTTY,    EOVERFLOW,    EOWNERDEAD, EPERM,	  EPIPE,    EPROTO,
		EPROTOTYPE, ERANGE, ETIMEDOUT, ENAMETOOLONG, ECANCELED,	 ENODATA, ENOBUFS,  ENOTCONN
	};

	campaign->calls++;
	campaign->successes += ret >= 0;
	for (size_t i = 0; i < COUNT_OF(known); i++) {
		if (ret == -known[i])
			return ret;
	}
	return ret == -EOPNOTSUPP && on_server() ? ret : MUST(ret);
}
