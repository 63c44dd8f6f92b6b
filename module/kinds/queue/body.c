// SPDX-License-Identifier: GPL-2.0
/*
 * The bytes of a message that is long enough to be mapped. They are an ordinary file in memory,
 * so a receiver's mapping of them owes nothing to the queue, the quota or this module.
 */
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/sched/signal.h>
#include <linux/shmem_fs.h>
#include <linux/sizes.h>
#include <linux/uio.h>

#include "body.h"
#include "compat.h"

#define WRITE_CHUNK SZ_16M

/* FUTURE_WRITE is what keeps shared mappings out, without the help of memfd's own code. */
#define SEALS (F_SEAL_SEAL | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_FUTURE_WRITE)

static int append(struct file *body, loff_t *at, u64 addr, u32 length)
{
	if (!access_ok(u64_to_user_ptr(addr), length))
		return -EFAULT;
	while (length) {
		struct iovec part = { u64_to_user_ptr(addr), min_t(u32, length, WRITE_CHUNK) };
		struct iov_iter iter;
		ssize_t done;

		if (fatal_signal_pending(current))
			return -EINTR;
		iov_iter_init(&iter, WRITE, &part, 1, part.iov_len);
		done = vfs_iter_write(body, &iter, at, 0);
		if (done <= 0)
			return done ?: -EIO;
		addr += done;
		length -= done;
	}
	return 0;
}

/* Return: a file that holds the parts; NULL if the caller can have no such file; or an error. */
struct file *so_body_create(const struct syncobj_buffer *parts, u32 count, u32 length)
{
	struct file *body;
	loff_t at = 0;
	int err = 0;

	/* A write beyond this would raise SIGXFSZ. */
	if (!IS_ENABLED(CONFIG_TMPFS) || rlimit(RLIMIT_FSIZE) < length)
		return NULL;
	body = shmem_file_setup("syncobj-message", length, SO_NO_SHMEM_FLAGS);
	if (IS_ERR(body))
		return NULL;
	for (u32 i = 0; i < count && !err; i++)
		err = append(body, &at, parts[i].addr, parts[i].size);
	if (err) {
		fput(body);
		return err == -EFAULT || err == -EINTR || err == -ENOMEM ? ERR_PTR(err) : NULL;
	}
	/* A receiver that only peeks or claims must not be able to change the message. */
	SHMEM_I(file_inode(body))->seals = SEALS;
	/* Such receivers share its offset, and only open() and memfd_create() allow a pread(). */
	body->f_mode |= FMODE_PREAD;
	return body;
}

/* Not by read(), which a security module could refuse when the message has already left. */
int so_body_read(struct file *body, u64 to, u32 length)
{
	for (u32 done = 0; done < length; done += PAGE_SIZE) {
		struct page *page = shmem_read_mapping_page(body->f_mapping, done >> PAGE_SHIFT);
		unsigned long left;

		if (IS_ERR(page))
			return PTR_ERR(page);
		left = copy_to_user(u64_to_user_ptr(to + done), page_address(page),
				    min_t(u32, length - done, PAGE_SIZE));
		put_page(page);
		if (left)
			return -EFAULT;
		if (fatal_signal_pending(current))
			return -EINTR;
		cond_resched();
	}
	return 0;
}

/* Whether the caller could read a descriptor of it. */
bool so_body_is_readable(struct file *body)
{
	loff_t at = 0;

	return !rw_verify_area(READ, body, &at, 1);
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
