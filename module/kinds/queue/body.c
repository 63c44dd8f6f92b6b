// SPDX-License-Identifier: GPL-2.0
/*
 * The bytes of a message that is long enough to be mapped. They are an ordinary file in memory,
 * so a receiver's mapping of them owes nothing to the queue, the quota or this module.
 */
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/shmem_fs.h>
#include <linux/sizes.h>
#include <linux/uio.h>

#include "body.h"
#include "compat.h"

#define BODY_CHUNK SZ_16M

static int transfer(struct file *body, loff_t *at, u64 addr, u32 length, int direction)
{
	if (!access_ok(u64_to_user_ptr(addr), length))
		return -EFAULT;
	while (length) {
		struct iovec part = { u64_to_user_ptr(addr), min_t(u32, length, BODY_CHUNK) };
		struct iov_iter iter;
		ssize_t done;

		if (fatal_signal_pending(current))
			return -EINTR;
		iov_iter_init(&iter, direction, &part, 1, part.iov_len);
		done = direction == WRITE ? vfs_iter_write(body, &iter, at, 0) :
					    vfs_iter_read(body, &iter, at, 0);
		if (done <= 0)
			return done == -ENOSPC ? -ENOMEM : done ?: -EIO;
		addr += done;
		length -= done;
	}
	return 0;
}

/* A receiver that only peeks or claims must not be able to change the message. */
static struct file *make_read_only(struct file *draft)
{
	struct inode *inode = file_inode(draft);

	inode_lock(inode);
	inode_set_flags(inode, S_IMMUTABLE, S_IMMUTABLE);
	inode_unlock(inode);
	return dentry_open(&draft->f_path, O_RDONLY | O_LARGEFILE, current_cred());
}

/* Return: a file that holds the parts; NULL if the caller can have no such file; or an error. */
struct file *so_body_create(const struct syncobj_buffer *parts, u32 count, u32 length)
{
	struct file *draft, *body;
	loff_t at = 0;
	int err = 0;

	/* A write beyond this would raise SIGXFSZ. */
	if (rlimit(RLIMIT_FSIZE) < length)
		return NULL;
	draft = shmem_file_setup("syncobj-message", length, SO_NO_SHMEM_FLAGS);
	if (IS_ERR(draft))
		return NULL;
	for (u32 i = 0; i < count && !err; i++)
		err = transfer(draft, &at, parts[i].addr, parts[i].size, WRITE);
	body = err ? ERR_PTR(err) : make_read_only(draft);
	fput(draft);
	/* Anything else is a security module or a limit on files. */
	return IS_ERR(body) && err != -EFAULT && err != -EINTR && err != -ENOMEM ? NULL : body;
}

int so_body_read(struct file *body, u64 to, u32 length)
{
	loff_t at = 0;

	return transfer(body, &at, to, length, READ);
}

void so_body_put(struct file *body)
{
	fput(body);
}

int so_body_get_fd(void)
{
	return get_unused_fd_flags(O_CLOEXEC);
}

void so_body_install(int fd, struct file *body)
{
	fd_install(fd, get_file(body));
}

void so_body_put_fd(int fd)
{
	put_unused_fd(fd);
}
