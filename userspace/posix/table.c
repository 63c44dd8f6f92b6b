// SPDX-License-Identifier: MIT
/*
 * The named semaphores that this process has open.
 *
 * They are found by object id, not by name, so a name that was unlinked and created
 * again leads to a new entry. Nothing under the lock allocates or makes a system
 * call, so it cannot deadlock with an allocator's own fork handlers.
 */
#include <pthread.h>

#include "table.h"

#define BUCKETS 1024

sem_t table_sems[TABLE_SIZE];
struct table_entry table_entries[TABLE_SIZE];

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct table_entry *buckets[BUCKETS];
static struct table_entry *free_entries;
static size_t ever_used;

/* Fork handlers that were registered before ours run while this thread has the lock. */
static __thread bool forking __attribute__((tls_model("initial-exec")));

static void lock_table(void)
{
	if (!forking)
		pthread_mutex_lock(&lock);
}

static void unlock_table(void)
{
	if (!forking)
		pthread_mutex_unlock(&lock);
}

static void before_fork(void)
{
	lock_table();
	forking = true;
}

static void after_fork(void)
{
	forking = false;
	unlock_table();
}

static void __attribute__((constructor)) hold_lock_across_fork(void)
{
	pthread_atfork(before_fork, after_fork, after_fork);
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
	*entry = (struct table_entry){ .obj = obj, .id = id };
	return entry;
}

/* Takes over @obj. Return: NULL if the table is full. */
sem_t *table_open(struct syncobj *obj, uint64_t id)
{
	struct table_entry **link, *entry;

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
		*find(entry->id) = entry->next;
		*entry = (struct table_entry){ .next = free_entries };
		free_entries = entry;
	}
	unlock_table();
	return err ?: syncobj_close(last);
}
