// SPDX-License-Identifier: GPL-2.0
/*
 * Scenarios on the kinds that have owners. A holder signs its name, and the next
 * one may find a name there only if that worker is dead and it was told so.
 */
#include <poll.h>
#include <sched.h>
#include <unistd.h>

#include "realtime.h"
#include "spinner.h"
#include "storm.h"

static bool is_gone(unsigned int life)
{
	return seat_of(life)->doomed || seat_of(life)->life != life;
}

static void check_vacant(int place, int ret)
{
	unsigned int life = arena->inside[place];

	if (!life)
		return;
	CHECK(ret == -EOWNERDEAD);
	CHECK(is_gone(life));
}

static void occupy(int place, int ret)
{
	check_vacant(place, ret);
	arena->inside[place] = my_life;
	dawdle();
}

static void vacate(int place)
{
	CHECK(atomic_exchange(&arena->inside[place], 0) == my_life);
}

static void occupy_and_repair(int place, int ret)
{
	occupy(place, ret);
	if (ret)
		MUST(t_repaired(arena->obj[place]));
}

static void open_permits(unsigned int flags)
{
	arena->obj[0] = new_sem(flags | SYNCOBJ_OWNED, OBJECTS);
}

static bool use_two_permits(struct syncobj *sem)
{
	uint32_t permits[2];

	if (gave_up(t_sem_wait(sem, 2, some_timeout())))
		return false;
	CHECK(syncobj_sem_held(acting(sem), permits, 2) == 2);
	/* This call does not tell of deaths. */
	occupy(permits[0], -EOWNERDEAD);
	occupy(permits[1], -EOWNERDEAD);
	vacate(permits[0]);
	vacate(permits[1]);
	MUST(t_sem_post(sem, 2));
	return true;
}

static bool use_permits(void)
{
	struct syncobj *sem = arena->obj[0];
	uint32_t permit;
	int ret;

	if (one_in(3))
		return use_two_permits(sem);
	ret = t_sem_acquire(sem, &permit, maybe_poll(sem, POLLIN));
	if (gave_up(ret))
		return false;
	occupy(permit, ret);
	vacate(permit);
	MUST(t_sem_release(sem, permit));
	return true;
}

static void audit_permits(void)
{
	MUST(t_sem_wait(arena->obj[0], OBJECTS, 0));
	MUST(t_sem_post(arena->obj[0], OBJECTS));
}

const struct scenario scenario_permits = { open_permits, use_permits, NULL, audit_permits };

static __thread bool scheduled;
static bool hoare, real_time;

static void open_mesa(unsigned int flags)
{
	arena->obj[0] = new_monitor(flags, 1);
}

static void open_hoare(unsigned int flags)
{
	hoare = true;
	open_mesa(flags | SYNCOBJ_HOARE);
}

/* One worker may be dead, and another must be left to signal. */
static bool may_wait(void)
{
	int waiting = 0;

	for (int i = 0; i < WORKERS; i++)
		waiting += arena->seats[i].waiting;
	return !arena->quit && waiting < WORKERS - 2;
}

static void signal_inside(struct syncobj *mon, bool broadcast)
{
	int ret;

	arena->signalled = true;
	vacate(0);
	ret = broadcast ? t_broadcast(mon, 0) : t_signal(mon, 0);
	CHECK(!ret || (hoare && ret == -EOWNERDEAD));
	occupy_and_repair(0, ret);
}

static void wait_inside(struct syncobj *mon)
{
	int ret;

	seat_of(my_life)->waiting = true;
	vacate(0);
	ret = t_wait(mon, 0, some_timeout());
	occupy_and_repair(0, gave_up(ret) ? 0 : ret);
	seat_of(my_life)->waiting = false;
	/* Under Hoare, nobody enters between a signal and its waiter. */
	CHECK(ret || !hoare || arena->signalled);
}

static bool use_monitor(void)
{
	struct syncobj *mon = arena->obj[0];
	int ret = t_enter(mon, maybe_poll(mon, POLLIN));
	bool nested = one_in(2);

	if (gave_up(ret))
		return false;
	arena->signalled = false;
	occupy_and_repair(0, ret);
	if (nested)
		MUST(t_enter(mon, 0));
	if (ret || one_in(4))
		signal_inside(mon, ret || one_in(4));
	if (may_wait() && one_in(2))
		wait_inside(mon);
	if (nested)
		MUST(t_leave(mon));
	vacate(0);
	if (one_in(4)) {
		arena->signalled = true;
		MUST(t_signal_leave(mon, 0));
	} else {
		MUST(t_leave(mon));
	}
	CHECK(!one_in(8) || t_leave(mon) == -EPERM);
	return true;
}

