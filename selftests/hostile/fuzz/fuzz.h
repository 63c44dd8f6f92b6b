/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FUZZ_H
#define FUZZ_H

#include <stdatomic.h>

#include "chance.h"
#include "route.h"
#include "support.h"

#define SLOTS	8
#define NAMES	4
#define IDS	16
#define MEASURE (SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE)
#define KEEPING (SYNCOBJ_LONG_MESSAGES | SYNCOBJ_GROWABLE)
#define PAGE	4096
#define WINDOW	(4 * PAGE)

#define DATA_SIZE (PAGE + 100)

/* Shared with the fuzzing processes. */
struct campaign {
	atomic_long calls;
	atomic_long successes;
	uint64_t ids[IDS]; /* to forge: of the living and the dead; first, the canaries' holder */
	bool scribbling;
	char names[NAMES][64];
};

extern struct campaign *campaign;

/*
 * The objects under test are in slots: a fixed descriptor, and a fixed window on its
 * pages. Any thread may close, replace or unmap one at any time.
 */
void slots_init(void);
int slot_fd(int slot);
void *slot_window(int slot);
uint32_t slot_kind(int slot);
bool slot_rolls_back(int slot);
void slot_fill(int slot, int fd);
void slot_disturb(int slot);
void slot_scribble(int slot);
void slot_scribble_log(int slot);
void slot_pose_as_spinner(int slot, uint32_t spinner);

/* The calling thread's buffers. What the kernel is given to write to is harmless to lose. */
void scratch_init(void);
void scratch_free(void);
/* Exactly @size bytes, up to a page, before a page that cannot be touched. */
void *scratch_tail(size_t size);
uint64_t some_address(void);

uint32_t some_number(void);
uint32_t mostly_zero(void);
int64_t some_timeout(void);
/* Count a result, which must be a success or an error that the manual knows. */
long note(long ret);

/* Pick whom the thread's next ioctls act for: itself, or a holder that other threads use too. */
void choose_owner(void);
long owner_ioctl(int fd, unsigned long cmd, uintptr_t arg);
void holders_init(int fd);
void fuzz_holders(int fd, struct syncobj_begin_args *args);

void open_at_random(int slot);
void fuzz_ioctl(void);
void fuzz_library(void);
void close_library_handle(void);

#endif /* FUZZ_H */
