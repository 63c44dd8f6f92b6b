// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "chance.h"
#include "route.h"
#include "support.h"

static __thread uint64_t state;

void chance_start(void)
{
	const char *given = getenv("SYNCOBJ_SEED");
	unsigned long long seed = (uint32_t)now_ns();
	char *end;

	if (given) {
		seed = strtoull(given, &end, 0);
		CHECK(*given && !*end);
	}
	dprintf(STDOUT_FILENO, "# SYNCOBJ_SEED=%llu\n", seed);
	chance_seed(seed);
}

void chance_seed(uint64_t seed)
{
	state = seed;
	route_seed(chance_bits());
}

/* SplitMix64, by Steele, Lea and Flood. */
uint64_t chance_bits(void)
{
	uint64_t bits = state += 0x9e3779b97f4a7c15ULL;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL;
	return bits ^ bits >> 31;
}
