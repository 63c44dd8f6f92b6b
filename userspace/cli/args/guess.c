// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "guess.h"

#define MAX_WORD 32

/* The letters to add, drop, change or swap with their neighbour, to turn @a into @b. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
	size_t edits[MAX_WORD + 1][MAX_WORD + 1];

	for (size_t i = 0; i <= a_length; i++) {
		for (size_t j = 0; j <= b_length; j++) {
			size_t least = i + j;

			if (i && j) {
				least = MIN(edits[i - 1][j], edits[i][j - 1]) + 1;
				least = MIN(least,
					    edits[i - 1][j - 1] +
						    (tolower((unsigned char)a[i - 1]) != b[j - 1]));
			}
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				least = MIN(least, edits[i - 2][j - 2] + 1);
			edits[i][j] = least;
		}
	}
	return edits[a_length][b_length];
}

/* Dashes do not count, so that "-json" and "--help" find "--json" and "help". */
static void compare(struct guess *guess, const char *spelling, const char *meaning)
{
	size_t dashes = MIN(strspn(guess->typed, "-"), guess->length);
	size_t length = guess->length - dashes, distance;
	const char *typed = guess->typed + dashes;

	spelling += strspn(spelling, "-");
	if (!length || length > MAX_WORD || strlen(spelling) > MAX_WORD)
		return;
	distance = edit_distance(typed, length, spelling, strlen(spelling));
	if (distance && !strncmp(typed, spelling, length))
		distance = 1;
	else if (distance > (length + 1) / 3)
		return;
	if (!guess->best || distance < guess->distance) {
		guess->best = meaning;
		guess->distance = distance;
	}
}

void consider(struct guess *guess, const char *word)
{
	compare(guess, word, word);
}

void consider_synonyms(struct guess *guess, const struct synonym *synonyms)
{
	for (; synonyms->spelling; synonyms++)
		compare(guess, synonyms->spelling, synonyms->meaning);
}

const char *suggestion(const struct guess *guess)
{
	static char text[MAX_WORD + 32];

	if (!guess->best)
		return "";
	snprintf(text, sizeof(text), "; did you mean '%s'?", guess->best);
	return text;
}
