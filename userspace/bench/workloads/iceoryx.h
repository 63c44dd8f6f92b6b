/* SPDX-License-Identifier: MIT */
/*
 * iceoryx, in a shared object that only its own workers load: its libraries would add to
 * the cost of every other row's forks and deaths.
 */
#ifndef BENCH_ICEORYX_H
#define BENCH_ICEORYX_H

#include <stddef.h>
#include <stdint.h>

#define ICEORYX_LIBRARY "libiceoryx-peer.so"
#define ICEORYX_SYMBOL	"iceoryx_peer"

/* A process joins once, as player 0 or 1. A message is @size bytes, and begins with the ball. */
struct iceoryx_peer {
	void (*join)(unsigned int player, size_t size);
	void (*send)(uint64_t ball);
	uint64_t (*recv)(void);
};

#endif /* BENCH_ICEORYX_H */
