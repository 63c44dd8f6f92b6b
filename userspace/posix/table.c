// SPDX-License-Identifier: MIT
/*
 * The named semaphores that this process has open.
 *
 * They are found by object id, not by name, so a name that was unlinked and created
 * again leads to a new entry.
 *
 * Another thread may fork at any moment, so each change is made in steps after any of
 * which the table is sound. An entry is linked after its mapping is made and unlinked
 * before it is removed. At worst the child leaks one entry.
 */
#include "table.h"
#include "lock.h"

#define BUCKETS 1024

sem_t table_sems[TABLE_SIZE];
struct table_entry table_entries[TABLE_SIZE];

static struct table_entry *buckets[BUCKETS];
static struct table_entry *free_entries;
static size_t ever_used;

/* A child that another thread forks sees this one's stores up to some point. */
static void next_step(void)
{
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
}

/* Return: the link to the entry of that object, or else the end of its chain. */
static struct table_entry **find(uint64_t id)
{
	struct table_entry **link = &buckets[id % BUCKETS];

	while (*link && (*link)->handle.id != id)
		link = &(*link)->next;
	return link;
}

static struct table_entry *new_entry(const struct handle *handle)
{
	struct table_entry *entry = free_entries;

	if (entry)
		free_entries = entry->next;
	else if (ever_used < TABLE_SIZE)
		entry = &table_entries[ever_used++];
	else
		return NULL;
	next_step();
	*entry = (struct table_entry){ .handle = *handle };
	next_step();
	return entry;
}

/* Takes over @handle. Return: NULL if the table is full. */
sem_t *table_open(struct handle *handle)
{
	struct table_entry **link, *entry;
	bool known;

	lock_process();
	link = find(handle->id);
	known = *link;
	if (known)
		handle_mend(&(*link)->handle, handle);
	else
		*link = new_entry(handle);
	entry = *link;
	if (entry)
		entry->opens++;
	unlock_process();

	if (known || !entry)
		handle_close(handle);
	return entry ? &table_sems[entry - table_entries] : NULL;
}

int table_close(sem_t *sem)
{
	struct table_entry *entry = &table_entries[sem - table_sems];
	struct handle last = {};
	int err = 0;

	lock_process();
	if (!entry->opens) {
		err = -EINVAL;
	} else if (!--entry->opens) {
		last = entry->handle;
		next_step();
		*find(last.id) = entry->next;
		next_step();
		*entry = (struct table_entry){ .next = free_entries };
		next_step();
		free_entries = entry;
	}
	unlock_process();
	handle_close(&last);
	return err;
}
