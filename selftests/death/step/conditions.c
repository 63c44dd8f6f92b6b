// SPDX-License-Identifier: GPL-2.0
/* The fast paths of Mesa conditions. Each victim begins inside the monitor. */
#include "../../../userspace/lib/handle.h"
#include "path.h"
#include "peer.h"
#include "spinner.h"

#define MAX_WAITERS 2

/* Guarded by the monitor. */
static bool victim_signalled, victim_has_signalled;

static struct syncobj *open_monitor(void)
{
	victim_signalled = false;
	victim_has_signalled = false;
	return new_monitor(0, 1);
}

static void enter(void)
{
	MUST(syncobj_monitor_enter(trial.obj, FOREVER));
}

static void leave(void)
{
	MUST(syncobj_monitor_leave(trial.obj));
}

/* The trial's own handle never spins. */
static struct syncobj spinning_handle;

void let_victim_spin(void)
{
	MUST(job_enable_spinning(trial.obj, 0));
	spinning_handle = *trial.obj;
	spinning_handle.policy = SYNCOBJ_TWO_PHASE;
	trial.obj->map->spin_ns = 1;
}

int wait_as_spinner(void)
{
	return syncobj_monitor_wait(&spinning_handle, 0, FOREVER);
}

static void prepare_to_spin(void)
{
	let_victim_spin();
	enter();
	enter();
}

static void wait_and_signal(void)
{
	CHECK(!wait_as_spinner() && victim_signalled);
	MUST(syncobj_monitor_signal(trial.obj, 0));
	victim_has_signalled = true;
	leave();
	leave();
}

bool victim_spins(void)
{
	const struct syncobj_conditions_page *page = (void *)trial.obj->monitor;

	return READ_ONCE(page->spinners[0]) && !READ_ONCE(page->monitor.owner);
}

static void signal_victim(void)
{
	enter();
	victim_signalled = true;
	MUST(syncobj_monitor_signal(trial.obj, 0));
	leave();
}

/* After the victim's signal has come, wait for the victim to use it or to pass it on. */
static int rival_of_spinner(int64_t timeout_ns)
{
	int ret = syncobj_monitor_enter(trial.obj, timeout_ns);

	linger();
	if (!ret && !victim_signalled)
		signal_victim();
	else if (!ret && !victim_has_signalled && timeout_ns)
		ret = syncobj_monitor_wait(trial.obj, 0, timeout_ns);
	leave();
	CHECK(syncobj_monitor_leave(trial.obj) == -EPERM);
	return ret;
}

static void verify_no_spinner(int result)
{
	const struct syncobj_conditions_page *page = (void *)trial.obj->monitor;

	CHECK(!result || (trial.killed && result == -EOWNERDEAD));
	CHECK(!state_of(trial.obj).condition_waiters);
	CHECK(!(READ_ONCE(page->spinners[0]) & SYNCOBJ_WORD_OWNER));
}

const struct path path_spinner = {
	.open = open_monitor,
	.prologue = prepare_to_spin,
	.take = wait_and_signal,
	.is_cue = victim_spins,
	.on_cue = signal_victim,
	.rival = rival_of_spinner,
	.verify = verify_no_spinner,
};

/* Who waits while the victim signals, besides the path's sleepers. */
struct audience {
	int (*signal)(struct syncobj *mon, uint32_t cond);
	int spinners;
};

static struct peer *spinners[MAX_WAITERS], *sleepers[MAX_WAITERS];

static const struct audience *audience(void)
{
	return trial.path->data;
}

static struct peer *enter_as(struct peer **peer, struct syncobj *mon)
{
	*peer = *peer ?: peer_start(PEER_THREAD);
	MUST(peer_do(*peer, job_enter, mon, 0));
	return *peer;
}

static long job_wait_and_leave(void *mon, int64_t cond)
{
	int ret = syncobj_monitor_wait(mon, cond, FOREVER);

	CHECK(!ret || (trial.killed && ret == -EOWNERDEAD));
	return syncobj_monitor_leave(mon);
}

static struct syncobj *open_with_audience(void)
{
	struct syncobj *mon = open_monitor();

	MUST(syncobj_set_waiting(mon, SYNCOBJ_BLOCK_AT_ONCE));
	MUST(job_enable_spinning(mon, 0));
	for (int i = 0; i < audience()->spinners; i++)
		MUST(peer_do(enter_as(&spinners[i], mon), job_spin, mon, 0));
	for (int i = 0; i < trial.path->sleepers; i++)
		peer_block(enter_as(&sleepers[i], mon), job_wait_and_leave, mon, 0);
	return mon;
}

static void signal_audience(void)
{
	MUST(audience()->signal(trial.obj, 0));
	WRITE_ONCE(victim_has_signalled, true);
	leave();
}

/* When it comes first, the victim can signal sleepers by their count. */
static int rival_entrant(int64_t unused)
{
	int ret = syncobj_monitor_enter(trial.obj, FOREVER);

	CHECK(!ret || (trial.killed && ret == -EOWNERDEAD));
	MUST(syncobj_repaired(trial.obj));
	if (!victim_has_signalled)
		MUST(syncobj_monitor_broadcast(trial.obj, 0));
	leave();
	return ret;
}

static void verify_all_signalled(int result)
{
	for (int i = 0; i < trial.path->sleepers; i++)
		MUST(peer_result(sleepers[i]));
	for (int i = 0; i < audience()->spinners; i++) {
		MUST(peer_do(spinners[i], job_sleep, trial.obj, 1));
		MUST(peer_do(spinners[i], job_leave, trial.obj, 0));
	}
}

#define SIGNAL_PATH(call, nr_spinners, nr_sleepers)                                            \
	{                                                                                      \
		.open = open_with_audience, .prologue = enter, .take = signal_audience,        \
		.rival = rival_entrant, .verify = verify_all_signalled,                        \
		.data = &(const struct audience){ call, nr_spinners }, .sleepers = nr_sleepers \
	}

const struct path path_signal_spinner = SIGNAL_PATH(syncobj_monitor_signal, 1, 0);
const struct path path_signal_sleeper = SIGNAL_PATH(syncobj_monitor_signal, 0, 1);
const struct path path_broadcast = SIGNAL_PATH(syncobj_monitor_broadcast, 0, 2);
