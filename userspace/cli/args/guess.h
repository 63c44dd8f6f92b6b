/* SPDX-License-Identifier: MIT */
/* Guessing which word a user meant. */
#ifndef CLI_GUESS_H
#define CLI_GUESS_H

#include <stddef.h>

struct guess {
	const char *typed;
	size_t length;
	const char *best;
	size_t distance;
};

/* What people call a thing, and what it is called here. A list of them ends with NULL. */
struct synonym {
	const char *spelling, *meaning;
};

void consider(struct guess *guess, const char *word);
void consider_synonyms(struct guess *guess, const struct synonym *synonyms);
/* Return: the end of a message; empty if nothing came close. Valid until the next call. */
const char *suggestion(const struct guess *guess);

#endif /* CLI_GUESS_H */
