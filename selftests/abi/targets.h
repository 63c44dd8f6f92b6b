/* SPDX-License-Identifier: GPL-2.0 */
/* One descriptor of each kind, to aim bare ioctls at. */
#ifndef TEST_TARGETS_H
#define TEST_TARGETS_H

#include <fcntl.h>
#include <sys/mman.h>

#include "routed.h"

/* The kinds of descriptor. */
enum {
	DEVICE,
	SEM,
	PERMITS,
	MONITOR,
	RWLOCK,
	QUEUE,
	EVENT,
	HOLDER,
	PENDING,
	TARGETS
};

#define ON(target) (1U << (target))
#define ANYWHERE   (ON(HOLDER) - 1)
#define OBJECTS	   (ANYWHERE & ~ON(DEVICE))

static int fds[TARGETS];

static void open_targets(void)
{
	struct syncobj_holder_args holder = { .flags = SYNCOBJ_INHERITABLE };
	struct syncobj_begin_args begin = { .units = 1 };

	fds[DEVICE] = open_device();
	fds[SEM] = fd_of(new_sem(0, 1));
	fds[PERMITS] = fd_of(new_sem(SYNCOBJ_OWNED, 1));
	fds[MONITOR] = fd_of(new_monitor(0, 1));
	fds[RWLOCK] = fd_of(new_rwlock(0));
	fds[QUEUE] = fd_of(new_queue(0, 2, 8));
	fds[EVENT] = fd_of(new_event(0));
	fds[HOLDER] = MUST(bare_ioctl(fds[DEVICE], SYNCOBJ_IOC_HOLDER_OPEN, (uintptr_t)&holder));
	fds[PENDING] = MUST(bare_ioctl(fds[EVENT], SYNCOBJ_IOC_BEGIN, (uintptr_t)&begin));
}

static long call(int target, unsigned long cmd, void *arg)
{
	return bare_ioctl(fds[target], cmd, (uintptr_t)arg);
}

static uintptr_t bad_address(void)
{
	void *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	CHECK(page != MAP_FAILED);
	return (uintptr_t)page;
}

/* Return: whether setting any one bit of @mask, in any word of @field, gives EINVAL. */
static bool refuses_bits(int target, unsigned long cmd, void *args, void *field, size_t size,
			 uint32_t mask)
{
	for (size_t bit = 0; bit < 8 * size; bit++) {
		uint32_t *word = (uint32_t *)field + bit / 32, flip = mask & (1U << bit % 32);
		long ret;

		if (!flip)
			continue;
		*word ^= flip;
		ret = call(target, cmd, args);
		*word ^= flip;
		if (ret != -EINVAL)
			return false;
	}
	return true;
}

/* Each test also makes the unspoiled call, to show that nothing else was wrong with it. */
#define EXPECT_ONLY(known, target, cmd, args, field) \
	EXPECT_TRUE(refuses_bits(target, cmd, args, &(field), sizeof(field), ~(uint32_t)(known)))

#endif /* TEST_TARGETS_H */
