/* SPDX-License-Identifier: MIT */
/* The rules of an undo log, which is counted in elements; see struct syncobj_saved. */
#ifndef SO_INTERNAL_LOG_H
#define SO_INTERNAL_LOG_H

#define SO_LOG_UNIT sizeof(struct syncobj_saved)

/* The elements that a save takes. @length is at most SYNCOBJ_MAX_DATA. */
static inline __u32 so_log_cost(__u32 length)
{
	return (length + SO_LOG_UNIT - 1) / SO_LOG_UNIT + 1;
}

static inline bool so_log_has_room(__u32 logged, __u32 length, __u32 capacity)
{
	return (__u64)logged + so_log_cost(length) <= capacity;
}

static inline bool so_within(__u64 offset, __u64 length, __u32 size)
{
	return offset <= size && length <= size - offset;
}

/**
 * so_log_pop() - take the newest entry off a log
 * @logged: the elements in use; on success, lowered to where the entry's bytes begin
 * @last: the last of those elements
 * @size: of the data
 * @entry: set to a copy of @last
 *
 * Return: false if the log is damaged.
 */
static inline bool so_log_pop(__u32 *logged, const struct syncobj_saved *last, __u32 size,
			      struct syncobj_saved *entry)
{
	entry->offset = READ_ONCE(last->offset);
	entry->length = READ_ONCE(last->length);
	if (!entry->length || !so_within(entry->offset, entry->length, size) ||
	    so_log_cost(entry->length) > *logged)
		return false;
	*logged -= so_log_cost(entry->length);
	return true;
}

#endif /* SO_INTERNAL_LOG_H */
