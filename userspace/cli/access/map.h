/* SPDX-License-Identifier: MIT */
/* Opening and creating maps. */
#ifndef CLI_MAP_H
#define CLI_MAP_H

#include "base/base.h"

/* These two exit on a failure. A @size of 0 is the existing map's, or else the default. */
struct syncobj_map *open_map(const char *name);
void create_map(const char *name, struct syncobj_info shape, size_t size, bool evict);
/* Return: false if the object is no map, or cannot be opened by its name. It never waits. */
bool read_map_stats(const struct syncobj_info *info, struct syncobj_map_stats *stats);

#endif /* CLI_MAP_H */
