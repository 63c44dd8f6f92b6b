/* SPDX-License-Identifier: MIT */
/* The objects that the workloads use: the module's, or a server's. */
#ifndef BENCH_OBJECTS_H
#define BENCH_OBJECTS_H

#include <stdbool.h>
#include <syncobj.h>

struct shape {
	uint32_t kind, flags, count, msg_size;
};

bool objects_use_module(void);
/* Of an anonymous object. Returns 0 or a negative errno. */
int object_open(struct syncobj **obj, struct shape shape);
void object_close(struct syncobj *obj);
/* Give a lock its data. Returns 0 or a negative errno. */
int object_data(struct syncobj *lock, void **data, uint32_t size);
/* A plain holder, which lasts as long as the process. Returns 0 or a negative errno. */
int object_holder(struct syncobj_holder **holder);

#endif /* BENCH_OBJECTS_H */
