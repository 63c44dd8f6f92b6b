/* SPDX-License-Identifier: GPL-2.0 */
/* Randomness, and a keyed hash. */
#ifndef SHIM_LINUX_SIPHASH_H
#define SHIM_LINUX_SIPHASH_H

#include <linux/kernel.h>

typedef struct {
	u64 key[2];
} siphash_key_t;

u64 siphash_1u64(u64 value, const siphash_key_t *key);
void get_random_bytes(void *bytes, size_t size);

#endif /* SHIM_LINUX_SIPHASH_H */
