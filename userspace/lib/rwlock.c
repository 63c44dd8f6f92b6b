// SPDX-License-Identifier: MIT
/*
 * Reader-writer locks. A reader takes a slot and then looks at the writer's word;
 * a writer takes that word and then looks at the slots. All four accesses are
 * sequentially consistent, so at least one sees the other, and backs out.
 *
 * A thread may end up in two slots of one lock. That is harmless: each unlock
 * gives up one hold, wherever it is.
 */
#include "internal/values.h"
#include "self.h"
#include "wait.h"

static __always_inline __u64 load_ordered(const __u64 *word)
{
	return __atomic_load_n(word, __ATOMIC_SEQ_CST);
}

static __always_inline int entry_result(const struct syncobj_rwlock_page *page)
{
	return unlikely(READ_ONCE(page->owner_dead)) ? SYNCOBJ_RESULT_OWNER_DEAD : 0;
}

static __always_inline int release_word(const struct syncobj *rw, __u64 *word, __u64 id)
{
	return likely(so_cas(word, id, 0)) ? 0 : (int)so_call(rw, SYNCOBJ_IOC_RWLOCK_UNLOCK, 0);
}

static __always_inline bool holds(const __u64 *word, __u64 id)
{
	return (READ_ONCE(*word) & SYNCOBJ_WORD_OWNER) == id;
}

static struct syncobj_reader_slot *find_own_slot(struct syncobj_rwlock_page *page, __u64 id)
{
	for (__u64 used = READ_ONCE(page->used) & SO_ALL_SLOTS; used; used &= used - 1) {
		struct syncobj_reader_slot *slot = &page->slots[__builtin_ctzll(used)];

		if (holds(&slot->owner, id))
			return slot;
	}
	return NULL;
}

static __always_inline bool take_slot(struct syncobj_rwlock_page *page, __u32 index, __u64 id)
{
	__u64 bit = (__u64)1 << index;

	/* A writer looks only at the slots marked, so the mark must come first. */
	if (unlikely(!(load_ordered(&page->used) & bit)))
		__atomic_fetch_or(&page->used, bit, __ATOMIC_SEQ_CST);
	return so_cas(&page->slots[index].owner, 0, id);
}

/* A thread that finds its slot taken moves, so that two do not keep meeting. */
static struct syncobj_reader_slot *take_any_slot(struct syncobj_rwlock_page *page, __u64 id)
{
	for (__u32 i = 0; i < SYNCOBJ_READER_SLOTS; i++) {
		__u32 index = (so_self.slot + i) % SYNCOBJ_READER_SLOTS;

		if (!READ_ONCE(page->slots[index].owner) && take_slot(page, index, id)) {
			so_self.slot = index;
			return &page->slots[index];
		}
	}
	return NULL;
}

static __always_inline int confirm_read(struct syncobj *rw, struct syncobj_reader_slot *slot,
					__u64 id)
{
	if (likely(!load_ordered(&rw->rwlock->writer)))
		return entry_result(rw->rwlock);
	release_word(rw, &slot->owner, id);
	return -EAGAIN;
}

static int attempt_new_read(struct syncobj *rw, __u64 id)
{
	struct syncobj_reader_slot *slot;

	if (READ_ONCE(rw->rwlock->writer))
		return -EAGAIN;
	slot = take_any_slot(rw->rwlock, id);
	return slot ? confirm_read(rw, slot, id) : -EAGAIN;
}

static int attempt_read(struct syncobj *rw, __u64 id)
{
	struct syncobj_rwlock_page *page = rw->rwlock;
	struct syncobj_reader_slot *slot = &page->slots[so_self.slot];
	__u32 nesting;

	if (!holds(&slot->owner, id)) {
		int ret = attempt_new_read(rw, id);

		slot = ret == -EAGAIN ? find_own_slot(page, id) : NULL;
		if (!slot)
			return ret;
	}
	nesting = READ_ONCE(slot->nesting);
	if (nesting >= SYNCOBJ_MAX_VALUE - 1)
		return -EOVERFLOW;
	WRITE_ONCE(slot->nesting, nesting + 1);
	return entry_result(page);
}

static bool has_readers(struct syncobj_rwlock_page *page)
{
	__u64 used = load_ordered(&page->used);

	if (used & ~SO_ALL_SLOTS)
		return true;
	for (; used; used &= used - 1) {
		if (load_ordered(&page->slots[__builtin_ctzll(used)].owner))
			return true;
	}
	return false;
}

