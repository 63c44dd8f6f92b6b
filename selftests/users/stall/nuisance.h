/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ways in which one user tries to hold up another.
 *
 * A nuisance has a process to itself, and never clears up. Once it has made one lap,
 * it takes no lock of the kernel's that it shares with its parent.
 */
#ifndef TEST_NUISANCE_H
#define TEST_NUISANCE_H

/* @prepare, if any, opens up to @load objects. Then @lap is called for ever. */
struct nuisance {
	void (*prepare)(unsigned int load);
	void (*lap)(void);
};

extern const struct nuisance listing, opening_the_device, creating, mapping, waiting_for_all;
extern const struct nuisance deadlocking, dying_with_claims;

/* The caller holds the first monitor. A thread holds each other, and wants the one before. */
void form_chain(unsigned int length);
/* Ask for the last monitor of the chain, and be told of the deadlock. */
void close_cycle(void);

/* Under this memory.high, the kernel can draw create_large_queue() out for many minutes. */
#define NUISANCE_MEMORY_HIGH (4 << 20)
void create_large_queue(void);

#endif /* TEST_NUISANCE_H */