static void open_inheriting(unsigned int flags)
{
	real_time = may_use_real_time();
	open_mesa(flags | SYNCOBJ_PRIO_INHERIT);
}

/* Half of the workers are real-time, and pause to let the rest run. No boost outlasts a round. */
static bool use_inheriting(void)
{
	int priority = real_time && my_life % 2 ? 1 + my_life % 3 : 0;
	int policy = priority ? SCHED_FIFO : SCHED_OTHER;
	bool done;

	if (!scheduled)
		schedule_as(0, policy, priority);
	scheduled = true;
	done = use_monitor();
	AWAIT(sched_getscheduler(0) == policy);
	if (priority)
		usleep(below(1000));
	return done;
}

static void release_monitor(void)
{
	struct syncobj *mon = arena->obj[0];

	CHECK(!gave_up(t_enter(mon, FOREVER)));
	arena->signalled = true;
	CHECK(!gave_up(t_broadcast(mon, 0)));
	MUST(t_leave(mon));
}

const struct scenario scenario_mesa = { open_mesa, use_monitor, release_monitor };
const struct scenario scenario_hoare = { open_hoare, use_monitor, release_monitor };
const struct scenario scenario_inheriting = { open_inheriting, use_inheriting, release_monitor };

/*
 * A buffer that goes round the sides, each of two workers and with a condition. No signal
 * is to spare, so one that is lost can stop them all, and will if the side has a death.
 */
#define SIDES (WORKERS / 2)

static void open_buffer(unsigned int flags)
{
	/* A FIFO monitor has no spinners. */
	arena->obj[0] = new_monitor(flags & ~SYNCOBJ_FIFO, SIDES);
	MUST(job_enable_spinning(arena->obj[0], 0));
}

/* The library's own spins are too short and too few for a storm to hit many. Holders make none. */
static int wait_for_turn(struct syncobj *mon, int side)
{
	int ret;

	if ((route_flags() & SYNCOBJ_ISOLATED) || on_holder_route() || one_in(2))
		return t_wait(mon, side, some_timeout());
	MUST(job_spin(mon, side));
	sched_yield();
	do {
		ret = job_sleep(mon, FOREVER);
	} while (ret == -EINTR);
	return ret;
}

static void wake_all_sides(struct syncobj *mon)
{
	for (int side = 0; side < SIDES; side++)
		MUST(t_broadcast(mon, side));
}

static void occupy_buffer(struct syncobj *mon, int ret)
{
	if (ret)
		wake_all_sides(mon);
	occupy_and_repair(0, ret);
}

static bool use_buffer(void)
{
	struct syncobj *mon = arena->obj[0];
	int side = my_life % SIDES, next = (side + 1) % SIDES;
	int ret = t_enter(mon, some_timeout());

	if (gave_up(ret))
		return false;
	occupy_buffer(mon, ret);
	while (arena->given % SIDES != side && !arena->quit) {
		vacate(0);
		ret = wait_for_turn(mon, side);
		occupy_buffer(mon, gave_up(ret) ? 0 : ret);
	}
	arena->given++;
	vacate(0);
	MUST(one_in(8) ? t_signal_leave(mon, next) : t_signal(mon, next) ?: t_leave(mon));
	return true;
}

/* An owner's death wakes no condition's waiter. */
static void look_into_buffer(void)
{
	struct syncobj *mon = arena->obj[0];
	int ret = t_enter(mon, FOREVER);

	CHECK(!gave_up(ret));
	if (ret || arena->quit)
		wake_all_sides(mon);
	MUST(t_leave(mon));
}

const struct scenario scenario_buffer = { open_buffer, use_buffer, look_into_buffer,
					  .after_death = look_into_buffer };

static void open_rwlock(unsigned int flags)
{
	arena->obj[0] = new_rwlock(flags | (one_in(3) ? SYNCOBJ_PREFER_READERS : 0));
}

static void read_inside(struct syncobj *rw, int ret)
{
	seat_of(my_life)->reading = true;
	check_vacant(0, ret);
	if (one_in(4)) {
		CHECK(!gave_up(t_read(rw, FOREVER)));
		MUST(t_unlock(rw));
	}
	dawdle();
	check_vacant(0, ret);
	seat_of(my_life)->reading = false;
}

