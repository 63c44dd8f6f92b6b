// SPDX-License-Identifier: GPL-2.0
/*
 * Events: one word, which is SET or else holds the id of the thread, if any, that
 * has promised to set it. That thread's death sets it, with the mark DEAD.
 *
 * Waiters are always served by hand-off. So each setting of an auto-reset event
 * releases one of them, and a reset that follows a set at once strands nobody.
 */
#include "internal/values.h"
#include "kinds.h"
#include "wait/report.h"
#include "wait/visit.h"

static u64 *event_word(struct so_object *obj)
{
	return &((struct syncobj_event_page *)obj->pages)->word;
}

static void event_store(struct so_object *obj, u64 value)
{
	so_word_set(event_word(obj), value);
	if (value & SYNCOBJ_WORD_SET)
		so_renew(obj, SO_POLL_IN);
}

static int event_measure(const struct so_shape *shape, struct so_needs *needs)
{
	*needs = (struct so_needs){ sizeof(struct syncobj_event_page), 1 };
	return shape->count || shape->msg_size ? -EINVAL : 0;
}

static int event_prepare(struct so_object *obj, struct so_request *req)
{
	req->role = SYNCOBJ_ROLE_EVENT;
	return req->mode == SYNCOBJ_TAKE && req->units == 1 ? 0 : -EINVAL;
}

static void event_shut(struct so_object *obj)
{
	u64 value, adopter;

	so_word_shut(obj, event_word(obj));
	value = so_word_get(event_word(obj));
	adopter = value & SYNCOBJ_WORD_OWNER;
	if (so_owner_dead(adopter)) {
		event_store(obj, SO_ABANDONED);
		so_count_death(obj, SYNCOBJ_ROLE_EVENT);
	} else if (adopter && value != adopter) {
		/* Garbage. Busy and abandoned at once, it would keep syncobj_once() spinning. */
		event_store(obj, adopter);
	}
}

static s64 event_available(struct so_waiter *waiter)
{
	return !!(so_word_get(event_word(waiter->obj)) & SYNCOBJ_WORD_SET);
}

static int event_take(struct so_waiter *waiter)
{
	struct so_object *obj = waiter->obj;
	u64 value = so_word_get(event_word(obj));

	if (obj->shape.flags & SYNCOBJ_AUTO_RESET)
		event_store(obj, 0);
	return value & SYNCOBJ_WORD_DEAD ? SYNCOBJ_RESULT_OWNER_DEAD : 0;
}

static bool event_open(struct so_object *obj, const u32 *routing)
{
	return so_open_owner_word(obj, event_word(obj), routing[0]);
}

static __poll_t event_poll(struct so_object *obj, const struct so_handle *handle)
{
	u64 value = so_word_get(event_word(obj));

	return (value & SYNCOBJ_WORD_SET ? SO_POLL_IN : 0) |
	       (value & SYNCOBJ_WORD_DEAD ? EPOLLPRI : 0);
}

static void event_report(struct so_object *obj, struct so_report *report)
{
	u64 value = so_word_get(event_word(obj));

	report->state->value = !!(value & SYNCOBJ_WORD_SET);
	if (value & SYNCOBJ_WORD_DEAD)
		report->state->flags |= SYNCOBJ_STATE_OWNER_DEAD;
	so_report_owner(report, value & SYNCOBJ_WORD_OWNER, SYNCOBJ_ROLE_EVENT, 0);
}

/* Another thread might yet set the event for a holder, so that is no deadlock. */
static int event_adopt(struct so_object *obj, u64 value, struct so_owner *owner)
{
	if (value == SYNCOBJ_WORD_SET)
		return -EALREADY;
	if (value & SYNCOBJ_WORD_OWNER)
		return value == owner->id && to_thread(owner) ? -EDEADLK : -EBUSY;
	event_store(obj, owner->id);
	return 0;
}

static int event_change(struct so_object *obj, unsigned int cmd, struct so_owner *owner)
{
	u64 value = so_word_get(event_word(obj));

	switch (cmd) {
	case SYNCOBJ_IOC_EVENT_SET:
		event_store(obj, SYNCOBJ_WORD_SET);
		return 0;
	case SYNCOBJ_IOC_EVENT_RESET:
		event_store(obj, value & SYNCOBJ_WORD_OWNER);
		return 0;
	case SYNCOBJ_IOC_EVENT_ADOPT:
		return event_adopt(obj, value, owner);
	default:
		if (!so_owner_is_current(value))
			return -EPERM;
		event_store(obj, SO_ABANDONED);
		return 0;
	}
}

static long event_ioctl(const struct so_handle *handle, unsigned int cmd, unsigned long arg)
{
	struct so_object *obj = handle->obj;
	struct so_owner *owner = NULL;
	int err;

	if (cmd < SYNCOBJ_IOC_EVENT_SET || cmd > SYNCOBJ_IOC_EVENT_ABANDON)
		return -ENOTTY;
	if (arg)
		return -EINVAL;
	if (cmd == SYNCOBJ_IOC_EVENT_ADOPT) {
		owner = so_owner_register();
		if (IS_ERR(owner))
			return PTR_ERR(owner);
	}
	so_lock(obj);
	/* If so_lock() found the adopter dead, the sleepers must hear of it first. */
	if (so_is_renewed(obj)) {
		so_unlock(obj);
		so_lock(obj);
	}
	err = event_change(obj, cmd, owner);
	so_unlock(obj);
	return err;
}

const struct so_kind so_event_kind = {
	.name = "event",
	.kind = SYNCOBJ_KIND_EVENT,
	.options = SYNCOBJ_AUTO_RESET,
	.size = sizeof(union so_base),
	.ownerless = true,
	.nr_lines = 1,
	.handoff_lines = BIT(0),
	.measure = event_measure,
	.prepare = event_prepare,
	.ioctl = event_ioctl,
	.shut = event_shut,
	.available = event_available,
	.take = event_take,
	.open = event_open,
	.poll = event_poll,
	.report = event_report,
};
