// SPDX-License-Identifier: MIT
/* Options, and the order in which runs are made. */
#include <fnmatch.h>
#include <getopt.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../reports/report.h"
#include "bench.h"

#define HANG_SECONDS 120

static struct settings settings = { .pairs = 5, .objects = 50000, .duration_ns = 120 * NS_PER_MS };
static const char *json_path, *only_side = "*";
static bool count_syscalls = true, list_only;

static void usage(FILE *out)
{
	fprintf(out,
		"Usage: %s [OPTION]... [ROW]...\n\n"
		"Time syncobj and its peers in turn. A ROW is a name or a shell pattern.\n\n"
		"  -l, --list          name the rows and their sides\n"
		"  -p, --pairs N       runs of each side; default 5\n"
		"  -d, --duration MS   of each run; default 120\n"
		"  -s, --only PATTERN  run only these sides\n"
		"  -n, --no-syscalls   leave out the pass that counts system calls\n"
		"  -o, --objects N     the full load, and 25 times its waiters; default 50000\n"
		"  -j, --json FILE     write the results there too\n\n"
		"The exit status is 1 if work was done wrongly, and 0 even if a target is missed.\n",
		program_invocation_short_name);
}

static unsigned int parse_count(const char *option, long min, long max)
{
	char *end;
	long value = strtol(optarg, &end, 10);

	if (*end || value < min || value > max)
		die("--%s needs a number from %ld to %ld", option, min, max);
	return (unsigned int)value;
}

static void parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "list", no_argument, NULL, 'l' },
		{ "pairs", required_argument, NULL, 'p' },
		{ "duration", required_argument, NULL, 'd' },
		{ "only", required_argument, NULL, 's' },
		{ "no-syscalls", no_argument, NULL, 'n' },
		{ "objects", required_argument, NULL, 'o' },
		{ "json", required_argument, NULL, 'j' },
		{ "help", no_argument, NULL, 'h' },
		{},
	};
	int option;

	while ((option = getopt_long(argc, argv, "lp:d:s:no:j:h", options, NULL)) != -1) {
		switch (option) {
		case 'l':
			list_only = true;
			break;
		case 'p':
			settings.pairs = parse_count("pairs", 1, MAX_PAIRS);
			break;
		case 'd':
			settings.duration_ns = parse_count("duration", 1, 20000) * NS_PER_MS;
			break;
		case 's':
			only_side = optarg;
			break;
		case 'n':
			count_syscalls = false;
			break;
		case 'o':
			settings.objects = parse_count("objects", 250, 1000000);
			break;
		case 'j':
			json_path = optarg;
			break;
		case 'h':
			usage(stdout);
			exit(0);
		default:
			usage(stderr);
			exit(2);
		}
	}
}

static bool matches(const char *name, char *const *patterns, int count)
{
	for (int i = 0; i < count; i++) {
		if (!fnmatch(patterns[i], name, 0))
			return true;
	}
	return !count;
}

static bool is_wanted(const struct row *row, int side)
{
	const struct primitive *primitive = row->sides[side].primitive;

	return primitive && !fnmatch(only_side, primitive->name, 0);
}

static bool has_wanted_side(const struct row *row)
{
	for (int side = 0; side < MAX_SIDES; side++) {
		if (is_wanted(row, side))
			return true;
	}
	return false;
}

static size_t select_rows(struct result **results, char *const *patterns, int nr_patterns)
{
	const struct row *rows;
	size_t total = all_rows(&rows), count = 0;

	for (int i = 0; i < nr_patterns; i++) {
		size_t row = 0;

		while (row < total && !matches(rows[row].name, &patterns[i], 1))
			row++;
		if (row == total)
			die("no row matches '%s'; try --list", patterns[i]);
	}
	/* Shared memory, unlike the heap, adds nothing to the cost of a fork or of a death. */
	*results = map_shared(total * sizeof(**results));
	for (size_t i = 0; i < total; i++) {
		if (!matches(rows[i].name, patterns, nr_patterns) || !has_wanted_side(&rows[i]))
			continue;
		(*results)[count++].row = &rows[i];
	}
	if (!count)
		die("none of those rows has a side that matches '%s'", only_side);
	return count;
}

void close_primitive(struct run *run)
{
	if (run->primitive->close)
		run->primitive->close(run);
	for (int i = 0; i < MAX_PROCESSES; i++) {
		object_close(run->objects[i]);
		run->objects[i] = NULL;
	}
	sysv_remove();
}

static void confine_to_one_cpu(const cpu_set_t *allowed)
{
	cpu_set_t one;
	int cpu = 0;

	while (!CPU_ISSET(cpu, allowed))
		cpu++;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	VERIFY(!sched_setaffinity(0, sizeof(one), &one));
}

