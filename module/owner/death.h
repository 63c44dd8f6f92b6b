/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_DEATH_H
#define SO_DEATH_H

int so_death_init(void);
void so_death_exit(void);

#endif /* SO_DEATH_H */
