// SPDX-License-Identifier: MIT
/*
 * Entering and leaving a monitor. The nesting count and the dead owner's mark are read
 * only by the owner, and so are ordered by the owner word.
 */
#include "monitor.h"

/* The caller has just taken the word. Return: as the ioctl would have. */
static so_noinline int finish_entry(struct syncobj *mon, __u64 id)
{
	if (READ_ONCE(mon->monitor->conditions) && so_monitor_needs_watch(mon, id))
		so_call(mon, SYNCOBJ_IOC_WATCH, 0);
	return READ_ONCE(mon->monitor->owner_dead) ? SYNCOBJ_RESULT_OWNER_DEAD : 0;
}

static __always_inline bool entry_is_plain(const struct syncobj *mon,
					   const struct syncobj_monitor_page *page)
{
	return likely(!READ_ONCE(page->owner_dead) &&
		      !(unlikely(READ_ONCE(page->conditions)) && (mon->flags & SYNCOBJ_ROLLBACK)));
}

int so_monitor_attempt(struct syncobj *mon, __u64 id)
{
	struct syncobj_monitor_page *page = mon->monitor;
	__u64 word = READ_ONCE(page->owner);
	__u32 nesting;

	if (!word && so_cas(&page->owner, 0, id))
		return entry_is_plain(mon, page) ? 0 : finish_entry(mon, id);
	if ((word & SYNCOBJ_WORD_OWNER) != id)
		return -EAGAIN;
	nesting = READ_ONCE(page->nesting);
	if (nesting >= SYNCOBJ_MAX_VALUE - 1)
		return -EOVERFLOW;
	WRITE_ONCE(page->nesting, nesting + 1);
	return 0;
}

static int spin_to_enter(struct syncobj *mon, __u64 id, struct syncobj_timeout *timeout)
{
	struct so_spin spin;
	int ret = -EAGAIN;

	so_spin_begin(&spin, mon, timeout, SO_FOR_LOCK);
	while (ret == -EAGAIN && so_spin(&spin, READ_ONCE(mon->monitor->owner)))
		ret = so_monitor_attempt(mon, id);
	if (ret >= 0)
		so_spin_won(&spin);
	return ret;
}

static so_noinline int enter_slowly(struct syncobj *mon, struct syncobj_timeout timeout)
{
	long ret = so_check(mon, SYNCOBJ_KIND_MONITOR, &timeout);
	__u64 id;

	if (ret)
		return (int)ret;
	id = mon->monitor ? so_owner(mon) : 0;
	ret = id ? so_monitor_attempt(mon, id) : -EAGAIN;
	if (ret == -EAGAIN && id)
		ret = spin_to_enter(mon, id, &timeout);
	if (ret == -EAGAIN)
		ret = so_acquire(mon, SYNCOBJ_TAKE, 1, timeout);
	return so_status(ret);
}

static so_noinline int entry_status(struct syncobj *mon)
{
	return so_status(finish_entry(mon, so_known_owner(mon)));
}

static __always_inline int enter_as(struct syncobj *mon, struct syncobj_monitor_page *page,
				    __u64 id, int64_t timeout_ns)
{
	if (unlikely(!id || !so_cas(&page->owner, 0, id)))
		return enter_slowly(mon, so_in(timeout_ns));
	return entry_is_plain(mon, page) ? 0 : entry_status(mon);
}

int syncobj_monitor_enter(struct syncobj *mon, int64_t timeout_ns)
{
	if (unlikely(!mon || timeout_ns < SYNCOBJ_FOREVER))
		return -EINVAL;
	if (likely(mon->for_thread.monitor))
		return enter_as(mon, mon->for_thread.monitor, so_known_id(), timeout_ns);
	if (likely(mon->monitor))
		return enter_as(mon, mon->monitor, so_holder_id(mon->holder), timeout_ns);
	return enter_slowly(mon, so_in(timeout_ns));
}

int syncobj_monitor_enter_until(struct syncobj *mon, clockid_t clock, int64_t deadline_ns)
{
	return enter_slowly(mon, so_at(clock, deadline_ns));
}

static so_noinline int leave_slowly(struct syncobj *mon)
{
	__u32 nesting = so_monitor_is_own(mon) ? READ_ONCE(mon->monitor->nesting) : 0;

	if (!nesting)
		return so_command(mon, SYNCOBJ_KIND_MONITOR, SYNCOBJ_IOC_MONITOR_LEAVE, 0);
	WRITE_ONCE(mon->monitor->nesting, nesting - 1);
	return 0;
}

static __always_inline int leave_as(struct syncobj *mon, struct syncobj_monitor_page *page,
				    __u64 id)
{
	__u32 *logged = &((struct syncobj_conditions_page *)page)->logged;

	if (unlikely(!id || READ_ONCE(page->nesting)))
		return leave_slowly(mon);
	if (READ_ONCE(*logged)) {
		if (unlikely(READ_ONCE(page->owner) != id))
			return leave_slowly(mon);
		so_commit(logged);
	}
	return likely(so_cas(&page->owner, id, 0)) ? 0 : leave_slowly(mon);
}

int syncobj_monitor_leave(struct syncobj *mon)
{
	if (unlikely(!mon))
		return -EINVAL;
	if (likely(mon->for_thread.monitor))
		return leave_as(mon, mon->for_thread.monitor, so_known_id());
	if (likely(mon->monitor))
		return leave_as(mon, mon->monitor, so_holder_id(mon->holder));
	return leave_slowly(mon);
}
