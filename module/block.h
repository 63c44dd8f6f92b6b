/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_BLOCK_H
#define SO_BLOCK_H

struct so_wait;

void so_block(struct so_wait *wait);

#endif /* SO_BLOCK_H */
