/* SPDX-License-Identifier: MIT */
/* Printing a snapshot's objects, holders and waiters, in text that is safe for a terminal. */
#ifndef CLI_DESCRIBE_H
#define CLI_DESCRIBE_H

#include "labels.h"
#include "snapshot.h"

void put_duration(FILE *out, uint64_t ns);
void put_name(FILE *out, const struct object *obj);
/* Why the name does not lead to the object, if it does not. */
void put_name_mark(FILE *out, const struct object *obj);
void put_state(FILE *out, const struct object *obj);
void put_thread_id(FILE *out, const struct syncobj_party *party);
void put_thread(FILE *out, const struct syncobj_party *party);
/* The first @shown different threads of @parties, and how many of @total are left. */
void put_threads(FILE *out, const struct syncobj_party *parties, size_t count, size_t total,
		 size_t shown);
/* What a holder holds, or a waiter waits for. */
void put_role(FILE *out, const struct syncobj_party *party);

/* json.c */
void put_json_object(FILE *out, const struct object *obj);

#endif /* CLI_DESCRIBE_H */
