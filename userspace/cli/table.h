/* SPDX-License-Identifier: MIT */
/* Aligned columns. Write escaped cells to @rows, with a tab between and a newline after. */
#ifndef CLI_TABLE_H
#define CLI_TABLE_H

#include <stdio.h>

struct table {
	FILE *rows;
	char *text;
	size_t length;
};

void table_begin(struct table *table);
/* Print and free it. Unless @screen_width is 0, cut cells and lines to fit and clear the rest. */
void table_end(struct table *table, size_t screen_width);

#endif /* CLI_TABLE_H */
