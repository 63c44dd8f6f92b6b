// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/base.h"
#include "base/text.h"
#include "table.h"

#define MAX_COLUMNS 16
#define GAP	    2
/* A wider cell shifts the rest of its own row, and leaves the other rows alone. */
#define MAX_ALIGNED 40
/* A column is left out rather than another being made narrower than this. */
#define READABLE 20

void table_begin(struct table *table)
{
	*table = (struct table){};
	table->rows = open_memstream(&table->text, &table->length);
	if (!table->rows)
		die_errno("cannot allocate");
}

static size_t cell_length(const char *cell)
{
	return strcspn(cell, "\t\n");
}

static size_t width_of(const char *text, size_t length)
{
	size_t width = SIZE_MAX;

	fit_text(text, length, &width);
	return width;
}

static void measure(const char *cell, size_t *widths, size_t widest)
{
	size_t column = 0;

	while (*cell) {
		size_t length = cell_length(cell), width = MIN(width_of(cell, length), widest);

		if (width > widths[column] && (column || cell[length] == '\t'))
			widths[column] = width;
		column = cell[length] == '\t' ? column + 1 : 0;
		cell += length + 1;
	}
}

static size_t total_width(const size_t *widths, size_t widest)
{
	size_t total = 0;

	for (size_t i = 0; i < MAX_COLUMNS; i++)
		total += widths[i] ? (total ? GAP : 0) + MIN(widths[i], widest) : 0;
	return total;
}

/* A width of 0 leaves the column out. */
static void fit_columns(size_t *widths, const int *expendable, size_t screen_width)
{
	while (expendable && *expendable >= 0 && total_width(widths, READABLE) > screen_width)
		widths[*expendable++] = 0;
	while (total_width(widths, SIZE_MAX) > screen_width) {
		size_t *widest = widths;

		for (size_t *width = widths; width < widths + MAX_COLUMNS; width++)
			widest = *width >= *widest ? width : widest;
		--*widest;
	}
}

/* Return: the columns filled. A plus sign replaces the middle, as names and PIDs differ at the end. */
static size_t put_cell(const char *cell, size_t length, size_t room)
{
	size_t whole = width_of(cell, length), head = room / 2, hidden, tail;

	if (whole <= room) {
		fwrite(cell, 1, length, stdout);
		return whole;
	}
	fwrite(cell, 1, fit_text(cell, length, &head), stdout);
	putchar('+');
	/* A wide character may straddle the cut. */
	for (size_t wanted = whole - (room - head - 1);; wanted++) {
		hidden = wanted;
		tail = fit_text(cell, length, &hidden);
		if (head + 1 + whole - hidden <= room)
			break;
	}
	fwrite(cell + tail, 1, length - tail, stdout);
	return head + 1 + whole - hidden;
}

/* Return: the next row. */
static const char *put_row(const struct table *table, const char *cell, const size_t *widths,
			   size_t screen_width)
{
	bool spans = cell[cell_length(cell)] == '\n', last = false;
	size_t used = 0, padding = 0;

	for (; !last; widths++) {
		size_t length = cell_length(cell), room = spans ? screen_width : *widths;

		if (room || !screen_width) {
			size_t filled;

			used += printf("%*s", (int)padding, "");
			filled = put_cell(cell, length, screen_width ? room : SIZE_MAX);
			used += filled;
			padding = GAP + (filled < room ? room - filled : 0);
		}
		last = cell[length] == '\n';
		cell += length + 1;
	}
	/* In the last column, erasing would take the last character with it. */
	fputs(table->erases && used < screen_width ? "\033[K\n" : "\n", stdout);
	return cell;
}

void table_end(struct table *table, size_t screen_width)
{
	size_t widths[MAX_COLUMNS] = {};

	if (fclose(table->rows))
		die_errno("cannot allocate");
	measure(table->text, widths, screen_width ?: MAX_ALIGNED);
	if (screen_width)
		fit_columns(widths, table->expendable, screen_width);
	for (const char *row = table->text; *row;)
		row = put_row(table, row, widths, screen_width);
	free(table->text);
}
