// SPDX-License-Identifier: MIT
/*
 * Holders. A handle for one is a copy of another handle, and keeps the holder's record, so
 * that a call after the holder is closed gets an error.
 *
 * An inheritable holder goes by ioctl only. A process can die halfway through a fast path
 * while the holder lives on in another, and nobody would finish what it had begun.
 *
 * A plain holder that meets an object of another backend gets a twin there, which it closes too.
 */
#include <stdlib.h>
#include <unistd.h>

#include "self.h"

static struct syncobj_holder *holder_alloc(void)
{
	int saved = errno;
	struct syncobj_holder *holder = malloc(sizeof(*holder));

	errno = saved;
	if (holder)
		*holder = (struct syncobj_holder){ .generation = SO_NO_GENERATION,
						   .fd = -1,
						   .users = 1 };
	return holder;
}

void so_holder_put(struct syncobj_holder *holder)
{
	if (!__atomic_sub_fetch(&holder->users, 1, __ATOMIC_ACQ_REL))
		free(holder);
}

static void set_plain(struct syncobj_holder *holder, __u64 id)
{
	holder->id = id;
	holder->pid = getpid();
	if (so_get_primary(holder->backend)) {
		holder->generation = so_generation();
		so_put_primary();
	}
}

int syncobj_holder_open(struct syncobj_holder **holder, unsigned int flags)
{
	struct syncobj_holder_args args = { .flags = flags };
	int ret;

	if (!holder)
		return -EINVAL;
	*holder = holder_alloc();
	ret = *holder ? (int)so_any_ioctl(&(*holder)->backend, SYNCOBJ_IOC_HOLDER_OPEN, &args) :
			-ENOMEM;
	if (ret < 0) {
		free(*holder);
		*holder = NULL;
		return ret == -ENOTTY ? -EOPNOTSUPP : ret;
	}
	if (flags & SYNCOBJ_INHERITABLE)
		(*holder)->fd = so_move_fd(ret);
	else
		set_plain(*holder, args.id);
	return 0;
}

int syncobj_holder_from_fd(struct syncobj_holder **holder, int fd)
{
	int err;

	if (!holder)
		return -EINVAL;
	*holder = NULL;
	err = (int)so_ioctl(fd, SYNCOBJ_IOC_HOLDER_ADOPT, 0);
	if (err)
		return err == -ENOTRECOVERABLE ? err : -EBADF;
	*holder = holder_alloc();
	if (!*holder)
		return -ENOMEM;
	(*holder)->fd = fd;
	(*holder)->backend = so_backend_of(fd);
	return 0;
}

int syncobj_holder_fd(const struct syncobj_holder *holder)
{
	return holder && holder->fd >= 0 ? holder->fd : -EINVAL;
}

/* Return: 0, or an error that has left the holder open. */
static int close_plain(struct syncobj_holder *holder)
{
	/* Helgrind and DRD would take a plain store for a race. */
	unsigned long generation = __atomic_exchange_n(&holder->generation, SO_NO_GENERATION,
						       __ATOMIC_SEQ_CST);
	__u64 id = holder->id;
	int err = (int)so_backend_ioctl(holder->backend, SYNCOBJ_IOC_HOLDER_CLOSE, &id);

	/* A forked child has only its copy of the record to get rid of, as has a dead server's. */
	if (!err || err == -EPERM || err == -ENOTRECOVERABLE)
		return 0;
	WRITE_ONCE(holder->generation, generation);
	return err;
}

static int close_one(struct syncobj_holder *holder)
{
	int err = 0;

	so_announce_close(holder);
	if (holder->fd >= 0)
		so_close_fd(__atomic_exchange_n(&holder->fd, -1, __ATOMIC_SEQ_CST));
	else
		err = close_plain(holder);
	if (!err)
		so_holder_put(holder);
	return err;
}

int syncobj_holder_close(struct syncobj_holder *holder)
{
	while (holder && holder->twin) {
		struct syncobj_holder *next = holder->twin->twin;
		int err = close_one(holder->twin);

		if (err)
			return err;
		holder->twin = next;
	}
	return holder ? close_one(holder) : 0;
}

static int add_twin(struct syncobj_holder *last, const struct syncobj *obj)
{
	struct syncobj_holder *twin = holder_alloc();
	struct syncobj_holder_args args = {};
	int err = twin ? (int)so_ioctl(obj->fd, SYNCOBJ_IOC_HOLDER_OPEN, (uintptr_t)&args) :
			 -ENOMEM;

	if (err) {
		free(twin);
		return err;
	}
	twin->backend = obj->backend;
	set_plain(twin, args.id);
	if (!__sync_bool_compare_and_swap(&last->twin, NULL, twin))
		close_one(twin);
	return 0;
}

/* Replace *@holder with what stands for it where @obj is. In a forked child nothing may. */
static int find_twin(struct syncobj_holder **holder, const struct syncobj *obj)
{
	while ((*holder)->backend != obj->backend) {
		int err = 0;

		if ((*holder)->fd >= 0)
			return -EXDEV;
		if ((*holder)->pid != getpid())
			return -EPERM;
		if (!READ_ONCE((*holder)->twin))
			err = add_twin(*holder, obj);
		if (err)
			return err;
		/* Pairs with add_twin(). */
		*holder = __atomic_load_n(&(*holder)->twin, __ATOMIC_ACQUIRE);
	}
	return 0;
}

int syncobj_for_holder(struct syncobj **handle, struct syncobj *obj, struct syncobj_holder *holder)
{
	int saved = errno, err;

	if (!handle || !obj || !holder)
		return -EINVAL;
	err = find_twin(&holder, obj);
	*handle = err ? NULL : malloc(sizeof(**handle));
	errno = saved;
	if (!*handle)
		return err ?: -ENOMEM;
	/* Not the whole of it: other threads may be changing its hints. */
	**handle = (struct syncobj){ .holder = holder, .policy = READ_ONCE(obj->policy) };
	memcpy(*handle, obj, offsetof(struct syncobj, for_thread));
	__atomic_add_fetch(&holder->users, 1, __ATOMIC_RELAXED);
	return 0;
}
