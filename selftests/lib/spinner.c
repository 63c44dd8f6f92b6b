// SPDX-License-Identifier: GPL-2.0
#include <sys/mman.h>

#include "route.h"
#include "spinner.h"
#include "support.h"

static __thread struct syncobj_spinner_args begun;

struct syncobj_conditions_page conditions_page(struct syncobj *mon)
{
	struct syncobj_conditions_page *page = map_first_page(mon), copy = *page;

	munmap(page, sizeof(*page));
	return copy;
}

static bool swap_word(__u64 *word, __u64 old, __u64 new)
{
	return __sync_bool_compare_and_swap(word, old, new);
}

long job_enable_spinning(void *mon, int64_t unused)
{
	MUST(t_enter(mon, FOREVER));
	CHECK(t_wait(mon, 0, 1) == -ETIMEDOUT);
	return t_leave(mon);
}

long job_spin(void *mon, int64_t cond)
{
	struct syncobj_conditions_page *page = map_first_page(mon);
	__u64 id = page->monitor.owner & SYNCOBJ_WORD_OWNER;

	CHECK(page->enabled);
	begun = (struct syncobj_spinner_args){ .condition = cond,
					       .nesting = page->monitor.nesting };
	while (page->spinners[begun.spinner])
		CHECK(++begun.spinner < SYNCOBJ_SPINNERS);
	page->spinning_on[begun.spinner] = cond;
	AWAIT(swap_word(&page->spinners[begun.spinner], 0, id));
	page->monitor.conditions |= 1ULL << cond;
	page->monitor.nesting = 0;
	AWAIT(swap_word(&page->monitor.owner, id, 0) || (page->monitor.owner & SYNCOBJ_WORD_WAKE));
	return munmap(page, sizeof(*page));
}

long job_sleep(void *mon, int64_t timeout_ns)
{
	long ret;

	begun.timeout.ns = timeout_ns;
	ret = bare_ioctl(fd_of(mon), SYNCOBJ_IOC_MONITOR_SLEEP, (uintptr_t)&begun);
	return ret == SYNCOBJ_RESULT_OWNER_DEAD ? -EOWNERDEAD : ret;
}
