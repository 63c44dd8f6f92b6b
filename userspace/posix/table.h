/* SPDX-License-Identifier: MIT */
#ifndef POSIX_TABLE_H
#define POSIX_TABLE_H

#include <semaphore.h>
#include <stdbool.h>

#include "handle.h"

/* Each takes a mapping, of which a process may have slightly fewer by default. */
#define TABLE_SIZE 65536

struct table_entry {
	struct handle handle;
	struct table_entry *next;
	uint64_t opens;
};

#pragma GCC visibility push(hidden)

/* The program knows entry N as &table_sems[N]. Only the address is ever used. */
extern sem_t table_sems[TABLE_SIZE];
extern struct table_entry table_entries[TABLE_SIZE];

sem_t *table_open(struct handle *handle);
int table_close(sem_t *sem);

#pragma GCC visibility pop

static inline bool table_has(const sem_t *sem)
{
	return (uintptr_t)sem - (uintptr_t)table_sems < sizeof(table_sems);
}

/* Takes no lock: an entry's mapping does not change while the program has it open. */
static inline const struct handle *table_handle(const sem_t *sem)
{
	return &table_entries[sem - table_sems].handle;
}

#endif /* POSIX_TABLE_H */
