// SPDX-License-Identifier: GPL-2.0
/* The spin locks of syncobj_spin.h, between processes. */
#include <kselftest_harness.h>
#include <stdatomic.h>
#include <syncobj_spin.h>

#include "peer.h"
#include "support.h"

#define WORKERS 3

enum kind {
	TAS,
	CAS,
	TICKET
};

/* In shared memory. The total is plain, so that only the lock protects it. */
struct arena {
	enum kind kind;
	struct syncobj_tas tas;
	struct syncobj_cas cas;
	struct syncobj_ticket ticket;
	long rounds;
	long total;
	atomic_int arrived;
};

static void lock(struct arena *arena)
{
	if (arena->kind == TAS)
		syncobj_tas_lock(&arena->tas);
	else if (arena->kind == CAS)
		syncobj_cas_lock(&arena->cas);
	else
		syncobj_ticket_lock(&arena->ticket);
}

static long trylock(void *what, int64_t unused)
{
	struct arena *arena = what;

	if (arena->kind == TAS)
		return syncobj_tas_trylock(&arena->tas);
	if (arena->kind == CAS)
		return syncobj_cas_trylock(&arena->cas);
	return syncobj_ticket_trylock(&arena->ticket);
}

static void unlock(struct arena *arena)
{
	if (arena->kind == TAS)
		syncobj_tas_unlock(&arena->tas);
	else if (arena->kind == CAS)
		syncobj_cas_unlock(&arena->cas);
	else
		syncobj_ticket_unlock(&arena->ticket);
}

/* clang-format off */
FIXTURE(spin) { struct arena *arena; };
FIXTURE_VARIANT(spin) { enum kind kind; };
FIXTURE_VARIANT_ADD(spin, tas) { TAS };
FIXTURE_VARIANT_ADD(spin, cas) { CAS };
FIXTURE_VARIANT_ADD(spin, ticket) { TICKET };
/* clang-format on */

FIXTURE_SETUP(spin)
{
	self->arena = shared_alloc(sizeof(*self->arena));
	self->arena->kind = variant->kind;
}

FIXTURE_TEARDOWN(spin)
{
}

TEST_F_TIMEOUT(spin, trylock_takes_only_a_free_lock, TEST_LIMIT)
{
	struct peer *other = peer_start(PEER_PROCESS);

	ASSERT_TRUE(trylock(self->arena, 0));
	EXPECT_FALSE(trylock(self->arena, 0));
	EXPECT_FALSE(peer_do(other, trylock, self->arena, 0));
	unlock(self->arena);
	lock(self->arena);
	EXPECT_FALSE(peer_do(other, trylock, self->arena, 0));
	unlock(self->arena);
	EXPECT_TRUE(peer_do(other, trylock, self->arena, 0));
}

static long count_up(void *what, int64_t worker)
{
	struct arena *arena = what;

	arena->arrived++;
	while (arena->arrived < WORKERS)
		sched_yield();
	for (long i = 0; i < arena->rounds; i++) {
		long total;

		if (i % 2 || !trylock(arena, 0))
			lock(arena);
		total = arena->total;
		atomic_signal_fence(memory_order_seq_cst);
		/* On one CPU nobody would arrive otherwise. It costs each spinner a time slice. */
		if (i < 4)
			sched_yield();
		arena->total = total + 1;
		unlock(arena);
	}
	return 0;
}

TEST_F_TIMEOUT(spin, excludes_other_processes, TEST_LIMIT)
{
	/* Once a line has formed for tickets, every round is a context switch. */
	self->arena->rounds = scaled(1, 5, 500) * (variant->kind == TICKET ? 50 : 20000);
	ASSERT_EQ(0, run_peers(PEER_PROCESS, WORKERS, count_up, self->arena));
	EXPECT_EQ(WORKERS * self->arena->rounds, self->arena->total);
}

static long take_a_number(void *what, int64_t unused)
{
	struct arena *arena = what;
	long number;

	lock(arena);
	number = arena->total++;
	unlock(arena);
	return number;
}

TEST(tickets_are_served_in_order_across_the_wrap)
{
	struct arena *arena = shared_alloc(sizeof(*arena));
	const uint32_t first = UINT32_MAX - 1;
	struct peer *peers[5];

	*arena = (struct arena){ .kind = TICKET, .ticket = { first, first } };
	lock(arena);
	for (uint32_t i = 0; i < ARRAY_SIZE(peers); i++) {
		peers[i] = peer_start(PEER_PROCESS);
		peer_begin(peers[i], take_a_number, arena, 0);
		AWAIT(__atomic_load_n(&arena->ticket.next, __ATOMIC_RELAXED) == first + i + 2);
	}
	EXPECT_EQ(0, arena->total);
	unlock(arena);
	for (int i = 0; i < ARRAY_SIZE(peers); i++)
		EXPECT_EQ(i, peer_result(peers[i]));
	EXPECT_TRUE(trylock(arena, 0));
}

TEST_HARNESS_MAIN