static void write_inside(int ret)
{
	occupy_and_repair(0, ret);
	for (struct seat *seat = arena->seats; seat < arena->seats + WORKERS; seat++) {
		unsigned int life = seat->life;

		CHECK(!seat->reading || is_gone(life));
	}
	vacate(0);
}

static bool use_rwlock(void)
{
	struct syncobj *rw = arena->obj[0];
	bool writing = one_in(3);
	int ret = writing ? t_write(rw, maybe_poll(rw, POLLOUT)) :
			    t_read(rw, maybe_poll(rw, POLLIN));

	if (gave_up(ret))
		return false;
	if (writing)
		write_inside(ret);
	else
		read_inside(rw, ret);
	if (writing && one_in(2)) {
		MUST(t_downgrade(rw));
		read_inside(rw, 0);
	}
	MUST(t_unlock(rw));
	return true;
}

const struct scenario scenario_rwlock = { open_rwlock, use_rwlock };

static void open_event(unsigned int flags)
{
	arena->obj[0] = new_event(flags);
}

/* An event that is only ever adopted and abandoned is a lock. */
static bool adopt_event(void)
{
	struct syncobj *ev = arena->obj[0];
	int ret = t_event_adopt(ev);

	if (ret == -EBUSY) {
		ret = t_event_wait(ev, maybe_poll(ev, POLLIN));
		CHECK(gave_up(ret) || ret == -EOWNERDEAD);
		return false;
	}
	MUST(ret);
	occupy(0, -EOWNERDEAD);
	vacate(0);
	MUST(syncobj_event_abandon(acting(ev)));
	return true;
}

const struct scenario scenario_adoption = { open_event, adopt_event };

enum {
	MONITOR,
	RWLOCK,
	PERMIT
};

static void open_many(unsigned int flags)
{
	arena->obj[MONITOR] = new_monitor(flags, 0);
	arena->obj[RWLOCK] = new_rwlock(flags);
	arena->obj[PERMIT] = new_sem(flags | SYNCOBJ_OWNED, 1);
}

static struct syncobj_wait_item item_for(int place)
{
	return (struct syncobj_wait_item){ acting(arena->obj[place]),
					   place == RWLOCK ? SYNCOBJ_WRITE : SYNCOBJ_TAKE };
}

static void use_and_release(int place, int ret)
{
	struct syncobj *obj = arena->obj[place];

	if (place == PERMIT)
		occupy(place, ret);
	else
		occupy_and_repair(place, ret);
	vacate(place);
	if (place == PERMIT)
		MUST(t_sem_post(obj, 1));
	else
		MUST(place == MONITOR ? t_leave(obj) : t_unlock(obj));
}

static bool use_many(void)
{
	size_t first = below(OBJECTS), count = 1 + below(OBJECTS), index = 0;
	struct syncobj_wait_item items[OBJECTS];
	bool all = one_in(2);
	int ret;

	for (size_t i = 0; i < count; i++)
		items[i] = item_for((first + i) % OBJECTS);
	ret = all ? syncobj_wait_all(items, count, some_timeout()) :
		    syncobj_wait_any(items, count, &index, some_timeout());
	if (gave_up(ret))
		return false;
	for (size_t i = 0; i < count; i++) {
		if (all || i == index)
			use_and_release((first + i) % OBJECTS, ret);
	}
	return true;
}

const struct scenario scenario_many = { open_many, use_many };

/* Taking two in any order, the workers get on only if every cycle is reported. */
static bool risk_deadlock(void)
{
	int first = below(OBJECTS), second = (first + 1 + below(OBJECTS - 1)) % OBJECTS;
	struct syncobj_wait_item outer = item_for(first), inner = item_for(second);
	size_t index;
	int ret = syncobj_wait_any(&outer, 1, &index, some_timeout()), inner_ret;

	if (gave_up(ret))
		return false;
	dawdle();
	inner_ret = syncobj_wait_any(&inner, 1, &index, some_timeout());
	if (inner_ret != -EDEADLK && !gave_up(inner_ret))
		use_and_release(second, inner_ret);
	use_and_release(first, ret);
	return true;
}

const struct scenario scenario_deadlocks = { open_many, risk_deadlock };
