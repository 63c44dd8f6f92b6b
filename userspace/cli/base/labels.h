/* SPDX-License-Identifier: MIT */
/* The words for the numbers that the module reports: kinds, options, roles and users. */
#ifndef CLI_LABELS_H
#define CLI_LABELS_H

#include <stdbool.h>
#include <syncobj.h>

struct flag_name {
	uint32_t flag;
	const char *name;
};

struct role {
	const char *name, *held, *wanted;
};

/* The options of a shape. Ends with a zero. */
extern const struct flag_name shape_options[];

const char *kind_name(uint32_t kind);
const char *kind_phrase(const struct syncobj_info *info);
const struct role *find_role(uint32_t role);
/* An owner that is not a thread. Its @tid is its number, and its @pid may be 0. */
static inline bool is_holder(const struct syncobj_party *party)
{
	return party->flags & SYNCOBJ_PARTY_HOLDER;
}

/* What the party's detail counts, or NULL if nothing. */
const char *detail_name(const struct syncobj_party *party);
/* The number, if it has no name. Valid until the next call. */
const char *user_name(uint32_t uid);
const char *group_name(uint32_t gid);

#endif /* CLI_LABELS_H */
