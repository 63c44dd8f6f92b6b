/* SPDX-License-Identifier: MIT */
/* Counting text as wc does in the C locale, and asking wc itself. */
#ifndef WORDCOUNT_TEXT_H
#define WORDCOUNT_TEXT_H

#include <stdbool.h>
#include <stddef.h>

struct counts {
	unsigned long long lines;
	unsigned long long words;
	unsigned long long bytes;
};

/* Call this first. Like wc_count(), it exits with a message if wc cannot be run. */
void text_init(void);
/* A word is counted where it starts, so text can be cut anywhere, given @in_word. */
struct counts text_count(const unsigned char *text, size_t length, bool in_word);
/* @in_word for the text that follows this. */
bool text_ends_in_word(const unsigned char *text, size_t length, bool in_word);
/* What wc says about a file. */
struct counts wc_count(int fd);

#endif /* WORDCOUNT_TEXT_H */
