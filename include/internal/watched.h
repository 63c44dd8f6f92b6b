/* SPDX-License-Identifier: MIT */
/* A monitor's list of the owners that it watches; see kinds/monitor/signal.c. */
#ifndef SO_INTERNAL_WATCHED_H
#define SO_INTERNAL_WATCHED_H

/* The slot to look at after @probes others. */
static inline __u32 so_watched_slot(__u64 id, __u32 probes)
{
	return ((__u32)(id >> SYNCOBJ_WORD_SHIFT) + probes) % SYNCOBJ_WATCHED_SLOTS;
}

/* Return: the first slot for @id that holds @value, or SYNCOBJ_WATCHED_SLOTS. */
static inline __u32 so_watched_find(const struct syncobj_conditions_page *page, __u64 id,
				    __u64 value)
{
	for (__u32 i = 0; i < SYNCOBJ_WATCHED_SLOTS; i++) {
		if (READ_ONCE(page->watched[so_watched_slot(id, i)]) == value)
			return so_watched_slot(id, i);
	}
	return SYNCOBJ_WATCHED_SLOTS;
}

#endif /* SO_INTERNAL_WATCHED_H */
