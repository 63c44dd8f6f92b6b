/* SPDX-License-Identifier: GPL-2.0 */
#ifndef STORM_H
#define STORM_H

#include <stdatomic.h>

#include "chance.h"
#include "route.h"
#include "support.h"

#define WORKERS 6
#define OBJECTS 3
#define SERIALS (1 << 22)

/* A place that one worker after another fills. A life is never 0, and never repeated. */
struct seat {
	pid_t pid;
	atomic_uint life;
	atomic_bool doomed;
	atomic_int obeyed_by; /* the thread that took the last order, or 0 */
	atomic_bool reading;
	atomic_bool waiting;
};

/* Shared by the workers of one episode. */
struct arena {
	struct syncobj *obj[OBJECTS];
	struct seat seats[WORKERS];
	atomic_bool quit;
	atomic_ulong progress;
	atomic_uint inside[OBJECTS]; /* the life that holds each object, or permit */
	bool signalled;
	atomic_long giving, given, taking, taken;
	atomic_uchar fates[SERIALS];
};

/**
 * struct scenario - what the workers do
 * @open: create the objects, with these flags among others
 * @round: one piece of work; true if it got done. Any five workers must get on.
 * @release: let those return who wait for a worker that has quit; optional
 * @audit: check the objects once the workers are gone; optional
 * @ownerless: a death leaves nothing to take back
 * @after_death: what the survivors may need from outside to get on; optional
 * @check: what must hold after each death, once the survivors have got on; optional
 */
struct scenario {
	void (*open)(unsigned int flags);
	bool (*round)(void);
	void (*release)(void);
	void (*audit)(void);
	bool ownerless;
	void (*after_death)(void);
	void (*check)(void);
};

extern const struct scenario scenario_permits, scenario_mesa, scenario_hoare, scenario_rwlock,
	scenario_adoption, scenario_many, scenario_deadlocks, scenario_counting,
	scenario_auto_event, scenario_deque, scenario_claims, scenario_in_place, scenario_buffer,
	scenario_inheriting, scenario_keeping;

extern const struct scenario scenario_ledger, scenario_hash_table;

extern struct arena *arena;
extern unsigned int my_life;

static inline struct seat *seat_of(unsigned int life)
{
	return &arena->seats[life % WORKERS];
}

int64_t some_timeout(void);
bool gave_up(long ret);
int64_t maybe_poll(struct syncobj *obj, short events);
void dawdle(void);

#endif /* STORM_H */
