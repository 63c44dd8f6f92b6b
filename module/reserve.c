// SPDX-License-Identifier: GPL-2.0
/*
 * The names whose objects are being made. A creator can be held up for long, by
 * reclaim in its own cgroup, so it delays only the same user's creators of the same
 * name. Other users have their own quotas, and the registry settles a race with them.
 */
#include <linux/cred.h>
#include <linux/nsproxy.h>
#include <linux/sched/signal.h>
#include <linux/wait.h>

#include "reserve.h"

/* Guards the list. */
static DEFINE_SPINLOCK(reserve_lock);
static LIST_HEAD(reservations);
static DECLARE_WAIT_QUEUE_HEAD(unreserved);

static bool is_reserved(const struct so_reservation *wanted)
{
	struct so_reservation *other;

	lockdep_assert_held(&reserve_lock);
	list_for_each_entry(other, &reservations, node) {
		if (other->ns == wanted->ns && uid_eq(other->uid, wanted->uid) &&
		    !strcmp(other->name, wanted->name))
			return true;
	}
	return false;
}

static bool try_reserve(struct so_reservation *reservation)
{
	bool free;

	spin_lock(&reserve_lock);
	free = !is_reserved(reservation);
	if (free)
		list_add(&reservation->node, &reservations);
	spin_unlock(&reserve_lock);
	return free;
}

/**
 * so_reserve() - become the user's only creator of a name
 * @reservation: filled in
 * @name: must outlast the reservation
 *
 * Return: 0, or -ERESTARTNOINTR: an open never fails for a signal.
 */
int so_reserve(struct so_reservation *reservation, const char *name)
{
	reservation->ns = current->nsproxy->ipc_ns;
	reservation->uid = current_euid();
	reservation->name = name;
	return wait_event_interruptible(unreserved, try_reserve(reservation)) ? -ERESTARTNOINTR : 0;
}

void so_unreserve(struct so_reservation *reservation)
{
	spin_lock(&reserve_lock);
	list_del(&reservation->node);
	spin_unlock(&reserve_lock);
	wake_up_all(&unreserved);
}
