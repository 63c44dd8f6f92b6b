/* SPDX-License-Identifier: GPL-2.0 */
/* Seeded choices. Each thread has its own sequence. */
#ifndef TEST_CHANCE_H
#define TEST_CHANCE_H

#include <stdbool.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof(*(array)))
#define ANY_OF(array)	((array)[below(COUNT_OF(array))])

/* Seed the caller from SYNCOBJ_SEED, or else at random, and print the seed. */
void chance_start(void);
/* Also seeds the choices of the mixed route. */
void chance_seed(uint64_t seed);
uint64_t chance_bits(void);

static inline uint32_t below(uint32_t limit)
{
	return (uint32_t)chance_bits() % limit;
}

static inline bool one_in(uint32_t n)
{
	return !below(n);
}

#endif /* TEST_CHANCE_H */
