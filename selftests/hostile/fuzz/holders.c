// SPDX-License-Identifier: GPL-2.0
/*
 * A few holders and pending waits that all threads share. Any thread may act for one,
 * end it or replace it, while others are in the middle of calls for it.
 */
#include <poll.h>
#include <unistd.h>

#include "fuzz.h"

#define HOLDERS 2
#define WAITS	4

/* Fixed, like those of the slots. */
#define HOLDER_FD 920
#define WAIT_FD	  930

static atomic_ullong plain[HOLDERS];
static __thread bool for_holder;
static __thread int chosen;

void choose_owner(void)
{
	for_holder = one_in(3);
	chosen = below(2 * HOLDERS);
}

long owner_ioctl(int fd, unsigned long cmd, uintptr_t arg)
{
	struct syncobj_for_holder_args args = { plain[chosen / 2], arg, cmd, mostly_zero(),
						mostly_zero() };

	if (!for_holder)
		return bare_ioctl(fd, cmd, arg);
	if (chosen % 2) {
		args.flags ^= SYNCOBJ_INHERITABLE;
		args.holder = one_in(64) ? fd : HOLDER_FD + chosen / 2;
	} else if (one_in(64)) {
		args.holder = campaign->ids[below(IDS)];
	}
	return bare_ioctl(fd, SYNCOBJ_IOC_FOR_HOLDER, (uintptr_t)&args);
}

static void move_to(int place, int fd)
{
	MUST(dup2(fd, place));
	close(fd);
}

static void replace_holder(int fd, int which)
{
	struct syncobj_holder_args args = { .flags = which % 2 ? SYNCOBJ_INHERITABLE : 0,
					    .reserved = { mostly_zero() } };
	long ret = note(bare_ioctl(fd, SYNCOBJ_IOC_HOLDER_OPEN, (uintptr_t)&args));
	uint64_t old;

	if (ret < 0)
		return;
	campaign->ids[1 + below(IDS - 1)] = args.id;
	if (args.flags)
		return move_to(HOLDER_FD + which / 2, ret);
	old = atomic_exchange(&plain[which / 2], args.id);
	note(bare_ioctl(fd, SYNCOBJ_IOC_HOLDER_CLOSE, (uintptr_t)&old));
}

void holders_init(int fd)
{
	for (int which = 0; which < 2 * HOLDERS; which++)
		replace_holder(fd, which);
}

/* Each wrapper in turn, and then a command that comes back to the first. */
static void nest(int fd)
{
	struct syncobj_for_holder_args outer = { plain[0], .cmd = SYNCOBJ_IOC_BY_ADDRESS };
	struct syncobj_by_address_args inner = { .arg = (uintptr_t)&outer,
						 .cmd = SYNCOBJ_IOC_FOR_HOLDER };

	outer.arg = (uintptr_t)&inner;
	CHECK(note(owner_ioctl(fd, SYNCOBJ_IOC_BY_ADDRESS, (uintptr_t)&inner)) < 0);
}

void fuzz_holders(int fd, struct syncobj_begin_args *args)
{
	struct pollfd wait = { WAIT_FD + below(WAITS), POLLIN };
	uint64_t id = campaign->ids[below(IDS)];
	long ret;

	switch (below(16)) {
	case 0 ... 3:
		replace_holder(fd, below(2 * HOLDERS));
		break;
	case 4:
		note(bare_ioctl(fd, SYNCOBJ_IOC_HOLDER_CLOSE, (uintptr_t)&id));
		note(bare_ioctl(HOLDER_FD + below(HOLDERS), SYNCOBJ_IOC_HOLDER_ADOPT,
				mostly_zero()));
		break;
	case 5:
		nest(fd);
		break;
	case 6 ... 9:
		poll(&wait, 1, one_in(4));
		note(bare_ioctl(wait.fd, SYNCOBJ_IOC_END, mostly_zero()));
		break;
	default:
		for_holder = !one_in(4);
		ret = note(owner_ioctl(fd, SYNCOBJ_IOC_BEGIN, (uintptr_t)args));
		if (ret >= 0)
			move_to(wait.fd, ret);
	}
}
