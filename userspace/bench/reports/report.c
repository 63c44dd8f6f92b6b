// SPDX-License-Identifier: MIT
/* Medians, ratios and verdicts, as a table and as JSON. */
#include <gnu/libc-version.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#include "report.h"

static const char *const figure_names[NR_FIGURES] = {
	[TIME] = "ns",
	[CPU] = "cpu_ns",
	[SYSCALLS] = "syscalls",
	[SWITCHES] = "switches",
	[IMBALANCE] = "imbalance",
	[WAIT_P50] = "p50_ns",
	[WAIT_P99] = "p99_ns",
	[WAIT_WORST] = "worst_ns",
	[OPEN_TIME] = "open_ns",
	[WAKE_TIME] = "wake_ns",
	[DEATH_TIME] = "death_ns",
	[CHARGED_BYTES] = "charged_bytes",
	[SYSTEM_BYTES] = "system_bytes",
};

struct summary {
	size_t count;
	double median, min, max;
};

/* Of a side's samples or, given @base, of their ratios to its samples, pair by pair. */
static struct summary summarise(const struct outcome *side, const struct outcome *base, int figure)
{
	struct summary summary = {};
	double values[MAX_PAIRS];

	for (unsigned int i = 0; i < side->count && (!base || i < base->count); i++) {
		double value = side->samples[i].of[figure];

		if (base)
			value /= base->samples[i].of[figure];
		if (isfinite(value))
			values[summary.count++] = value;
	}
	if (summary.count) {
		summary.median = median(values, summary.count);
		summary.min = values[0];
		summary.max = values[summary.count - 1];
	}
	return summary;
}

static struct summary ratio_of(const struct result *result, int side, int figure)
{
	if (!side || !(result->row->compared & FIGURE(figure)))
		return (struct summary){};
	return summarise(&result->sides[side], &result->sides[0], figure);
}

static bool is_met(const struct row *row, int side, struct summary ratio)
{
	double target = row->sides[side].target;

	return row->at_most ? ratio.median <= target : ratio.median >= target;
}

static const char *cpu_model(void)
{
	static char line[256];
	FILE *file = fopen("/proc/cpuinfo", "re");
	const char *model = NULL;

	while (file && !model && fgets(line, sizeof(line), file)) {
		line[strcspn(line, "\n\"\\")] = '\0';
		if (!strncmp(line, "model name", strlen("model name")))
			model = strstr(line, ": ");
	}
	if (file)
		fclose(file);
	return model ? model + 2 : "unknown";
}

static const char *execution(void)
{
	const char *accel = getenv("SYNCOBJ_VM_ACCEL");

	if (accel && !strcmp(accel, "icount"))
		return "counted";
	return (accel && !strcmp(accel, "tcg")) || strstr(cpu_model(), "TCG") ? "emulated" :
										"native";
}

static int cpu_count(void)
{
	cpu_set_t cpus;

	VERIFY(!sched_getaffinity(0, sizeof(cpus), &cpus));
	return CPU_COUNT(&cpus);
}

static const char *kernel_release(void)
{
	static struct utsname name;

	uname(&name);
	return name.release;
}

void print_heading(const struct settings *settings)
{
	printf("\nEvery figure is %s, %s: Linux %s, %d CPUs, %u pairs of %lld ms.\n", execution(),
	       objects_use_module() ? "with the module" : "on the server", kernel_release(),
	       cpu_count(), settings->pairs, settings->duration_ns / NS_PER_MS);
	printf("A ratio is that side's figure over the first side's.\n\n");
	printf("%-19s %-14s %-13s %9s %6s %8s %8s %7s %-13s %s\n", "row", "side", "figure",
	       "median", "spread", "syscalls", "switches", "ratio", "(range)", "target");
}

static void print_rate(const struct outcome *side, int figure, bool wanted)
{
	struct summary rate = summarise(side, NULL, figure);

	if (wanted && rate.count)
		printf(" %8.4f", rate.median);
	else
		printf(" %8s", wanted ? "-" : "");
}

static void print_ratio(const struct result *result, int side, int figure)
{
	struct summary ratio = ratio_of(result, side, figure);
	const struct row *row = result->row;
	char range[48];

	if (!ratio.count)
		return;
	snprintf(range, sizeof(range), "(%.3g-%.3g)", ratio.min, ratio.max);
	printf(" %7.2f %-13s", ratio.median, range);
	if (row->sides[side].target)
		printf(" %s%-4g %s (%s)", row->at_most ? "<=" : ">=", row->sides[side].target,
		       is_met(row, side, ratio) ? "met" : "MISSED", execution());
}

static unsigned int shown_figures(const struct row *row)
{
	unsigned int shown = row->compared | FIGURE(CHARGED_BYTES) | FIGURE(SYSTEM_BYTES);

	return row->compared & FIGURE(WAIT_P50) ? shown | FIGURE(IMBALANCE) : shown;
}

