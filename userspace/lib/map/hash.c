// SPDX-License-Identifier: MIT
/* SipHash-1-3, by Aumasson and Bernstein. Without the secret, nobody can choose keys that collide. */
#include <endian.h>

#include "map.h"

struct sip {
	__u64 a, b, c, d;
};

static __always_inline __u64 rotate(__u64 word, int bits)
{
	return word << bits | word >> (64 - bits);
}

static __always_inline void stir(struct sip *s)
{
	s->a += s->b;
	s->c += s->d;
	s->b = rotate(s->b, 13) ^ s->a;
	s->d = rotate(s->d, 16) ^ s->c;
	s->a = rotate(s->a, 32) + s->d;
	s->c += s->b;
	s->b = rotate(s->b, 17) ^ s->c;
	s->d = rotate(s->d, 21) ^ s->a;
	s->c = rotate(s->c, 32);
}

static __always_inline void absorb(struct sip *s, __u64 word)
{
	s->d ^= word;
	stir(s);
	s->a ^= word;
}

/* Return: the low half of the hash. */
__u32 map_hash(const __u64 secret[2], const void *bytes, size_t len)
{
	struct sip s = { secret[0] ^ 0x736f6d6570736575ULL, secret[1] ^ 0x646f72616e646f6dULL,
			 secret[0] ^ 0x6c7967656e657261ULL, secret[1] ^ 0x7465646279746573ULL };
	const unsigned char *next = bytes;
	__u64 word, last = (__u64)len << 56;

	for (; len >= sizeof(word); len -= sizeof(word), next += sizeof(word)) {
		memcpy(&word, next, sizeof(word));
		absorb(&s, le64toh(word));
	}
	while (len--)
		last |= (__u64)next[len] << 8 * len;
	absorb(&s, last);
	s.c ^= 0xff;
	stir(&s);
	stir(&s);
	stir(&s);
	return s.a ^ s.b ^ s.c ^ s.d;
}
