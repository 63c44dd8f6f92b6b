// SPDX-License-Identifier: GPL-2.0
/* The bare ioctls here share no code with the library. */
#include <stdlib.h>
#include <sys/mman.h>

#include "compound.h"
#include "support.h"

/* @received is @msgs again, or NULL when sending. */
static int bare_batch(struct syncobj *q, const struct syncobj_msg *msgs,
		      struct syncobj_msg *received, size_t count, unsigned int flags,
		      int64_t timeout_ns)
{
	struct syncobj_buffer vec[SYNCOBJ_MAX_BATCH] = {};
	struct syncobj_transfer_args args = {
		.timeout.ns = timeout_ns,
		.addr = (uintptr_t)vec,
		.size = count < SYNCOBJ_MAX_BATCH ? count : SYNCOBJ_MAX_BATCH,
		.flags = flags | SYNCOBJ_TRANSFER_BATCH,
	};
	int moved;

	for (size_t i = 0; i < args.size; i++) {
		vec[i].addr = (uintptr_t)msgs[i].buf;
		vec[i].size = received ? msgs[i].size : msgs[i].len;
	}
	moved = acting_ioctl(q, received ? SYNCOBJ_IOC_QUEUE_RECV : SYNCOBJ_IOC_QUEUE_SEND,
			     (uintptr_t)&args);
	for (int i = 0; received && i < moved; i++)
		received[i].len = vec[i].length;
	return moved;
}

int t_send_batch(struct syncobj *q, const struct syncobj_msg *msgs, size_t count,
		 unsigned int flags, int64_t timeout_ns)
{
	return go_bare() ? bare_batch(q, msgs, NULL, count, flags, timeout_ns) :
			   syncobj_queue_send_batch(acting(q), msgs, count, flags, timeout_ns);
}

int t_recv_batch(struct syncobj *q, struct syncobj_msg *msgs, size_t count, unsigned int flags,
		 int64_t timeout_ns)
{
	return go_bare() ? bare_batch(q, msgs, msgs, count, flags, timeout_ns) :
			   syncobj_queue_recv_batch(acting(q), msgs, count, flags, timeout_ns);
}

static int bare_for_each(struct syncobj *q, visit_fn visit, void *arg, int64_t timeout_ns)
{
	struct syncobj_snapshot_args args;
	long bytes = 1;
	char *copy = NULL;
	int ret;

	do {
		free(copy);
		copy = malloc(bytes);
		CHECK(copy);
		args = (struct syncobj_snapshot_args){ { timeout_ns }, (uintptr_t)copy, bytes };
		bytes = acting_ioctl(q, SYNCOBJ_IOC_QUEUE_SNAPSHOT, (uintptr_t)&args);
	} while (bytes > (long)args.size);

	ret = bytes < 0 ? bytes : 0;
	for (long at = 0; at < bytes && !ret;) {
		const struct syncobj_message *msg = (void *)(copy + at);

		ret = visit(msg + 1, msg->length, arg);
		at += sizeof(*msg) + (msg->length + 7) / 8 * 8;
	}
	free(copy);
	return ret;
}

int t_for_each(struct syncobj *q, visit_fn visit, void *arg, int64_t timeout_ns)
{
	return go_bare() ? bare_for_each(q, visit, arg, timeout_ns) :
			   syncobj_queue_for_each(acting(q), visit, arg, timeout_ns);
}

/* With no @index, wait for all. */
static int bare_wait(const struct syncobj_wait_item *items, size_t count, size_t *index,
		     int64_t timeout_ns)
{
	struct syncobj_wait_entry entries[SYNCOBJ_MAX_WAIT + 1];
	struct syncobj_wait_args args = {
		.timeout.ns = timeout_ns,
		.entries = (uintptr_t)entries,
		.count = count,
		.flags = index ? 0 : SYNCOBJ_WAIT_ALL,
	};
	long ret;

	CHECK(count <= SYNCOBJ_MAX_WAIT + 1);
	for (size_t i = 0; i < count; i++)
		entries[i] = (struct syncobj_wait_entry){ fd_of(items[i].obj), items[i].mode,
							  items[i].units ?: 1, 0 };
	ret = acting_ioctl(items->obj, SYNCOBJ_IOC_WAIT, (uintptr_t)&args);
	if (ret < 0)
		return ret;
	if (index)
		*index = ret & SYNCOBJ_RESULT_INDEX;
	return ret & SYNCOBJ_RESULT_OWNER_DEAD ? -EOWNERDEAD : 0;
}

static struct syncobj_wait_item *acting_items(const struct syncobj_wait_item *items, size_t count)
{
	static __thread struct syncobj_wait_item copies[SYNCOBJ_MAX_WAIT + 1];

	CHECK(count <= SYNCOBJ_MAX_WAIT + 1);
	for (size_t i = 0; i < count; i++) {
		copies[i] = items[i];
		copies[i].obj = acting(items[i].obj);
	}
	return copies;
}

int t_wait_any(const struct syncobj_wait_item *items, size_t count, size_t *index,
	       int64_t timeout_ns)
{
	return go_bare() ? bare_wait(items, count, index, timeout_ns) :
			   syncobj_wait_any(acting_items(items, count), count, index, timeout_ns);
}

int t_wait_all(const struct syncobj_wait_item *items, size_t count, int64_t timeout_ns)
{
	return go_bare() ? bare_wait(items, count, NULL, timeout_ns) :
			   syncobj_wait_all(acting_items(items, count), count, timeout_ns);
}

static size_t count_items(const struct syncobj_wait_item *items)
{
	size_t count = 0;

	while (items[count].obj)
		count++;
	return count;
}

long job_wait_any(void *items, int64_t timeout_ns)
{
	size_t index = SYNCOBJ_MAX_WAIT;
	int err = t_wait_any(items, count_items(items), &index, timeout_ns);

	return err ?: (long)index;
}

long job_wait_all(void *items, int64_t timeout_ns)
{
	return t_wait_all(items, count_items(items), timeout_ns);
}

void peer_sleep_at(struct peer *peer, struct syncobj *obj, job_fn job, void *what, int64_t arg)
{
	uint32_t waiters = state_of(obj).waiters;

	peer_begin(peer, job, what, arg);
	AWAIT(peer_done(peer) ||
	      (state_of(obj).waiters > waiters && task_state(peer_tid(peer)) == 'S'));
	if (peer_done(peer))
		die_at(__FILE__, __LINE__, "a job that should sleep returned", peer_result(peer));
}

void *map_pages_of(struct syncobj *obj)
{
	void *pages = bare_mmap(fd_of(obj), info_of(obj).map_size, PROT_READ | PROT_WRITE, 0);

	CHECK(pages != MAP_FAILED);
	return pages;
}
