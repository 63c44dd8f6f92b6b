// SPDX-License-Identifier: MIT
/* Events. */
#include "internal/values.h"
#include "self.h"
#include "wait.h"

int so_event_attempt(struct syncobj *ev)
{
	/* Pairs with the compare-and-swap, or the kernel's store, that set it. */
	__u64 word = so_load_acquire(ev->event);

	if (!(word & SYNCOBJ_WORD_SET))
		return -EAGAIN;
	if ((ev->flags & SYNCOBJ_AUTO_RESET) &&
	    ((word & SYNCOBJ_WORD_ROUTED) || !so_cas(ev->event, word, 0)))
		return -EAGAIN;
	return word & SYNCOBJ_WORD_DEAD ? SYNCOBJ_RESULT_OWNER_DEAD : 0;
}

/*
 * After an attempt has failed, for a caller who has other objects to turn to. Only
 * the kernel knows whether an adopter is alive, so it is asked once a clock tick.
 */
bool so_event_wants_kernel(struct syncobj *ev)
{
	__u64 word = READ_ONCE(*ev->event);
	struct timespec now;
	__u32 tick;

	if (!(word & SYNCOBJ_WORD_OWNER))
		return (word & SYNCOBJ_WORD_SET) && (word & SYNCOBJ_WORD_ROUTED);
	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	tick = (__u32)now.tv_sec * 1000 + now.tv_nsec / 1000000;
	if (READ_ONCE(ev->adopter_checked) == tick)
		return false;
	WRITE_ONCE(ev->adopter_checked, tick);
	return true;
}

static int spin_for_event(struct syncobj *ev, struct syncobj_timeout *timeout)
{
	int ret = so_event_attempt(ev);
	struct so_spin spin;

	if (ret >= 0)
		return ret;
	so_spin_begin(&spin, ev, timeout, SO_FOR_SIGNAL);
	while (ret < 0 && so_spin(&spin, READ_ONCE(*ev->event)))
		ret = so_event_attempt(ev);
	if (ret >= 0)
		so_spin_won(&spin);
	return ret;
}

int so_event_wait(struct syncobj *ev, struct syncobj_timeout timeout)
{
	int ret = so_check(ev, SYNCOBJ_KIND_EVENT, &timeout);

	if (ret)
		return ret;
	if (ev->event) {
		ret = spin_for_event(ev, &timeout);
		/* Only the kernel knows whether an adopter is alive, and a server must clear a poll. */
		if (ret >= 0 || (so_is_try(&timeout) &&
				 !(READ_ONCE(*ev->event) & ~(__u64)SYNCOBJ_WORD_ROUTED) &&
				 !READ_ONCE(*ev->polled)))
			return so_status(ret);
	}
	return so_status(so_acquire(ev, SYNCOBJ_TAKE, 1, timeout));
}

int syncobj_event_wait(struct syncobj *ev, int64_t timeout_ns)
{
	return so_event_wait(ev, so_in(timeout_ns));
}

int syncobj_event_wait_until(struct syncobj *ev, clockid_t clock, int64_t deadline_ns)
{
	return so_event_wait(ev, so_at(clock, deadline_ns));
}

/* Replace the word, unless it has any of the @routed bits; then make the ioctl. */
static int change(struct syncobj *ev, __u64 routed, __u64 value, unsigned long cmd)
{
	while (ev && ev->event) {
		__u64 word = READ_ONCE(*ev->event);

		if (word & (routed | SYNCOBJ_WORD_ROUTED))
			break;
		if (so_cas(ev->event, word, value))
			return 0;
	}
	return so_command(ev, SYNCOBJ_KIND_EVENT, cmd, 0);
}

int syncobj_event_set(struct syncobj *ev)
{
	return change(ev, 0, SYNCOBJ_WORD_SET, SYNCOBJ_IOC_EVENT_SET);
}

/* An adopted event is set if its adopter is dead, which only the kernel knows. */
int syncobj_event_reset(struct syncobj *ev)
{
	return change(ev, SYNCOBJ_WORD_OWNER, 0, SYNCOBJ_IOC_EVENT_RESET);
}

int syncobj_event_adopt(struct syncobj *ev)
{
	if (ev && ev->event) {
		/* Pairs with whatever set it, for syncobj_once(). */
		__u64 word = so_load_acquire(ev->event), id;

		if ((word & ~(__u64)SYNCOBJ_WORD_ROUTED) == SYNCOBJ_WORD_SET)
			return -EALREADY;
		id = !word || word == SO_ABANDONED ? so_owner(ev) : 0;
		if (id && so_cas(ev->event, word, id))
			return 0;
	}
	return so_command(ev, SYNCOBJ_KIND_EVENT, SYNCOBJ_IOC_EVENT_ADOPT, 0);
}

int syncobj_event_abandon(struct syncobj *ev)
{
	__u64 id = ev && ev->event ? so_known_owner(ev) : 0;

	if (id && so_cas(ev->event, id, SO_ABANDONED))
		return 0;
	return so_command(ev, SYNCOBJ_KIND_EVENT, SYNCOBJ_IOC_EVENT_ABANDON, 0);
}
