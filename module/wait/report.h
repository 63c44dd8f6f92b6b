/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_REPORT_H
#define SO_REPORT_H

#include "waitable.h"

/**
 * struct so_report - the state of an object, being collected under its lock
 * @state: zeroed by the caller
 * @parties: zeroed by the caller
 * @max_parties: its length; the counts in @state go on past it
 * @nr_parties: entries filled
 */
struct so_report {
	struct syncobj_state *state;
	struct syncobj_party *parties;
	u32 max_parties;
	u32 nr_parties;
};

void so_report(struct so_object *obj, struct so_report *report);

/* For &so_kind.report. */
bool so_report_owner(struct so_report *report, u64 id, u32 role, u32 detail);
void so_report_process(struct so_report *report, struct pid *tgid, u32 role);
u32 so_report_line(struct so_report *report, struct so_line *line);

#endif /* SO_REPORT_H */
