/* SPDX-License-Identifier: MIT */
/*
 * Finding out whether ThreadSanitizer or a Valgrind tool is watching, and telling it
 * what it cannot see. Nothing here needs the checker to be present.
 */
#ifndef SO_ANNOTATE_H
#define SO_ANNOTATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

void __tsan_acquire(void *addr) __attribute__((weak));
void __tsan_release(void *addr) __attribute__((weak));
void __tsan_read_range(void *addr, long size) __attribute__((weak));
void __tsan_write_range(void *addr, long size) __attribute__((weak));

#if __has_include("valgrind/valgrind.h") && !defined(NVALGRIND)
#include <valgrind/helgrind.h>
#include <valgrind/memcheck.h>
/* Last, since it redefines some of Helgrind's macros as requests that both tools take. */
#include <valgrind/drd.h>

/* Each tool answers only its own requests. The profilers answer none, and see the fast paths. */
static inline bool under_memcheck(void)
{
	return VALGRIND_MAKE_MEM_DEFINED(NULL, 0);
}

static inline bool under_helgrind_or_drd(void)
{
	/* DHAT would complain of being asked. */
	if (!RUNNING_ON_VALGRIND || strstr(getenv("LD_PRELOAD") ?: "", "vgpreload_dhat"))
		return false;
	return !VALGRIND_HG_GET_ABITS(NULL, NULL, 0) || DRD_GET_DRD_THREADID;
}

/* The library's own memory, which threads share in ways that these tools cannot follow. */
static inline void annotate_unchecked(void *addr, size_t size)
{
	VALGRIND_HG_DISABLE_CHECKING(addr, size);
	ANNOTATE_BENIGN_RACE_SIZED(addr, size, "");
}

/* Another process has written these bytes. */
#define annotate_defined(addr, size) ((void)VALGRIND_MAKE_MEM_DEFINED(addr, size))

/* Helgrind would report a thread that exits with a mutex locked. */
#define annotate_not_held(mutex) VALGRIND_HG_MUTEX_UNLOCK_PRE(mutex)
#define annotate_held(mutex)	 VALGRIND_HG_MUTEX_LOCK_POST(mutex)
#else
#define annotate_defined(addr, size)			     ((void)(addr), (void)(size))
#define annotate_not_held(mutex)			     ((void)(mutex))
#define annotate_held(mutex)				     ((void)(mutex))
#define annotate_unchecked(addr, size)			     ((void)(addr), (void)(size))
#define under_memcheck()				     false
#define under_helgrind_or_drd()				     false
#define ANNOTATE_HAPPENS_BEFORE(addr)			     ((void)(addr))
#define ANNOTATE_HAPPENS_AFTER(addr)			     ((void)(addr))
#define VALGRIND_CHECK_MEM_IS_ADDRESSABLE(addr, size)	     ((addr) && (size))
#define VALGRIND_MAKE_MEM_DEFINED_IF_ADDRESSABLE(addr, size) ((addr) && (size))
#endif

static inline bool under_race_checker(void)
{
	return __tsan_acquire || under_helgrind_or_drd();
}

/*
 * A checker names a clock by an address. Every copy of the library in a process, the
 * preload's too, must choose the same one, and ThreadSanitizer accepts only the
 * program's own memory. So clocks are counted from a function of its run-time library,
 * which under Valgrind is address 0. Nothing is stored there.
 */
static inline void *clock_address(uint16_t clock)
{
	return (void *)((uintptr_t)__tsan_acquire + clock + 1);
}

/* What this thread has done happens before whatever follows a later annotate_acquire(). */
static inline void annotate_release(uint16_t clock)
{
	if (__tsan_release)
		__tsan_release(clock_address(clock));
	ANNOTATE_HAPPENS_BEFORE(clock_address(clock));
}

static inline void annotate_acquire(uint16_t clock)
{
	if (__tsan_acquire)
		__tsan_acquire(clock_address(clock));
	ANNOTATE_HAPPENS_AFTER(clock_address(clock));
}

/* The kernel will copy these bytes. They need not be defined: a message may have padding. */
static inline void annotate_read(void *addr, size_t size)
{
	if (__tsan_read_range)
		__tsan_read_range(addr, (long)size);
	(void)VALGRIND_CHECK_MEM_IS_ADDRESSABLE(addr, size);
}

/* The kernel has filled in these bytes. */
static inline void annotate_written(void *addr, size_t size)
{
	if (__tsan_write_range)
		__tsan_write_range(addr, (long)size);
	(void)VALGRIND_CHECK_MEM_IS_ADDRESSABLE(addr, size);
	(void)VALGRIND_MAKE_MEM_DEFINED_IF_ADDRESSABLE(addr, size);
}

#endif /* SO_ANNOTATE_H */
