/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SO_HOLDER_H
#define SO_HOLDER_H

#include "owner.h"

struct so_holder *so_holder_open(bool inheritable);
struct so_holder *so_holder_get_plain(u64 id);
void so_holder_adopt(struct so_holder *holder);
bool so_holder_close(struct so_holder *holder);
void so_process_die(void);
void so_process_announce_death(void);

#endif /* SO_HOLDER_H */
