/* SPDX-License-Identifier: MIT */
/* Cutting standard input into messages: byte for byte, or as text in any Unicode encoding. */
#ifndef CLI_INPUT_H
#define CLI_INPUT_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

struct encoding;

struct input {
	char delimiter;
	bool as_text;
	bool skips_blank;
	unsigned long long line; /* the number of the one that was read last */
	char *text;		 /* that line; the caller frees it after the last */
	char fault[160];	 /* why that line is not text, or empty */

	/* The rest is private, and starts as zeros. */
	const struct encoding *encoding;
	unsigned char bytes[BUFSIZ];
	size_t room; /* in @text */
	size_t next, end;
	bool ended;
	size_t returns;	    /* CRs since the last other character */
	size_t blank_lines; /* to give before @held */
	int32_t held;
	bool holds;
	bool blank; /* the line, so far */
	bool warned_of_text, warned_of_nul, warned_of_blank;
};

/* Return: the line's length, or more than @size if it is longer; -1 at the end of the input. */
ssize_t read_line(struct input *input, size_t size);

/* After a read or write of @fd has failed: wait for @events if that is all it takes. */
bool worth_retrying(int fd, short events);

#endif /* CLI_INPUT_H */
