// SPDX-License-Identifier: MIT
/* Waiting for any or all of several objects. Taking all at once needs the kernel. */
#include "audit.h"
#include "self.h"
#include "wait.h"

#include "internal/count.h"

static __u32 units_of(const struct syncobj_wait_item *item)
{
	return item->units ?: 1;
}

/* Whether the item is valid, and the mapping can tell if it is ready. */
static bool has_fast_path(const struct syncobj_wait_item *item)
{
	const struct syncobj *obj = item->obj;

	if (obj->count)
		return item->mode == SYNCOBJ_TAKE && item->units <= SYNCOBJ_MAX_VALUE;
	if (units_of(item) != 1)
		return false;
	if (obj->rwlock || obj->ring.page)
		return item->mode == SYNCOBJ_READ || item->mode == SYNCOBJ_WRITE;
	return item->mode == SYNCOBJ_TAKE && (obj->permits || obj->monitor || obj->event);
}

static int attempt(const struct syncobj_wait_item *item)
{
	struct syncobj *obj = item->obj;
	__u64 id;

	if (obj->count)
		return so_sem_attempt(obj, units_of(item));
	if (obj->event)
		return so_event_attempt(obj);
	if (obj->ring.page)
		return so_queue_attempt(obj, item->mode);
	id = so_owner(obj);
	if (!id)
		return -EAGAIN;
	if (obj->rwlock)
		return so_rwlock_attempt(obj, item->mode, id);
	return obj->monitor ? so_monitor_attempt(obj, id) : so_permit_attempt(obj, id);
}

static bool is_free_but_routed(const __u64 *word)
{
	__u64 value = READ_ONCE(*word);

	return !(value & SYNCOBJ_WORD_OWNER) && (value & SYNCOBJ_WORD_ROUTED);
}

static bool has_units_but_is_shut(const struct syncobj_wait_item *item)
{
	__u64 value = READ_ONCE(*item->obj->count);

	return value >= so_count_word(units_of(item)) && (value & SYNCOBJ_WORD_SHUT);
}

/* An attempt has failed. If the item may be ready all the same, later ones could starve it. */
static bool wants_kernel(const struct syncobj_wait_item *item)
{
	struct syncobj *obj = item->obj;

	if (obj->count)
		return has_units_but_is_shut(item);
	if (obj->event)
		return so_event_wants_kernel(obj);
	if (obj->ring.page)
		return READ_ONCE(obj->ring.page->shutdown) || READ_ONCE(obj->ring.page->deserted) ||
		       READ_ONCE(obj->map->recheck);
	/* This covers a reader for whom there was no slot. */
	if (obj->rwlock && item->mode == SYNCOBJ_READ)
		return !(READ_ONCE(obj->rwlock->writer) & SYNCOBJ_WORD_OWNER);
	if (obj->rwlock)
		return is_free_but_routed(&obj->rwlock->writer);
	if (obj->monitor)
		return is_free_but_routed(&obj->monitor->owner);
	for (__u32 permit = 0; permit < obj->shape_count; permit++) {
		if (is_free_but_routed(&obj->permits[permit]))
			return true;
	}
	return false;
}

/* One call to the kernel does for every adopter. */
static void note_adopters_checked(const struct syncobj_wait_item *items, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (items[i].obj->event)
			so_event_wants_kernel(items[i].obj);
	}
}

/* Return: as the ioctl would, or -EAGAIN to make it. */
static long attempt_any(const struct syncobj_wait_item *items, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (!has_fast_path(&items[i]))
			return -EAGAIN;
	}
	for (size_t i = 0; i < count; i++) {
		int ret = attempt(&items[i]);

		if (ret != -EAGAIN)
			return ret < 0 ? ret : (ret & SYNCOBJ_RESULT_OWNER_DEAD) | (long)i;
		if (wants_kernel(&items[i])) {
			note_adopters_checked(items + i + 1, count - i - 1);
			break;
		}
	}
	return -EAGAIN;
}

static bool has_owner(const struct syncobj *obj)
{
	return obj->kind == SYNCOBJ_KIND_MONITOR || obj->kind == SYNCOBJ_KIND_RWLOCK ||
	       (obj->flags & SYNCOBJ_OWNED);
}

/* Return: the handle that says whom the wait acts for, or NULL if the locks disagree. */
static struct syncobj *leading_handle(const struct syncobj_wait_item *items, size_t count)
{
	struct syncobj *leader = NULL;

