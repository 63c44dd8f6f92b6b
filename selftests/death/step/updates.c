// SPDX-License-Identifier: GPL-2.0
/* The fast paths of guarded data: saves, commits and the owner's own rollback. */
#include "../../../userspace/lib/handle.h"
#include "guarded.h"
#include "path.h"
#include "peer.h"

/* It is consistent if all of it says the same version. */
struct record {
	uint64_t first;
	char odd[3];
	uint64_t last;
};

static struct guarded g;
static struct record *record;
/* The last version that the victim is known to have committed. */
static uint64_t committed;

static struct syncobj *open_kind(uint32_t kind)
{
	g = new_guarded(kind, 0, sizeof(*record));
	record = (void *)g.words;
	committed = 0;
	return g.lock;
}

static struct syncobj *open_monitor(void)
{
	return open_kind(SYNCOBJ_KIND_MONITOR);
}

static struct syncobj *open_rwlock(void)
{
	return open_kind(SYNCOBJ_KIND_RWLOCK);
}

static bool has_stored(void)
{
	static char last[sizeof(*record)];
	bool changed = memcmp(last, g.words, sizeof(last));

	memcpy(last, g.words, sizeof(last));
	return changed;
}

/* A log that has outlived its commit would be undone at some later death. */
static uint64_t version_found(void)
{
	CHECK(!READ_ONCE(*g.lock->logged));
	CHECK(record->last == record->first);
	for (size_t i = 0; i < sizeof(record->odd); i++)
		CHECK(record->odd[i] == record->first);
	return record->first;
}

/* The first field is saved twice, so the order of the undoing matters. */
static void update_to(struct syncobj *lock, char version)
{
	MUST(SYNCOBJ_SET(lock, record->first, 99));
	MUST(syncobj_save(lock, record->odd, sizeof(record->odd)));
	memset(record->odd, version, sizeof(record->odd));
	MUST(SYNCOBJ_SET(lock, record->first, version));
	MUST(SYNCOBJ_SET(lock, record->last, version));
}

static void enter_and_update(void)
{
	struct syncobj *lock = own_handle();

	MUST(syncobj_monitor_enter(lock, FOREVER));
	update_to(lock, 1);
}

static void leave(void)
{
	MUST(syncobj_monitor_leave(own_handle()));
}

static int rival_enters(int64_t timeout_ns)
{
	uint64_t version;

	CHECK(!syncobj_monitor_enter(trial.obj, timeout_ns));
	version = version_found();
	MUST(syncobj_monitor_leave(trial.obj));
	return (int)version;
}

static void verify_all_or_nothing(int seen)
{
	if (!trial.killed || trial.phase == AFTER)
		CHECK(version_found() == 1);
	else if (trial.phase != GIVING)
		CHECK(version_found() == 0);
	CHECK(!trial.killed || version_found() == seen);
}

const struct path path_update = {
	.open = open_monitor,
	.take = enter_and_update,
	.give = leave,
	.has_stored = has_stored,
	.rival = rival_enters,
	.verify = verify_all_or_nothing,
};

static void undo_and_leave(void)
{
	MUST(syncobj_rollback(trial.obj));
	leave();
}

static void verify_nothing(int seen)
{
	CHECK(!seen && !version_found());
}

/* The update itself is no part of this path. */
const struct path path_update_undone = {
	.open = open_monitor,
	.prologue = enter_and_update,
	.take = undo_and_leave,
	.has_stored = has_stored,
	.rival = rival_enters,
	.verify = verify_nothing,
};

static void write_and_update(void)
{
	MUST(syncobj_rwlock_write(trial.obj, FOREVER));
	update_to(trial.obj, 1);
}

static void unlock(void)
{
	MUST(syncobj_rwlock_unlock(trial.obj));
}

static int rival_reads(int64_t timeout_ns)
{
	uint64_t version;

	CHECK(!syncobj_rwlock_read(trial.obj, timeout_ns));
	version = version_found();
	unlock();
	return (int)version;
}

static void verify_ends_whole(int seen)
{
	CHECK(seen == version_found() && seen >= committed);
	CHECK(trial.phase != BEFORE || !seen);
	CHECK(trial.phase != AFTER || seen);
}

const struct path path_update_as_writer = {
	.open = open_rwlock,
	.prologue = write_and_update,
	.take = unlock,
	.rival = rival_reads,
	.verify = verify_ends_whole,
};

static void downgrade_and_unlock(void)
{
	MUST(syncobj_rwlock_downgrade(trial.obj));
	WRITE_ONCE(committed, 1);
	unlock();
}

const struct path path_update_and_downgrade = {
	.open = open_rwlock,
	.prologue = write_and_update,
	.take = downgrade_and_unlock,
	.rival = rival_reads,
	.verify = verify_ends_whole,
};

static void prepare_to_spin(void)
{
	let_victim_spin();
	enter_and_update();
}

static void wait_and_leave(void)
{
	CHECK(!wait_as_spinner());
	leave();
}

static int rival_signals(int64_t timeout_ns)
{
	uint64_t version;

	CHECK(!syncobj_monitor_enter(trial.obj, timeout_ns));
	version = version_found();
	MUST(syncobj_monitor_signal(trial.obj, 0));
	MUST(syncobj_monitor_leave(trial.obj));
	return (int)version;
}

static void signal_victim(void)
{
	committed = 1;
	CHECK(rival_signals(FOREVER) == 1);
}

const struct path path_update_and_wait = {
	.open = open_monitor,
	.prologue = prepare_to_spin,
	.take = wait_and_leave,
	.is_cue = victim_spins,
	.on_cue = signal_victim,
	.rival = rival_signals,
	.verify = verify_ends_whole,
};
