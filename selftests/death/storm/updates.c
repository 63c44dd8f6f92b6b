// SPDX-License-Identifier: GPL-2.0
/* Guarded data. No worker has any code for a death, and no call may give EOWNERDEAD. */
#include <poll.h>
#include <string.h>

#include "guarded.h"
#include "storm.h"

static struct guarded g;

#define SET(field, value)                                  \
	do {                                               \
		MUST(t_save(&g, &(field), sizeof(field))); \
		(field) = (value);                         \
		if (one_in(4))                             \
			dawdle();                          \
	} while (0)

static bool failed(int ret)
{
	CHECK(ret != -EOWNERDEAD);
	return gave_up(ret);
}

/* A ledger, which the first worker to come sets up. */
#define ACCOUNTS 8
#define OPENING	 100

struct ledger {
	uint32_t ready;
	uint64_t transfers;
	int64_t balances[ACCOUNTS];
	uint64_t moves[ACCOUNTS];
};

static struct ledger *ledger;

static void open_ledger(unsigned int flags)
{
	g = new_guarded(SYNCOBJ_KIND_MONITOR, flags, sizeof(*ledger));
	ledger = (void *)g.words;
	arena->obj[0] = g.lock;
}

/* The arena counts each commit just after it, so a committed transfer is never undone. */
static void check_books(void)
{
	uint64_t moves = 0;
	int64_t total = 0;

	for (int i = 0; i < ACCOUNTS; i++) {
		CHECK(ledger->balances[i] >= 0);
		total += ledger->balances[i];
		moves += ledger->moves[i];
	}
	CHECK(total == ledger->ready * ACCOUNTS * OPENING && moves == 2 * ledger->transfers);
	CHECK(ledger->transfers >= arena->given);
}

static void set_up_ledger(void)
{
	for (int i = 0; i < ACCOUNTS; i++)
		SET(ledger->balances[i], OPENING);
	SET(ledger->ready, 1);
}

static void book(int account, int64_t amount)
{
	MUST(t_enter(g.lock, 0));
	SET(ledger->balances[account], ledger->balances[account] + amount);
	SET(ledger->moves[account], ledger->moves[account] + 1);
	MUST(t_leave(g.lock));
}

static bool use_ledger(void)
{
	int from = below(ACCOUNTS), amount = below(OPENING);
	bool booked;

	if (failed(t_enter(g.lock, maybe_poll(g.lock, POLLIN))))
		return false;
	check_books();
	if (!ledger->ready)
		set_up_ledger();
	if (one_in(8)) {
		failed(t_wait(g.lock, 0, 1 + below(MS)));
		check_books();
	}
	book(from, -amount);
	book(below(ACCOUNTS), amount);
	SET(ledger->transfers, ledger->transfers + 1);
	booked = ledger->balances[from] >= 0;
	if (!booked)
		MUST(t_rollback(&g));
	MUST(one_in(2) ? t_leave(g.lock) : t_signal_leave(g.lock, 0));
	arena->given += booked;
	return true;
}

static void check_ledger(void)
{
	CHECK(!syncobj_monitor_enter(g.lock, FOREVER));
	check_books();
	MUST(syncobj_monitor_leave(g.lock));
}

const struct scenario scenario_ledger = { open_ledger, use_ledger, .audit = check_ledger,
					  .check = check_ledger };

/* A hash table with chains and a list of free nodes. All zeroes is an empty one. */
#define BUCKETS 8
#define NODES	32
#define KEYS	NODES

/* A link is the index of a node, and node 0 is none. */
struct node {
	uint16_t next;
	uint16_t key;
	char value[13];
};

struct table {
	uint16_t buckets[BUCKETS];
	uint16_t free, used, count;
	struct node nodes[1 + NODES];
};

static struct table *table;

static void open_table(unsigned int flags)
{
	g = new_guarded(SYNCOBJ_KIND_RWLOCK, flags, sizeof(*table));
	table = (void *)g.words;
	arena->obj[0] = g.lock;
}

static void visit(uint16_t link, uint64_t *seen)
{
	CHECK(link <= table->used && !(*seen & 1ULL << link));
	*seen |= 1ULL << link;
}

/* Each node that has been used is in just one list. */
static void check_chains(void)
{
	uint64_t seen = 0, keys = 0;

	for (int i = 0; i < BUCKETS; i++) {
		for (uint16_t at = table->buckets[i]; at; at = table->nodes[at].next) {
			const struct node *node = &table->nodes[at];

			visit(at, &seen);
			CHECK(node->key % BUCKETS == i && !(keys & 1ULL << node->key));
			CHECK(!memcmp(node->value, node->value + 1, sizeof(node->value) - 1));
			CHECK(node->value[0] == node->key + 1);
			keys |= 1ULL << node->key;
		}
	}
	CHECK(__builtin_popcountll(seen) == table->count);
	for (uint16_t at = table->free; at; at = table->nodes[at].next)
		visit(at, &seen);
	CHECK(__builtin_popcountll(seen) == table->used);
}

static void insert(uint16_t *link, uint16_t key)
{
	uint16_t at = table->free ?: table->used + 1;
	struct node *node = &table->nodes[at];

	SET(table->count, table->count + 1);
	if (table->free)
		SET(table->free, node->next);
	else
		SET(table->used, at);
	SET(*link, at);
	MUST(t_save(&g, node, sizeof(*node)));
	*node = (struct node){ .key = key };
	dawdle();
	memset(node->value, key + 1, sizeof(node->value));
}

static void erase(uint16_t *link)
{
	uint16_t at = *link;

	SET(*link, table->nodes[at].next);
	SET(table->nodes[at].next, table->free);
	SET(table->free, at);
	SET(table->count, table->count - 1);
}

static void toggle(uint16_t key)
{
	uint16_t *link = &table->buckets[key % BUCKETS];

	while (*link && table->nodes[*link].key != key)
		link = &table->nodes[*link].next;
	if (*link)
		erase(link);
	else
		insert(link, key);
}

static bool use_table(void)
{
	bool writes = !one_in(4);

	if (failed((writes ? t_write : t_read)(g.lock, some_timeout())))
		return false;
	check_chains();
	for (int keys = writes ? 1 + below(3) : 0; keys; keys--)
		toggle(below(KEYS));
	if (writes && one_in(4)) {
		MUST(t_downgrade(g.lock));
		check_chains();
	}
	MUST(t_unlock(g.lock));
	return true;
}

static void check_table(void)
{
	CHECK(!syncobj_rwlock_read(g.lock, FOREVER));
	check_chains();
	MUST(syncobj_rwlock_unlock(g.lock));
}

const struct scenario scenario_hash_table = { open_table, use_table, .audit = check_table,
					      .check = check_table };
