/* SPDX-License-Identifier: GPL-2.0 */
/* Maps, with text for keys; and a check of their structure that shares no code with the library. */
#ifndef TEST_MAPS_H
#define TEST_MAPS_H

#include <string.h>

#include "../../userspace/lib/map/layout.h"
#include "support.h"

struct syncobj_map *new_map(unsigned int flags, size_t size);
/* Return: its size. */
size_t data_of(struct syncobj_map *map, struct map_header **header);
struct syncobj_map_stats stats_of(struct syncobj_map *map);
int set_text(struct syncobj_map *map, const char *key, const char *value);
/* A @value of NULL is for a key that is missing. */
bool has_text(struct syncobj_map *map, const char *key, const char *value);
/* Every byte is in exactly one entry or listed free block, and the counts agree. It takes no lock. */
void check_structure(struct syncobj_map *map);

#endif /* TEST_MAPS_H */
