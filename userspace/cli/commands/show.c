// SPDX-License-Identifier: MIT
/* syncobj show */
#include <inttypes.h>
#include <string.h>

#include "access/explain.h"
#include "access/map.h"
#include "base/text.h"
#include "commands.h"
#include "view/describe.h"
#include "view/table.h"

static const struct object *find_by_name(const struct snapshot *snapshot, const char *argument)
{
	const char *name = argument + (argument[0] == '/');
	const struct object *unlinked = NULL;
	size_t nr_unlinked = 0;
	struct syncobj *handle;
	int err;

	for_each_object(obj, snapshot) {
		if (is_anonymous(obj) || strcmp(obj->info.name, name) != 0)
			continue;
		if (!why_nameless(obj))
			return obj;
		unlinked = obj;
		nr_unlinked++;
	}

	/* Only opening tells a name that is missing from one that is forbidden or malformed. */
	err = syncobj_open(&handle, argument, SYNCOBJ_INSPECT) ?: -ENOENT;
	if (err != -ENOENT || !nr_unlinked)
		die_explaining(argument, err);
	if (nr_unlinked > 1)
		die(STATUS_MISSING, "%s: %zu unlinked objects had that name; %s", argument,
		    nr_unlinked, "give --id one of those in 'syncobj ls'");
	return unlinked;
}

static void put_shape(const struct syncobj_info *info)
{
	fputs(kind_name(info->kind), stdout);
	if (info->flags & SYNCOBJ_OWNED)
		printf(", permits %u", info->count);
	else if (info->kind == SYNCOBJ_KIND_MONITOR)
		printf(", conditions %u", info->count);
	else if (info->kind == SYNCOBJ_KIND_QUEUE)
		printf(", capacity %u, size %u", info->count, info->msg_size);
	for (const struct flag_name *option = shape_options; option->flag; option++) {
		if (info->flags & option->flag)
			printf(", %s", option->name);
	}
}

static void put_summary(const struct object *obj)
{
	const struct syncobj_counters *counters = &obj->state.counters;

	fputs("Name:        ", stdout);
	put_name(stdout, obj);
	printf("\nID:          %llu\nKind:        ", obj->info.id);
	put_shape(&obj->info);
	printf("\nLifetime:    %s%s%s\nOwner:       ", why_nameless(obj) ?: "",
	       why_nameless(obj) ? ", " : "",
	       obj->info.flags & SYNCOBJ_PERSIST ? "persistent" : "until its last user closes it");
	put_text(stdout, user_name(obj->info.uid));
	putchar(':');
	put_text(stdout, group_name(obj->info.gid));
	printf(", mode %03o\nState:       ", obj->info.mode);
	put_state(stdout, obj);
	printf("\nContention:  waits %llu, time waited ", counters->waits);
	put_duration(stdout, counters->wait_ns);
	printf(", wake-ups %llu, hand-offs %llu\n", counters->wakeups, counters->handoffs);
	printf("Failures:    timeouts %llu, deaths %llu, deadlocks %llu\n", counters->timeouts,
	       counters->deaths, counters->deadlocks);
}

static void put_map(const struct syncobj_map_stats *map)
{
	printf("Map:         entries %" PRIu64 ", bytes %" PRIu64 " of %" PRIu64 ", size %" PRIu64
	       "%s\n",
	       map->entries, map->bytes, map->capacity, map->size,
	       map->flags & SYNCOBJ_EVICT ? ", evict" : "");
	printf("Use:         hits %" PRIu64 ", misses %" PRIu64 ", evictions %" PRIu64 "\n",
	       map->hits, map->misses, map->evictions);
}

static void put_party(FILE *row, const struct syncobj_party *party)
{
	const char *mark = is_holder(party) ? "holder " : "";

	if (party->pid) {
		fprintf(row, "  %u\t%s%u\t", party->pid, mark, party->tid);
		put_text(row, party->comm);
	} else if (is_holder(party)) {
		fprintf(row, "  -\t%s%u\t-", mark, party->tid);
	} else {
		fputs("  -\t-\t(other PID namespace)", row);
	}
	fputc('\t', row);
	if (party->flags & SYNCOBJ_PARTY_WAITING) {
		put_duration(row, party->waited_ns);
		fputc('\t', row);
	}
	put_role(row, party);
	fputc('\n', row);
}

static void put_parties(const char *title, const char *headings,
			const struct syncobj_party *parties, size_t count, size_t total)
{
	struct table table;

	printf("%-13s%zu\n", title, total);
	if (!count)
		return;
	table_begin(&table);
	fprintf(table.rows, "  PID\tTID\tCOMMAND\t%s\n", headings);
	for (size_t i = 0; i < count; i++) {
		struct program program;

		put_party(table.rows, &parties[i]);
		if ((i + 1 < count && is_same_party(&parties[i], &parties[i + 1])) ||
		    !find_program(&parties[i], &program))
			continue;
		fputs("    ", table.rows);
		put_program(table.rows, &program, MAX_ARGUMENT_BYTES, put_text);
		fputc('\n', table.rows);
	}
	table_end(&table, 0);
}

static int show(const struct args *args)
{
	const char *id = args->given[OPT_ID];
	const struct syncobj_map_stats *map;
	struct syncobj_map_stats stats;
	struct snapshot snapshot;
	const struct object *obj;

	if (!id == !args->nr_operands)
		die_usage("give either a NAME or --id");
	take_snapshot(&snapshot);
	obj = id ? choose_by_id(&snapshot, args->value[OPT_ID]) :
		   find_by_name(&snapshot, args->operands[0]);
	map = read_map_stats(&obj->info, &stats) ? &stats : NULL;
	if (args->given[OPT_JSON]) {
		put_json_object(stdout, obj, map);
		putchar('\n');
	} else {
		put_summary(obj);
		if (map)
			put_map(map);
		put_parties("Holders:", "HOLDS", obj->holders, obj->nr_holders, obj->state.holders);
		put_parties("Waiters:", "WAITED\tFOR", obj->waiters, obj->nr_waiters,
			    obj->state.waiters);
		if (obj->nr_members)
			put_parties("Attached:", "AS", obj->members, obj->nr_members,
				    obj->nr_members);
	}
	free_snapshot(&snapshot);
	return STATUS_OK;
}

const struct command show_command = {
	.name = "show",
	.summary = "show an object's owners, waiters and counters",
	.synopsis = "(NAME | --id ID) [--json]",
	.description = "Show who holds an object and who waits for it, with their commands and for\n"
		       "how long; whether an owner died; and how contended it has been.\n",
	.example = "syncobj show backup",
	.statuses = "3 no such object; 7 past a limit",
	.options = {
		{ OPT_ID, "choose by the ID in 'syncobj ls', if it has no name" },
		{ OPT_JSON, "print one JSON object" },
	},
	.max_operands = 1,
	.run = show,
};
