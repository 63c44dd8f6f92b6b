// SPDX-License-Identifier: GPL-2.0
/*
 * How a monitor that rolls back hears of its owner's death when nobody waits to enter.
 *
 * Its conditions' waiters must be woken then, yet entering must stay free of system calls. So
 * the monitor keeps watching those who have owned it, and lists them in its page. Every visit
 * lists the present owner. One who enters in the mapping, and finds that a condition has
 * waiters and that it is not listed, makes SYNCOBJ_IOC_WATCH before its call returns.
 *
 * Nobody begins to wait while another owns the monitor, so that look need not be repeated.
 * Only the present owner has to be listed, so a visit may drop anyone else.
 */
#include "owner/reap.h"
#include "owner/watch.h"
#include "signal.h"

#include "internal/watched.h"

static u64 *list_of(struct so_object *obj)
{
	struct syncobj_conditions_page *page = obj->pages;

	return page->watched;
}

static u32 choose_slot(struct so_object *obj, u64 id)
{
	u32 slot = so_watched_find(obj->pages, id);

	if (slot < SYNCOBJ_WATCHED_SLOTS)
		return slot;
	for (u32 i = 0; i < SYNCOBJ_WATCHED_SLOTS; i++) {
		slot = so_watched_slot(id, i);
		if (!READ_ONCE(list_of(obj)[slot]) ||
		    !rcu_access_pointer(obj->watches[WATCH_LISTED + slot].owner))
			return slot;
	}
	return so_watched_slot(id, 0);
}

/* A watch alerts a real-time thread only if there was one when it was linked. */
static void drop_unless_they_alert(struct so_object *obj)
{
	if (!obj->lookout_rt || to_monitor(obj)->listed_rt)
		return;
	for (u32 i = 0; i < SYNCOBJ_WATCHED_SLOTS; i++)
		WRITE_ONCE(list_of(obj)[i], 0);
	to_monitor(obj)->listed_rt = true;
}

/* At the end of a visit, with the owner word still shut. */
void so_monitor_watch_owner(struct so_object *obj)
{
	u64 id = so_word_owner(&monitor_page(obj)->owner);
	struct so_watch *watch;
	u32 slot;

	if (!so_condition_lines(obj) || so_undo_is_due(obj))
		return;
	drop_unless_they_alert(obj);
	if (!id)
		return;
	slot = choose_slot(obj, id);
	watch = &obj->watches[WATCH_LISTED + slot];
	if (so_watch_link(watch, id)) {
		WRITE_ONCE(list_of(obj)[slot], id);
		to_monitor(obj)->listed_rt &= watch->rt;
		return;
	}
	/* It has died since the visit began. */
	WRITE_ONCE(list_of(obj)[slot], 0);
	so_alert_rt(obj);
	so_visit_later(obj);
}

/* &so_kind.rt_bystander. A condition's real-time waiters are at the head of its line. */
struct so_waiter *so_monitor_rt_bystander(struct so_object *obj)
{
	struct so_waiter *waiter, *best = NULL;

	for (u64 left = obj->undo ? to_monitor(obj)->occupied : 0; left; left &= left - 1) {
		list_for_each_entry(waiter, &so_condition_lines(obj)[__ffs64(left)].waiters, node) {
			if (waiter->prio >= (best ? best->prio : MAX_RT_PRIO))
				break;
			if (!container_of(waiter, struct parked_wait, waiter)->absent &&
			    !so_waiter_gone(waiter))
				best = waiter;
		}
	}
	return best;
}
