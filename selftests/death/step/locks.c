// SPDX-License-Identifier: GPL-2.0
/* The fast paths of semaphores, monitors, reader-writer locks and events. */
#include "../../../userspace/lib/handle.h"
#include "../../../userspace/lib/self.h"
#include "path.h"
#include "peer.h"

/* A rival got in, which must not be past a live holder. */
static int entered(int ret)
{
	CHECK(!ret || ret == -EOWNERDEAD);
	CHECK(trial.killed || (!ret && trial.phase != INSIDE));
	return ret;
}

/* As entered(), for a rival that now keeps the victim out. */
static int took(int ret)
{
	entered(ret);
	CHECK(!linger());
	return ret;
}

static void verify_mark(int result)
{
	if (trial.phase == BEFORE || trial.phase == AFTER)
		CHECK(!result);
	else if (trial.phase == INSIDE)
		CHECK(result == -EOWNERDEAD);
}

static void verify_no_mark(int result)
{
	CHECK(!result);
}

static struct syncobj *open_counting(void)
{
	return new_sem(0, 1);
}

static void wait_unit(void)
{
	MUST(syncobj_sem_wait(own_handle(), 1, FOREVER));
}

static void post_unit(void)
{
	MUST(syncobj_sem_post(own_handle(), 1));
}

static int rival_counting(int64_t timeout_ns)
{
	int ret = took(syncobj_sem_wait(own_handle(), 1, timeout_ns));

	post_unit();
	return ret;
}

static bool may_keep_unit(void)
{
	return trial.phase != BEFORE && trial.phase != AFTER;
}

/* Not if the unit is back: a post would make up for a wake-up that was lost. */
static void replace_unit(void)
{
	if (may_keep_unit() && !syncobj_sem_value(trial.obj))
		post_unit();
}

static void verify_units(int result)
{
	int value = syncobj_sem_value(trial.obj);

	CHECK(value == 1 || (value == 2 && may_keep_unit() && trial.phase != INSIDE));
}

const struct path path_counting = {
	.open = open_counting,
	.take = wait_unit,
	.give = post_unit,
	.rival = rival_counting,
	.nudge = replace_unit,
	.verify = verify_units,
};

#define PERMITS 2

static uint32_t victim_permit;

static struct syncobj *open_permits(void)
{
	return new_sem(SYNCOBJ_OWNED, PERMITS);
}

static void acquire_permit(void)
{
	MUST(syncobj_sem_acquire(own_handle(), &victim_permit, FOREVER));
}

static void release_permit(void)
{
	MUST(syncobj_sem_release(own_handle(), victim_permit));
}

/* By ioctl, the only way to learn of a death while taking them all. */
static int rival_permits(int64_t timeout_ns)
{
	struct syncobj_wait_item all = { trial.obj, SYNCOBJ_TAKE, PERMITS };
	size_t index;
	int ret = took(syncobj_wait_any(&all, 1, &index, timeout_ns));

	MUST(syncobj_sem_post(own_handle(), PERMITS));
	return ret;
}

static void verify_permits(int result)
{
	verify_mark(result);
	CHECK(syncobj_sem_value(trial.obj) == PERMITS);
}

const struct path path_permit = {
	.open = open_permits,
	.take = acquire_permit,
	.give = release_permit,
	.rival = rival_permits,
	.verify = verify_permits,
};

const struct path path_permit_by_post = {
	.open = open_permits,
	.take = wait_unit,
	.give = post_unit,
	.rival = rival_permits,
	.verify = verify_permits,
};

static struct syncobj *open_marked_permit(void)
{
	struct syncobj *sem = new_sem(SYNCOBJ_OWNED, 1);

	sem->permits[0] = SYNCOBJ_WORD_DEAD;
	return sem;
}

static int marks_seen;

static int acquire_and_count(int64_t timeout_ns)
{
	uint32_t permit;
	int ret = syncobj_sem_acquire(own_handle(), &permit, timeout_ns);

	CHECK(!ret || ret == -EOWNERDEAD);
	marks_seen += !!ret;
	return ret;
}

static void acquire_marked(void)
{
	acquire_and_count(FOREVER);
}

