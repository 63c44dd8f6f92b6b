// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "cli.h"
#include "table.h"
#include "text.h"

#define MAX_COLUMNS 16
#define GAP	    2
/* A wider cell shifts the rest of its own row, and leaves the other rows alone. */
#define MAX_ALIGNED 40

void table_begin(struct table *table)
{
	table->rows = open_memstream(&table->text, &table->length);
	if (!table->rows)
		die_errno("cannot allocate");
}

static size_t cell_length(const char *cell)
{
	return strcspn(cell, "\t\n");
}

static void measure(const char *cell, size_t *widths, size_t widest)
{
	size_t column = 0;

	while (*cell) {
		size_t length = cell_length(cell), width = widest;

		fit_text(cell, length, &width);
		if (width > widths[column])
			widths[column] = width;
		column = cell[length] == '\t' ? column + 1 : 0;
		cell += length + 1;
	}
}

/* Return: the columns filled. A cell that is cut ends in a plus sign. */
static size_t put_cell(const char *cell, size_t length, size_t room)
{
	size_t width = room;
	bool cut = fit_text(cell, length, &width) < length && room;

	width = room - cut;
	fwrite(cell, 1, fit_text(cell, length, &width), stdout);
	if (cut)
		putchar('+');
	return width + cut;
}

/* Return: the next row. */
static const char *put_row(const char *cell, const size_t *widths, size_t screen_width)
{
	size_t room = screen_width ?: SIZE_MAX;

	for (;; widths++) {
		size_t length = cell_length(cell), filled, padding;
		bool last = cell[length] == '\n';

		filled = put_cell(cell, length,
				  screen_width && !last && *widths < room ? *widths : room);
		room -= filled;
		cell += length + 1;
		if (last)
			break;
		padding = GAP + (filled < *widths ? *widths - filled : 0);
		for (; padding && room; padding--, room--)
			putchar(' ');
	}
	/* In the last column, erasing would take the last character with it. */
	fputs(screen_width && room ? "\033[K\n" : "\n", stdout);
	return cell;
}

void table_end(struct table *table, size_t screen_width)
{
	size_t widths[MAX_COLUMNS] = {};

	if (fclose(table->rows))
		die_errno("cannot allocate");
	measure(table->text, widths, screen_width ? screen_width / 4 + 1 : MAX_ALIGNED);
	for (const char *row = table->text; *row;)
		row = put_row(row, widths, screen_width);
	free(table->text);
}
