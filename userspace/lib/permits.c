// SPDX-License-Identifier: MIT
/*
 * Owned semaphores. One permit is one compare-and-swap; several at once have to
 * be all or nothing, which takes the kernel.
 */
#include "self.h"
#include "wait.h"

/* Searches start at the permit that the thread took last, and wrap round. */
static __always_inline __u32 next_permit(const struct syncobj *sem, __u32 permit)
{
	return permit < sem->shape_count ? permit : 0;
}

int so_permit_attempt(struct syncobj *sem, __u64 id)
{
	__u32 permit = next_permit(sem, so_self.permit);

	for (__u32 left = sem->shape_count; left; left--, permit = next_permit(sem, permit + 1)) {
		__u64 word = READ_ONCE(sem->permits[permit]);

		if (!(word & ~(__u64)SYNCOBJ_WORD_DEAD) &&
		    so_cas(&sem->permits[permit], word, id)) {
			so_self.permit = permit;
			return (int)permit | (word ? SYNCOBJ_RESULT_OWNER_DEAD : 0);
		}
	}
	return -EAGAIN;
}

static int spin_for_permit(struct syncobj *sem, __u64 id, struct syncobj_timeout *timeout)
{
	struct so_spin spin;
	int ret = -EAGAIN;

	so_spin_begin(&spin, sem, timeout, SO_FOR_LOCK);
	while (ret < 0 && so_spin(&spin, READ_ONCE(sem->permits[0])))
		ret = so_permit_attempt(sem, id);
	if (ret >= 0)
		so_spin_won(&spin);
	return ret;
}

/* Only a caller who asks which permit it got is told that its last owner died. */
int so_permits_wait(struct syncobj *sem, __u32 units, __u32 *permit, struct syncobj_timeout timeout)
{
	__u64 id = sem->permits && units == 1 ? so_owner(sem) : 0;
	long ret = id ? so_permit_attempt(sem, id) : -EAGAIN;

	if (ret < 0 && id)
		ret = spin_for_permit(sem, id, &timeout);
	if (ret < 0)
		ret = so_acquire(sem, SYNCOBJ_TAKE, units, timeout);
	if (ret < 0)
		return (int)ret;
	so_self.permit = ret & SYNCOBJ_RESULT_INDEX;
	if (!permit)
		return 0;
	*permit = so_self.permit;
	return so_status(ret);
}

int so_permits_post(struct syncobj *sem, __u32 units)
{
	__u32 permit = next_permit(sem, so_self.permit);
	__u64 id = units == 1 ? so_known_owner(sem) : 0;

	for (__u32 left = id ? sem->shape_count : 0; left; left--) {
		if (READ_ONCE(sem->permits[permit]) == id && so_cas(&sem->permits[permit], id, 0))
			return 0;
		permit = next_permit(sem, permit + 1);
	}
	return (int)so_call(sem, SYNCOBJ_IOC_SEM_POST, units);
}

static int check_owned(const struct syncobj *sem)
{
	return so_check_kind(sem, SYNCOBJ_KIND_SEM) ?: sem->flags & SYNCOBJ_OWNED ? 0 : -EPROTOTYPE;
}

static int acquire(struct syncobj *sem, uint32_t *permit, struct syncobj_timeout timeout)
{
	if (!permit || !so_timeout_valid(&timeout))
		return -EINVAL;
	return check_owned(sem) ?: so_permits_wait(sem, 1, permit, timeout);
}

int syncobj_sem_acquire(struct syncobj *sem, uint32_t *permit, int64_t timeout_ns)
{
	return acquire(sem, permit, so_in(timeout_ns));
}

int syncobj_sem_acquire_until(struct syncobj *sem, uint32_t *permit, clockid_t clock,
			      int64_t deadline_ns)
{
	return acquire(sem, permit, so_at(clock, deadline_ns));
}

int syncobj_sem_release(struct syncobj *sem, uint32_t permit)
{
	__u64 id = sem && sem->permits ? so_known_owner(sem) : 0;

	if (likely(id && permit < sem->shape_count && so_cas(&sem->permits[permit], id, 0)))
		return 0;
	return check_owned(sem) ?: (int)so_call(sem, SYNCOBJ_IOC_SEM_RELEASE, permit);
}

int syncobj_sem_held(struct syncobj *sem, uint32_t *permits, uint32_t max_permits)
{
	struct syncobj_permit_set set = {};
	long err = !permits && max_permits ? -EINVAL : check_owned(sem);
	__u32 count = 0;
	__u64 id;

	if (err)
		return (int)err;
	id = sem->permits ? so_known_owner(sem) : 0;
	if (!id)
		err = so_call(sem, SYNCOBJ_IOC_SEM_HELD, (uintptr_t)&set);
	if (err < 0)
		return (int)err;
	for (__u32 permit = 0; permit < sem->shape_count; permit++) {
		bool held = id ? (READ_ONCE(sem->permits[permit]) & SYNCOBJ_WORD_OWNER) == id :
				 (set.bits[permit / 64] >> (permit % 64)) & 1;

		if (held && count++ < max_permits)
			permits[count - 1] = permit;
	}
	return (int)count;
}