static int rival_marked(int64_t timeout_ns)
{
	int ret = acquire_and_count(timeout_ns);

	CHECK(trial.killed || trial.phase != INSIDE);
	CHECK(!linger());
	post_unit();
	return ret;
}

/* A victim that dies before its release begins must pass the mark on. */
static void verify_mark_survives(int result)
{
	if (!trial.killed)
		CHECK(marks_seen == 1);
	else if (trial.phase != GIVING)
		CHECK(result == (trial.phase == AFTER ? 0 : -EOWNERDEAD));
	marks_seen = 0;
}

const struct path path_marked_permit = {
	.open = open_marked_permit,
	.take = acquire_marked,
	.give = post_unit,
	.rival = rival_marked,
	.verify = verify_mark_survives,
};

static struct syncobj *open_monitor(void)
{
	return new_monitor(0, 1);
}

static void enter(void)
{
	MUST(syncobj_monitor_enter(own_handle(), FOREVER));
}

static void leave(void)
{
	MUST(syncobj_monitor_leave(own_handle()));
}

static void enter_twice(void)
{
	enter();
	enter();
}

static void signal_and_leave_twice(void)
{
	MUST(syncobj_monitor_signal_leave(own_handle(), 0));
	leave();
}

static void enter_by_wait_any(void)
{
	struct syncobj_wait_item item = { trial.obj };
	size_t index;

	MUST(syncobj_wait_any(&item, 1, &index, FOREVER));
}

/* The second leave shows that the victim's depth has not been inherited. */
static int rival_monitor(int64_t timeout_ns)
{
	int ret = took(syncobj_monitor_enter(own_handle(), timeout_ns));

	leave();
	CHECK(syncobj_monitor_leave(own_handle()) == -EPERM);
	return ret;
}

#define MONITOR_PATH(taking, giving)                                                          \
	{                                                                                     \
		.open = open_monitor, .take = taking, .give = giving, .rival = rival_monitor, \
		.verify = verify_mark                                                         \
	}

const struct path path_monitor = MONITOR_PATH(enter, leave);
const struct path path_monitor_nested = MONITOR_PATH(enter_twice, signal_and_leave_twice);
const struct path path_monitor_by_wait_any = MONITOR_PATH(enter_by_wait_any, leave);

static struct syncobj *open_rwlock(void)
{
	return new_rwlock(0);
}

static void lock_read(void)
{
	MUST(syncobj_rwlock_read(own_handle(), FOREVER));
}

static void lock_write(void)
{
	MUST(syncobj_rwlock_write(own_handle(), FOREVER));
}

static void unlock(void)
{
	MUST(syncobj_rwlock_unlock(own_handle()));
}

static void read_twice(void)
{
	lock_read();
	lock_read();
}

static void unlock_twice(void)
{
	unlock();
	unlock();
}

static void downgrade_and_unlock(void)
{
	MUST(syncobj_rwlock_downgrade(own_handle()));
	unlock();
}

static int rival_writer(int64_t timeout_ns)
{
	int ret = took(syncobj_rwlock_write(own_handle(), timeout_ns));

	unlock();
	return ret;
}

static int rival_reader(int64_t timeout_ns)
{
	int ret = took(syncobj_rwlock_read(own_handle(), timeout_ns));

	unlock();
	CHECK(syncobj_rwlock_unlock(own_handle()) == -EPERM);
	return ret;
}

/* Two readers may both get in, but not by the same slot. The victim's is the first. */
static int rival_for_the_slot(int64_t timeout_ns)
{
	if (!trial.overtaking)
		return rival_writer(timeout_ns);
	so_self.slot = 0;
	lock_read();
	linger();
	unlock();
	return 0;
}

#define RWLOCK_PATH(taking, giving, opponent, check)                                    \
	{                                                                               \
		.open = open_rwlock, .take = taking, .give = giving, .rival = opponent, \
		.verify = check                                                         \
	}

const struct path path_read = RWLOCK_PATH(lock_read, unlock, rival_writer, verify_no_mark);
const struct path path_read_nested = RWLOCK_PATH(read_twice, unlock_twice, rival_for_the_slot,
						 verify_no_mark);
const struct path path_write = RWLOCK_PATH(lock_write, unlock, rival_reader, verify_mark);
const struct path path_downgrade = RWLOCK_PATH(lock_write, downgrade_and_unlock, rival_writer,
					       verify_mark);

