// SPDX-License-Identifier: MIT
/*
 * The named semaphores that this process has open.
 *
 * They are found by object id, not by name, so a name that was unlinked and created
 * again leads to a new entry.
 *
 * Holding the lock across a fork could deadlock with the program's own fork handlers.
 * So a child gets the lock free, whoever had it, and each change is made in steps
 * after any of which the table is sound. At worst the child leaks one entry.
 */
#include <pthread.h>
#include <sys/mman.h>

#include "../lib/self.h"
#include "table.h"

#define BUCKETS 1024

sem_t table_sems[TABLE_SIZE];
struct table_entry table_entries[TABLE_SIZE];

/* A page to itself, which a child finds zeroed. */
static struct {
	pthread_mutex_t lock;
} __attribute__((aligned(SO_PAGE_SIZE))) guard;

static struct table_entry *buckets[BUCKETS];
static struct table_entry *free_entries;
static size_t ever_used;

static void lock_table(void)
{
	pthread_mutex_lock(&guard.lock);
}

static void unlock_table(void)
{
	pthread_mutex_unlock(&guard.lock);
}

/* A child that another thread forks sees this one's stores up to some point. */
static void next_step(void)
{
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
}

/* Return: the link to the entry of that object, or else the end of its chain. */
static struct table_entry **find(uint64_t id)
{
	struct table_entry **link = &buckets[id % BUCKETS];

	while (*link && (*link)->id != id)
		link = &(*link)->next;
	return link;
}

static struct table_entry *new_entry(struct syncobj *obj, uint64_t id)
{
	struct table_entry *entry = free_entries;

	if (entry)
		free_entries = entry->next;
	else if (ever_used < TABLE_SIZE)
		entry = &table_entries[ever_used++];
	else
		return NULL;
	next_step();
	*entry = (struct table_entry){ .obj = obj, .id = id };
	next_step();
	return entry;
}

/* Takes over @obj. Return: NULL if the table is full. */
sem_t *table_open(struct syncobj *obj, uint64_t id)
{
	struct table_entry **link, *entry;

	/* Not in a constructor, since another library's may open a semaphore earlier. */
	madvise(&guard, sizeof(guard), MADV_WIPEONFORK);
	lock_table();
	link = find(id);
	if (!*link)
		*link = new_entry(obj, id);
	entry = *link;
	if (entry)
		entry->opens++;
	unlock_table();

	if (!entry || entry->obj != obj)
		syncobj_close(obj);
	return entry ? &table_sems[entry - table_entries] : NULL;
}

int table_close(sem_t *sem)
{
	struct table_entry *entry = &table_entries[sem - table_sems];
	struct syncobj *last = NULL;
	int err = 0;

	lock_table();
	if (!entry->opens) {
		err = -EINVAL;
	} else if (!--entry->opens) {
		last = entry->obj;
		next_step();
		*find(entry->id) = entry->next;
		next_step();
		*entry = (struct table_entry){ .next = free_entries };
		next_step();
		free_entries = entry;
	}
	unlock_table();
	return err ?: syncobj_close(last);
}