static void print_side(const struct result *result, int side)
{
	const char *name = result->row->sides[side].primitive->name;
	const struct outcome *outcome = &result->sides[side];

	if (outcome->error)
		printf("%-19s %-14s left out: %s\n", result->row->name, name,
		       strerror(-outcome->error));
	for (int figure = 0; figure < NR_FIGURES; figure++) {
		struct summary value = summarise(outcome, NULL, figure);

		if (!value.count || !(shown_figures(result->row) & FIGURE(figure)))
			continue;
		printf("%-19s %-14s %-13s %9.*f %5.0f%%", result->row->name, name,
		       figure_names[figure], value.median < 100 ? 2 : 0, value.median,
		       value.median ? 100 * (value.max - value.min) / value.median : 0);
		print_rate(outcome, SYSCALLS, figure == TIME);
		print_rate(outcome, SWITCHES, figure == TIME);
		print_ratio(result, side, figure);
		putchar('\n');
	}
}

void print_result(const struct result *result)
{
	for (int side = 0; side < MAX_SIDES; side++) {
		if (result->row->sides[side].primitive)
			print_side(result, side);
	}
	fflush(stdout);
}

void print_totals(const struct result *results, size_t count)
{
	unsigned int met = 0, judged = 0;

	for (const struct result *result = results; result < results + count; result++) {
		for (int side = 1; side < MAX_SIDES; side++) {
			for (int figure = 0; figure < NR_FIGURES; figure++) {
				struct summary ratio = ratio_of(result, side, figure);

				if (!ratio.count || !result->row->sides[side].target)
					continue;
				judged++;
				met += is_met(result->row, side, ratio);
			}
		}
	}
	printf("\nRows verified: %zu. Targets met: %u of %u.\n", count, met, judged);
}

static void write_summary(FILE *out, struct summary summary)
{
	fprintf(out, "\"median\": %.6g, \"min\": %.6g, \"max\": %.6g", summary.median, summary.min,
		summary.max);
}

static void write_figure(FILE *out, const struct result *result, int side, int figure)
{
	struct summary ratio = ratio_of(result, side, figure);

	fprintf(out, "\n      \"%s\": {", figure_names[figure]);
	write_summary(out, summarise(&result->sides[side], NULL, figure));
	if (ratio.count) {
		fputs(", \"ratio\": {", out);
		write_summary(out, ratio);
		fputc('}', out);
	}
	if (ratio.count && result->row->sides[side].target)
		fprintf(out, ", \"target\": %g, \"met\": %s", result->row->sides[side].target,
			is_met(result->row, side, ratio) ? "true" : "false");
	fputc('}', out);
}

static void write_side(FILE *out, const struct result *result, int side)
{
	const struct outcome *outcome = &result->sides[side];
	const char *separator = "";

	fprintf(out, "\n    {\"name\": \"%s\", ", result->row->sides[side].primitive->name);
	if (outcome->error)
		fprintf(out, "\"left_out\": \"%s\", ", strerror(-outcome->error));
	fputs("\"figures\": {", out);
	for (int figure = 0; figure < NR_FIGURES; figure++) {
		if (!summarise(outcome, NULL, figure).count)
			continue;
		fputs(separator, out);
		write_figure(out, result, side, figure);
		separator = ",";
	}
	fputs("}}", out);
}

static void write_result(FILE *out, const struct result *result)
{
	const struct row *row = result->row;

	fprintf(out, "\n  {\"name\": \"%s\", \"title\": \"%s\", \"processes\": %u, ", row->name,
		row->title, row->processes);
	fprintf(out, "\"one_cpu\": %s, \"hold_ns\": %u, \"sides\": [",
		row->one_cpu ? "true" : "false", row->hold_ns);
	for (int side = 0; side < MAX_SIDES; side++) {
		if (!row->sides[side].primitive)
			continue;
		fputs(side ? "," : "", out);
		write_side(out, result, side);
	}
	fputs("]}", out);
}

void write_json(FILE *out, const struct settings *settings, const struct result *results,
		size_t count)
{
	/* In two parts, so that no scanner takes it for a second tag of this file. */
	fprintf(out, "{\"notice\": \"SPDX-License-%s: MIT\",\n", "Identifier");
	fprintf(out, " \"execution\": \"%s\", \"module\": %s,\n", execution(),
		objects_use_module() ? "true" : "false");
	fprintf(out, " \"kernel\": \"%s\", \"glibc\": \"%s\", \"cpu\": \"%s\", \"cpus\": %d,\n",
		kernel_release(), gnu_get_libc_version(), cpu_model(), cpu_count());
	fprintf(out, " \"pairs\": %u, \"duration_ms\": %lld, \"objects\": %u,\n \"rows\": [",
		settings->pairs, settings->duration_ns / NS_PER_MS, settings->objects);
	for (size_t i = 0; i < count; i++) {
		fputs(i ? "," : "", out);
		write_result(out, &results[i]);
	}
	fputs("]}\n", out);
}