	for (size_t i = 0; i < count; i++) {
		if (!has_owner(items[i].obj))
			continue;
		leader = leader ?: items[i].obj;
		if (leader->holder != items[i].obj->holder)
			return NULL;
	}
	return leader ?: items->obj;
}

static long wait_in_kernel(const struct syncobj_wait_item *items, size_t count, __u32 flags,
			   struct syncobj_timeout timeout)
{
	struct syncobj_wait_entry entries[SYNCOBJ_MAX_WAIT];
	struct syncobj_wait_args args = { timeout, (uintptr_t)entries, count, flags, 0 };
	long ret;

	for (size_t i = 0; i < count; i++)
		entries[i] = (struct syncobj_wait_entry){ items[i].obj->fd, items[i].mode,
							  units_of(&items[i]), 0 };
	so_apply_policy(items->obj, &args.timeout);
	ret = so_call(leading_handle(items, count), SYNCOBJ_IOC_WAIT, (uintptr_t)&args);
	for (size_t i = 0; ret >= 0 && i < count; i++) {
		if (items[i].obj->audit && (flags || i == (size_t)(ret & SYNCOBJ_RESULT_INDEX)))
			so_audit_acquired(items[i].obj, items[i].mode);
	}
	return ret;
}

static int check_items(const struct syncobj_wait_item *items, size_t count,
		       const struct syncobj_timeout *timeout)
{
	if (!items || !count || !so_timeout_valid(timeout))
		return -EINVAL;
	if (count > SYNCOBJ_MAX_WAIT)
		return -E2BIG;
	for (size_t i = 0; i < count; i++) {
		if (!items[i].obj || items[i].mode > SYNCOBJ_WRITE)
			return -EINVAL;
		if (items[i].obj->backend != items->obj->backend)
			return -EXDEV;
	}
	return leading_handle(items, count) ? 0 : -EINVAL;
}

static int wait_any(const struct syncobj_wait_item *items, size_t count, size_t *index,
		    struct syncobj_timeout timeout)
{
	long ret = index ? check_items(items, count, &timeout) : -EINVAL;

	if (ret)
		return (int)ret;
	ret = attempt_any(items, count);
	if (ret == -EAGAIN)
		ret = wait_in_kernel(items, count, 0, timeout);
	if (ret >= 0)
		*index = ret & SYNCOBJ_RESULT_INDEX;
	return so_status(ret);
}

static int wait_all(const struct syncobj_wait_item *items, size_t count,
		    struct syncobj_timeout timeout)
{
	return check_items(items, count, &timeout) ?:
		       so_status(wait_in_kernel(items, count, SYNCOBJ_WAIT_ALL, timeout));
}

int syncobj_wait_any(const struct syncobj_wait_item *items, size_t count, size_t *index,
		     int64_t timeout_ns)
{
	return wait_any(items, count, index, so_in(timeout_ns));
}

int syncobj_wait_any_until(const struct syncobj_wait_item *items, size_t count, size_t *index,
			   clockid_t clock, int64_t deadline_ns)
{
	return wait_any(items, count, index, so_at(clock, deadline_ns));
}

int syncobj_wait_all(const struct syncobj_wait_item *items, size_t count, int64_t timeout_ns)
{
	return wait_all(items, count, so_in(timeout_ns));
}

int syncobj_wait_all_until(const struct syncobj_wait_item *items, size_t count, clockid_t clock,
			   int64_t deadline_ns)
{
	return wait_all(items, count, so_at(clock, deadline_ns));
}

int syncobj_wait_begin(const struct syncobj_wait_item *item)
{
	struct syncobj_begin_args args;

	if (!item || !item->obj || item->mode > SYNCOBJ_WRITE)
		return -EINVAL;
	if (!(item->obj->features & SYNCOBJ_FEATURE_HOLDERS))
		return -EOPNOTSUPP;
	args = (struct syncobj_begin_args){ item->mode, units_of(item), 0 };
	return (int)so_call(item->obj, SYNCOBJ_IOC_BEGIN, (uintptr_t)&args);
}

int syncobj_wait_end(int fd, uint32_t *permit)
{
	long ret = so_ioctl(fd, SYNCOBJ_IOC_END, 0);

	if (ret == -ENOTTY || ret == -EBADF)
		return -EBADF;
	so_audit_wait_ended(fd, ret >= 0);
	so_close_fd(fd);
	if (ret >= 0 && permit)
		*permit = ret & SYNCOBJ_RESULT_INDEX;
	return so_status(ret);
}
