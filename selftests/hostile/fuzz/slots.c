// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <unistd.h>

#include "fuzz.h"

/* Far above what open() returns, so that a closed slot stays closed. */
#define FIRST_FD 900

#define QUEUE_FIELD(field)     offsetof(struct syncobj_queue_page, field)
#define CONDITION_FIELD(field) offsetof(struct syncobj_conditions_page, field)
#define EXTENSION_FIELD(field) \
	(sizeof(struct syncobj_queue_page) + offsetof(struct syncobj_queue_extension, field))

static char *windows;
static int epoll_fd;
static atomic_uint kinds[SLOTS], shapes[SLOTS];

/* Something must be there, for the scribbler. */
static void unmap(int slot)
{
	CHECK(mmap(windows + slot * WINDOW, WINDOW, PROT_READ | PROT_WRITE,
		   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
}

/* A MAP_FIXED that is refused would leave a hole, so the object is moved into place. */
static void map(int slot)
{
	struct syncobj_info info;
	size_t size;
	void *pages;

	if (bare_ioctl(slot_fd(slot), SYNCOBJ_IOC_INFO, (uintptr_t)&info))
		return;
	kinds[slot] = info.kind;
	shapes[slot] = info.flags;
	if (info.flags & (SYNCOBJ_PRIORITIZED | SYNCOBJ_IN_PLACE | KEEPING)) {
		long bytes = bare_ioctl(slot_fd(slot), SYNCOBJ_IOC_QUEUE_MAP_SIZE, KEEPING);

		info.map_size = bytes < 0 ? 0 : bytes;
	}
	size = info.map_size < WINDOW ? info.map_size ?: PAGE : WINDOW;
	pages = one_in(16) ?
			mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, slot_fd(slot), 0) :
			bare_mmap(slot_fd(slot), size, PROT_READ | PROT_WRITE,
				  one_in(16) ? PAGE : 0);
	if (pages != MAP_FAILED)
		CHECK(mremap(pages, size, size, MREMAP_MAYMOVE | MREMAP_FIXED,
			     windows + slot * WINDOW) != MAP_FAILED);
}

void slots_init(void)
{
	windows = mmap(NULL, SLOTS * WINDOW, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
		       -1, 0);
	CHECK(windows != MAP_FAILED);
	epoll_fd = MUST(epoll_create1(0));
	for (int slot = 0; slot < SLOTS; slot++) {
		while (!kinds[slot])
			open_at_random(slot);
	}
}

int slot_fd(int slot)
{
	return FIRST_FD + slot;
}

void *slot_window(int slot)
{
	return windows + slot * WINDOW;
}

uint32_t slot_kind(int slot)
{
	return kinds[slot];
}

bool slot_rolls_back(int slot)
{
	return shapes[slot] & SYNCOBJ_ROLLBACK;
}

void slot_fill(int slot, int fd)
{
	MUST(dup2(fd, slot_fd(slot)));
	close(fd);
	map(slot);
}

static void use_msync(int slot)
{
	size_t size = (one_in(8) ? 1 + below(8) : SYNCOBJ_MSYNC_PAGES) * PAGE;
	char *pages = mmap(NULL, size, PROT_READ, MAP_SHARED, slot_fd(slot), SYNCOBJ_MSYNC_OFFSET);
	/* The long wait would slow the campaign down. */
	size_t page = below(one_in(64) ? SYNCOBJ_MSYNC_PAGES : SYNCOBJ_MSYNC_LONG_WAIT);
	int ret;

	if (pages == MAP_FAILED)
		return;
	ret = msync(pages + page * PAGE, one_in(8) ? size - page * PAGE : PAGE, MS_SYNC);
	note(ret < 0 ? -errno : ret);
	MUST(munmap(pages, size));
}

static void read_fdinfo(int slot)
{
	char text[512];
	int fd;

	snprintf(text, sizeof(text), "/proc/self/fdinfo/%d", slot_fd(slot));
	fd = open(text, O_RDONLY);
	if (fd < 0)
		return;
	CHECK(read(fd, text, sizeof(text)) > 0 || errno == ENOENT);
	close(fd);
}

void slot_disturb(int slot)
{
	static const int changes[] = { EPOLL_CTL_ADD, EPOLL_CTL_DEL, EPOLL_CTL_DEL };
	struct epoll_event event = { EPOLLIN | EPOLLOUT | (one_in(2) ? EPOLLET : 0) };
	struct pollfd fd = { slot_fd(slot), one_in(2) ? POLLIN : POLLOUT };

	switch (below(14)) {
	case 0:
		close(slot_fd(slot));
		open_at_random(slot);
		break;
	case 1:
		unmap(slot);
		break;
	case 2:
		map(slot);
		break;
	case 3:
		read_fdinfo(slot);
		break;
	case 4 ... 6:
		epoll_ctl(epoll_fd, ANY_OF(changes), slot_fd(slot), &event);
		epoll_wait(epoll_fd, &event, 1, 0);
		break;
	case 7 ... 8:
		use_msync(slot);
		break;
	default:
		poll(&fd, 1, one_in(8));
	}
}

/* Most of a page is padding, so aim at the fields. */
static size_t some_offset(uint32_t kind)
{
	static const size_t queue_fields[] = {
		QUEUE_FIELD(back.owner),      QUEUE_FIELD(back.credit),	  QUEUE_FIELD(back.cursor),
		QUEUE_FIELD(front.owner),     QUEUE_FIELD(front.credit),  QUEUE_FIELD(front.cursor),
		QUEUE_FIELD(undo.cursor),     QUEUE_FIELD(undo.slot),	  QUEUE_FIELD(undo.buffer),
		QUEUE_FIELD(claims),	      QUEUE_FIELD(shutdown),	  QUEUE_FIELD(deserted),
		EXTENSION_FIELD(undo.cursor), EXTENSION_FIELD(undo.slot), EXTENSION_FIELD(filed),
		EXTENSION_FIELD(side),
	};
	const size_t condition_fields[] = {
		CONDITION_FIELD(enabled), /* and logged */
		CONDITION_FIELD(watched[below(SYNCOBJ_WATCHED_SLOTS)]),
		CONDITION_FIELD(spinners[below(SYNCOBJ_SPINNERS)]),
		CONDITION_FIELD(spinning_on),
		CONDITION_FIELD(sleepers[below(2)]),
	};

	if (one_in(8))
		return one_in(4) ? 0 : below(WINDOW / 8) * 8;
	if (kind == SYNCOBJ_KIND_QUEUE)
		return one_in(2) ?
			       ANY_OF(queue_fields) :
			       sizeof(struct syncobj_queue_page) + below(one_in(2) ? 64 : 128) * 8;
	if (kind == SYNCOBJ_KIND_MONITOR && one_in(2))
		return ANY_OF(condition_fields);
	if (kind == SYNCOBJ_KIND_RWLOCK && one_in(2))
		return offsetof(struct syncobj_rwlock_page, slots[below(SYNCOBJ_READER_SLOTS)]) +
		       below(2) * 8;
	return sizeof(struct syncobj_page_header) + below(4) * 8;
}

static uint64_t some_word(uint64_t old)
{
	switch (below(8)) {
	case 0:
		return chance_bits();
	case 1:
		return old ^ 1ULL << below(64);
	case 2:
		return (uint64_t)some_number() << 32 | some_number() << SYNCOBJ_WORD_SHIFT;
	case 3:
		return ~0ULL;
	case 4 ... 5:
		return campaign->ids[below(IDS)] | (one_in(2) ? below(16) : 0);
	default:
		return 0;
	}
}

void slot_scribble(int slot)
{
	/* A 32-bit field may be the second half of a word, and arm64 has no unaligned atomics. */
	size_t offset = some_offset(kinds[slot]) & ~(sizeof(atomic_ullong) - 1);
	atomic_ullong *word = (void *)(windows + slot * WINDOW + offset);

	*word = some_word(*word);
	/* Take every reader's slot, so that real readers overflow. */
	if (kinds[slot] == SYNCOBJ_KIND_RWLOCK && one_in(32)) {
		struct syncobj_rwlock_page *page = (void *)(windows + slot * WINDOW);

		for (int i = 0; i < SYNCOBJ_READER_SLOTS; i++)
			page->slots[i].owner = campaign->ids[0];
	}
}

void slot_scribble_log(int slot)
{
	struct syncobj_saved *log = bare_mmap(slot_fd(slot), PAGE, PROT_READ | PROT_WRITE,
					      SYNCOBJ_LOG_OFFSET);

	if (log == MAP_FAILED)
		return;
	for (int i = 1 + below(8); i; i--)
		log[below(16)] = (struct syncobj_saved){ some_number(), some_number() };
	MUST(munmap(log, PAGE));
}

/* Put the caller's id in a spinner's word, whether or not it holds the monitor. */
void slot_pose_as_spinner(int slot, uint32_t spinner)
{
	struct syncobj_conditions_page *page = (void *)(windows + slot * WINDOW);
	uint64_t id;

	if (!bare_ioctl(slot_fd(slot), SYNCOBJ_IOC_REGISTER, (uintptr_t)&id))
		page->spinners[spinner % SYNCOBJ_SPINNERS] = id | (one_in(2) ? below(16) : 0);
}