/* Return: 0, or why the primitive cannot be had. */
static int run_once(const struct row *row, int side, struct sample *sample)
{
	struct run run = {
		.row = row,
		.primitive = row->sides[side].primitive,
		.settings = settings,
		.shared = map_shared(sizeof(*run.shared)),
	};
	cpu_set_t allowed;
	int err;

	sprintf(current_run, "%s, %s: ", row->name, run.primitive->name);
	for (int i = 0; i < NR_FIGURES; i++)
		sample->of[i] = NAN;
	VERIFY(!sched_getaffinity(0, sizeof(allowed), &allowed));
	if (row->one_cpu)
		confine_to_one_cpu(&allowed);

	alarm(HANG_SECONDS);
	err = run.primitive->open ? run.primitive->open(&run) : 0;
	if (!err) {
		(row->measure ?: team_measure)(&run, sample);
		close_primitive(&run);
	}
	alarm(0);

	VERIFY(!sched_setaffinity(0, sizeof(allowed), &allowed));
	munmap(run.shared, sizeof(*run.shared));
	current_run[0] = '\0';
	return err;
}

/* The order is reversed each time, so that no side always follows another. */
static void time_row(struct result *result)
{
	for (unsigned int pair = 0; pair < settings.pairs; pair++) {
		for (int turn = 0; turn < MAX_SIDES; turn++) {
			int side = pair % 2 ? MAX_SIDES - 1 - turn : turn;
			struct outcome *outcome = &result->sides[side];

			if (!is_wanted(result->row, side) || outcome->error)
				continue;
			outcome->error = run_once(result->row, side, &outcome->samples[pair]);
			outcome->count += !outcome->error;
		}
	}
}

static void count_row(struct result *result)
{
	for (int side = 0; side < MAX_SIDES && !result->row->measure; side++) {
		struct outcome *outcome = &result->sides[side];
		struct sample sample;

		if (outcome->count && !run_once(result->row, side, &sample))
			outcome->samples[0].of[SYSCALLS] = sample.of[SYSCALLS];
	}
}

static void show_progress(const char *pass, size_t done, size_t count, const struct row *row)
{
	fprintf(stderr, "\r%s %zu/%zu %-24s%s", pass, done + 1, count, row->name,
		done + 1 == count ? "\n" : "");
}

static void count_rows(struct result *results, size_t count)
{
	int err = syscalls_begin();

	if (err) {
		fprintf(stderr, "System calls are not counted, which takes root and tracefs: %s\n",
			strerror(-err));
		return;
	}
	settings.counting = true;
	for (size_t i = 0; i < count; i++) {
		show_progress("counting system calls", i, count, results[i].row);
		count_row(&results[i]);
	}
	syscalls_end();
}

static void run_rows(struct result *results, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		show_progress("timing", i, count, results[i].row);
		time_row(&results[i]);
	}
	if (count_syscalls)
		count_rows(results, count);
	print_heading(&settings);
	for (size_t i = 0; i < count; i++)
		print_result(&results[i]);
	print_totals(results, count);
}

static bool any_computes(const struct result *results, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (results[i].row->hold_ns)
			return true;
	}
	return false;
}

static void list_row(const struct row *row)
{
	printf("%-20s %s:", row->name, row->title);
	for (int side = 0; side < MAX_SIDES; side++) {
		if (is_wanted(row, side))
			printf(" %s", row->sides[side].primitive->name);
	}
	putchar('\n');
}

/* Appending shows that the file can be written, and spares it if the run then fails. */
static FILE *open_json(const char *mode)
{
	FILE *file = fopen(json_path, mode);

	if (!file)
		die_of(json_path, -errno);
	return file;
}

int main(int argc, char **argv)
{
	struct syncobj_version version;
	struct result *results;
	size_t count;
	int err;

	parse_options(argc, argv);
	count = select_rows(&results, argv + optind, argc - optind);
	if (list_only) {
		for (size_t i = 0; i < count; i++)
			list_row(results[i].row);
		return 0;
	}
	err = objects_use_module() ? syncobj_get_version(&version) : 0;
	if (err)
		die("%s", syncobj_strerror(err));
	if (json_path)
		fclose(open_json("ae"));

	catch_fatal_signals();
	if (any_computes(results, count))
		calibrate_work();
	run_rows(results, count);
	if (json_path) {
		FILE *file = open_json("we");

		write_json(file, &settings, results, count);
		if (fclose(file))
			die_of(json_path, -errno);
	}
	return 0;
}
