// SPDX-License-Identifier: GPL-2.0
/* What the kernel has in lib/: sorting, hashing and randomness. */
#include <linux/siphash.h>
#include <linux/sort.h>
#include <stdlib.h>
#include <sys/random.h>

/* Shell's sort, with Knuth's gaps. Elements move only by @exchange. */
void sort_r(void *base, size_t count, size_t size,
	    int (*compare)(const void *a, const void *b, const void *arg),
	    void (*exchange)(void *a, void *b, int size, const void *arg), const void *arg)
{
	size_t gap = 1;

	while (gap < count / 3)
		gap = 3 * gap + 1;
	for (; gap; gap /= 3) {
		for (size_t next = gap; next < count; next++) {
			for (size_t at = next; at >= gap; at -= gap) {
				void *earlier = base + (at - gap) * size, *later = base + at * size;

				if (compare(earlier, later, arg) <= 0)
					break;
				exchange(earlier, later, size, arg);
			}
		}
	}
}

static u64 rotate(u64 value, int bits)
{
	return value << bits | value >> (64 - bits);
}

static void half_round(u64 *a, u64 *b, u64 *c, u64 *d, int b_bits, int d_bits)
{
	*a += *b;
	*c += *d;
	*b = rotate(*b, b_bits) ^ *a;
	*d = rotate(*d, d_bits) ^ *c;
	*a = rotate(*a, 32);
}

static void sip_rounds(u64 *v, int rounds)
{
	while (rounds--) {
		half_round(&v[0], &v[1], &v[2], &v[3], 13, 16);
		half_round(&v[2], &v[1], &v[0], &v[3], 17, 21);
	}
}

/* SipHash-2-4 (Aumasson and Bernstein) of eight bytes. */
u64 siphash_1u64(u64 value, const siphash_key_t *key)
{
	const u64 blocks[] = { value, (u64)sizeof(value) << 56 };
	u64 v[] = { key->key[0] ^ 0x736f6d6570736575ULL, key->key[1] ^ 0x646f72616e646f6dULL,
		    key->key[0] ^ 0x6c7967656e657261ULL, key->key[1] ^ 0x7465646279746573ULL };

	for (size_t i = 0; i < ARRAY_SIZE(blocks); i++) {
		v[3] ^= blocks[i];
		sip_rounds(v, 2);
		v[0] ^= blocks[i];
	}
	v[2] ^= 0xff;
	sip_rounds(v, 4);
	return v[0] ^ v[1] ^ v[2] ^ v[3];
}

/* A request this small is never cut short. */
void get_random_bytes(void *bytes, size_t size)
{
	if (getrandom(bytes, size, 0) != (ssize_t)size)
		abort();
}
