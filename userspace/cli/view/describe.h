/* SPDX-License-Identifier: MIT */
/* Printing a snapshot's objects, holders and waiters, in text that is safe for a terminal. */
#ifndef CLI_DESCRIBE_H
#define CLI_DESCRIBE_H

#include "base/labels.h"
#include "program.h"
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

/* Both print at most @limit bytes of the arguments, escaped by @put. */
typedef void put_fn(FILE *out, const char *bytes);
void put_arguments(FILE *out, const struct program *program, size_t limit, put_fn *put);
void put_program(FILE *out, const struct program *program, size_t limit, put_fn *put);

/* A party is listed once for each permit or claim. */
static inline bool is_same_party(const struct syncobj_party *a, const struct syncobj_party *b)
{
	return a->tid && a->tid == b->tid;
}

/* json.c. @map is NULL unless the object is a map, and its figures are wanted. */
void put_json_object(FILE *out, const struct object *obj, const struct syncobj_map_stats *map);

#endif /* CLI_DESCRIBE_H */
