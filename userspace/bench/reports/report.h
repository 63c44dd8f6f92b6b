/* SPDX-License-Identifier: MIT */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include "../harness/bench.h"

void print_heading(const struct settings *settings);
void print_result(const struct result *result);
void print_totals(const struct result *results, size_t count);
void write_json(FILE *out, const struct settings *settings, const struct result *results,
		size_t count);

#endif /* BENCH_REPORT_H */
