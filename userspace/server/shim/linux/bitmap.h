/* SPDX-License-Identifier: GPL-2.0 */
/* Sets of small numbers. */
#ifndef SHIM_LINUX_BITMAP_H
#define SHIM_LINUX_BITMAP_H

#include <linux/kernel.h>

#define BITS_PER_LONG		   (CHAR_BIT * sizeof(long))
#define DECLARE_BITMAP(name, bits) unsigned long name[DIV_ROUND_UP(bits, BITS_PER_LONG)]
#define bitmap_zero(map, bits)	   memset(map, 0, DIV_ROUND_UP(bits, BITS_PER_LONG) * sizeof(long))

static inline void __set_bit(unsigned int bit, unsigned long *map)
{
	map[bit / BITS_PER_LONG] |= BIT(bit % BITS_PER_LONG);
}

static inline unsigned int find_next_bit(const unsigned long *map, unsigned int bits,
					 unsigned int bit)
{
	while (bit < bits && !(map[bit / BITS_PER_LONG] & BIT(bit % BITS_PER_LONG)))
		bit++;
	return bit;
}

#define for_each_set_bit(bit, map, bits) \
	for (bit = 0; (bit = find_next_bit(map, bits, bit)) < (bits); bit++)

#endif /* SHIM_LINUX_BITMAP_H */
