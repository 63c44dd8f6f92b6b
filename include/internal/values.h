/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Values of mapped words on which the module and the library must agree. */
#ifndef SO_VALUES_H
#define SO_VALUES_H

#include <linux/syncobj.h>

/* An event whose adopter died, or gave up. */
#define SO_ABANDONED (SYNCOBJ_WORD_SET | SYNCOBJ_WORD_DEAD)

/* The bits of &syncobj_rwlock_page.used that stand for slots. */
#define SO_ALL_SLOTS (((__u64)1 << SYNCOBJ_READER_SLOTS) - 1)

#endif /* SO_VALUES_H */