/* As a writer leaves it who dies while it is only trying. */
static struct syncobj *open_tried_rwlock(void)
{
	struct syncobj *rw = open_rwlock();

	rw->rwlock->writer = DEAD_ID;
	return rw;
}

const struct path path_read_backs_out = {
	.open = open_tried_rwlock,
	.take = lock_read,
	.give = unlock,
	.rival = rival_writer,
	.verify = verify_no_mark,
};

static struct peer *reader;

static struct syncobj *open_read_rwlock(void)
{
	struct syncobj *rw = open_rwlock();

	reader = reader ?: peer_start(PEER_THREAD);
	MUST(peer_do(reader, job_read, rw, 0));
	return rw;
}

static void fail_to_write(void)
{
	CHECK(syncobj_rwlock_write(own_handle(), 0) == -EAGAIN);
}

static void verify_still_read(int result)
{
	verify_no_mark(result);
	MUST(peer_do(reader, job_unlock, trial.obj, 0));
}

const struct path path_write_backs_out = {
	.open = open_read_rwlock,
	.take = fail_to_write,
	.rival = rival_reader,
	.verify = verify_still_read,
};

static void set_event(void)
{
	MUST(syncobj_event_set(trial.obj));
}

static struct syncobj *open_set_auto_event(void)
{
	struct syncobj *ev = new_event(SYNCOBJ_AUTO_RESET);

	MUST(syncobj_event_set(ev));
	return ev;
}

static void wait_event(void)
{
	MUST(syncobj_event_wait(trial.obj, FOREVER));
}

static int rival_auto_event(int64_t timeout_ns)
{
	int ret = took(syncobj_event_wait(trial.obj, timeout_ns));

	set_event();
	return ret;
}

static void replace_setting(void)
{
	if (may_keep_unit() && !(READ_ONCE(*trial.obj->event) & SYNCOBJ_WORD_SET))
		set_event();
}

static void verify_set(int result)
{
	CHECK(!result && !syncobj_event_wait(trial.obj, 0));
	CHECK(syncobj_event_wait(trial.obj, 0) == -EAGAIN);
}

const struct path path_auto_event = {
	.open = open_set_auto_event,
	.take = wait_event,
	.give = set_event,
	.rival = rival_auto_event,
	.nudge = replace_setting,
	.verify = verify_set,
};

static struct syncobj *open_event(void)
{
	return new_event(0);
}

static struct syncobj *open_set_event(void)
{
	struct syncobj *ev = open_event();

	MUST(syncobj_event_set(ev));
	return ev;
}

static void reset_event(void)
{
	MUST(syncobj_event_reset(trial.obj));
}

static int rival_waiter(int64_t timeout_ns)
{
	return entered(syncobj_event_wait(trial.obj, timeout_ns));
}

const struct path path_reset = {
	.open = open_set_event,
	.take = reset_event,
	.give = set_event,
	.rival = rival_waiter,
	.nudge = replace_setting,
	.verify = verify_no_mark,
};

static void adopt(void)
{
	MUST(syncobj_event_adopt(own_handle()));
}

static void abandon(void)
{
	MUST(syncobj_event_abandon(own_handle()));
}

static int rival_joiner(int64_t timeout_ns)
{
	int ret = syncobj_event_wait(trial.obj, timeout_ns);

	CHECK(trial.killed || trial.phase > INSIDE);
	return ret;
}

static void set_unless_adopted(void)
{
	if (trial.phase < INSIDE)
		set_event();
}

static void verify_abandoned(int result)
{
	CHECK(result == -EOWNERDEAD || (!result && trial.phase < INSIDE));
}

static void verify_joined(int result)
{
	CHECK(!result || result == -EOWNERDEAD);
	verify_mark(result);
}

const struct path path_adopt_and_set = {
	.open = open_event,
	.take = adopt,
	.give = set_event,
	.rival = rival_joiner,
	.nudge = set_unless_adopted,
	.verify = verify_joined,
};

const struct path path_adopt_and_abandon = {
	.open = open_event,
	.take = adopt,
	.give = abandon,
	.rival = rival_joiner,
	.nudge = set_unless_adopted,
	.verify = verify_abandoned,
};
