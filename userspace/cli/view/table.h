/* SPDX-License-Identifier: MIT */
/*
 * Aligned columns. Write escaped cells to @rows, with a tab between and a newline after. A row
 * of one cell spans the table.
 */
#ifndef CLI_TABLE_H
#define CLI_TABLE_H

#include <stdbool.h>
#include <stdio.h>

struct table {
	FILE *rows;
	char *text;
	size_t length;
	/* The caller may set these after table_begin(). */
	const int
		*expendable; /* the columns to leave out for lack of room, in order; ends with -1 */
	bool erases;	     /* the rest of each line of the screen */
};

void table_begin(struct table *table);
/* Print and free it. Unless @screen_width is 0, leave out columns and shorten cells to fit. */
void table_end(struct table *table, size_t screen_width);

#endif /* CLI_TABLE_H */