/* With @spin, keep new readers out while the present ones finish. */
static int attempt_write(struct syncobj *rw, __u64 id, struct so_spin *spin)
{
	struct syncobj_rwlock_page *page = rw->rwlock;

	if (READ_ONCE(page->writer) || !so_cas(&page->writer, 0, id))
		return -EAGAIN;
	while (has_readers(page)) {
		if (!spin || (rw->flags & SYNCOBJ_PREFER_READERS) ||
		    !so_spin(spin, READ_ONCE(page->writer))) {
			release_word(rw, &page->writer, id);
			return -EAGAIN;
		}
	}
	WRITE_ONCE(page->writing, 1);
	/* Before the caller's stores, as seen by the kernel if this thread dies. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	return entry_result(page);
}

int so_rwlock_attempt(struct syncobj *rw, __u32 mode, __u64 id)
{
	return mode == SYNCOBJ_READ ? attempt_read(rw, id) : attempt_write(rw, id, NULL);
}

static int spin_to_lock(struct syncobj *rw, __u32 mode, __u64 id, struct syncobj_timeout *timeout)
{
	struct so_spin spin;
	int ret = -EAGAIN;

	so_spin_begin(&spin, rw, timeout, SO_FOR_LOCK);
	while (ret == -EAGAIN && so_spin(&spin, READ_ONCE(rw->rwlock->writer)))
		ret = mode == SYNCOBJ_READ ? attempt_new_read(rw, id) :
					     attempt_write(rw, id, &spin);
	if (ret >= 0)
		so_spin_won(&spin);
	return ret;
}

static so_noinline int lock(struct syncobj *rw, __u32 mode, struct syncobj_timeout timeout)
{
	long ret = so_check(rw, SYNCOBJ_KIND_RWLOCK, &timeout);
	__u64 id;

	if (ret)
		return (int)ret;
	id = rw->rwlock ? so_owner(rw) : 0;
	ret = id ? so_rwlock_attempt(rw, mode, id) : -EAGAIN;
	if (ret == -EAGAIN && id)
		ret = spin_to_lock(rw, mode, id, &timeout);
	if (ret == -EAGAIN)
		ret = so_acquire(rw, mode, 1, timeout);
	return so_status(ret);
}

/* The caller has taken its usual slot, and found a writer or a dead one's mark. */
static so_noinline int read_despite_writer(struct syncobj *rw, int64_t timeout_ns)
{
	int ret = confirm_read(rw, &rw->rwlock->slots[so_self.slot], so_self.id);

	return ret >= 0 ? so_status(ret) : lock(rw, SYNCOBJ_READ, so_in(timeout_ns));
}

int syncobj_rwlock_read(struct syncobj *rw, int64_t timeout_ns)
{
	struct syncobj_rwlock_page *page = rw ? rw->for_thread.rwlock : NULL;
	__u64 id = so_known_id();

	if (unlikely(!page || !id || timeout_ns < SYNCOBJ_FOREVER ||
		     !take_slot(page, so_self.slot, id)))
		return lock(rw, SYNCOBJ_READ, so_in(timeout_ns));
	if (unlikely(load_ordered(&page->writer) || READ_ONCE(page->owner_dead)))
		return read_despite_writer(rw, timeout_ns);
	return 0;
}

int syncobj_rwlock_read_until(struct syncobj *rw, clockid_t clock, int64_t deadline_ns)
{
	return lock(rw, SYNCOBJ_READ, so_at(clock, deadline_ns));
}

int syncobj_rwlock_write(struct syncobj *rw, int64_t timeout_ns)
{
	return lock(rw, SYNCOBJ_WRITE, so_in(timeout_ns));
}

int syncobj_rwlock_write_until(struct syncobj *rw, clockid_t clock, int64_t deadline_ns)
{
	return lock(rw, SYNCOBJ_WRITE, so_at(clock, deadline_ns));
}

static int end_write(struct syncobj *rw, __u64 id)
{
	so_commit(&rw->rwlock->logged);
	/* After the caller's stores: a death from here on leaves nothing to repair. */
	__atomic_store_n(&rw->rwlock->writing, 0, __ATOMIC_RELEASE);
	return release_word(rw, &rw->rwlock->writer, id);
}

static __always_inline int end_read(struct syncobj *rw, struct syncobj_reader_slot *slot, __u64 id)
{
	__u32 nesting = READ_ONCE(slot->nesting);

	if (likely(!nesting))
		return release_word(rw, &slot->owner, id);
	WRITE_ONCE(slot->nesting, nesting - 1);
	return 0;
}

static so_noinline int unlock_slowly(struct syncobj *rw)
{
	__u64 id = rw && rw->rwlock ? so_known_owner(rw) : 0;

	if (id) {
		struct syncobj_reader_slot *slot;

		if (holds(&rw->rwlock->writer, id))
			return end_write(rw, id);
		slot = find_own_slot(rw->rwlock, id);
		if (slot)
			return end_read(rw, slot, id);
	}
	return so_command(rw, SYNCOBJ_KIND_RWLOCK, SYNCOBJ_IOC_RWLOCK_UNLOCK, 0);
}

int syncobj_rwlock_unlock(struct syncobj *rw)
{
	struct syncobj_rwlock_page *page = rw ? rw->for_thread.rwlock : NULL;
	__u64 id = so_known_id();

	if (likely(page && id)) {
		struct syncobj_reader_slot *slot = &page->slots[so_self.slot];

		if (likely(!READ_ONCE(slot->nesting) && so_cas(&slot->owner, id, 0)))
			return 0;
	}
	return unlock_slowly(rw);
}

int syncobj_rwlock_downgrade(struct syncobj *rw)
{
	__u64 id = rw && rw->rwlock ? so_known_owner(rw) : 0;

	if (id && holds(&rw->rwlock->writer, id) && take_any_slot(rw->rwlock, id))
		return end_write(rw, id);
	return so_command(rw, SYNCOBJ_KIND_RWLOCK, SYNCOBJ_IOC_RWLOCK_DOWNGRADE, 0);
}
