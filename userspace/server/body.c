// SPDX-License-Identifier: GPL-2.0
/*
 * The bytes of a message that is long enough to be mapped, in a memfd. The client is lent that to
 * make its one copy. If it cannot or will not, the bytes go through its mailbox instead.
 *
 * A client can keep a memfd's inode locked, so whatever needs that is done without the big lock.
 */
#include <sys/mman.h>
#include <unistd.h>

#include "kinds/queue/body.h"
#include "server.h"

#define SEALS (F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL)
/* Below this, lending costs more than a second copy. */
#define MIN_LENT SZ_64K

#define memfd_of(body) ((int)(intptr_t)(body)->private_data)

static bool client_copies(int fd, u32 op, u64 offset, u64 addr, u32 length)
{
	const struct so_message question = {
		.op = op, .arg = addr, .size = length, .result = (s64)offset
	};

	return length >= MIN_LENT && !files_get_socket() && !files_lend(fd) &&
	       mailbox_ask(&question, NULL) && this_client()->message.result == length;
}

static int copy_chunk(int fd, u32 op, u64 offset, u64 addr, char *chunk, u32 size)
{
	ssize_t done;

	if (op == SO_OP_WRITE && copy_from_user(chunk, u64_to_user_ptr(addr), size))
		return -EFAULT;
	big_unlock();
	done = op == SO_OP_WRITE ? pwrite(fd, chunk, size, (off_t)offset) :
				   pread(fd, chunk, size, (off_t)offset);
	big_lock();
	if (done != (ssize_t)size)
		return -ENOMEM;
	return op == SO_OP_READ && copy_to_user(u64_to_user_ptr(addr), chunk, size) ? -EFAULT : 0;
}

static int transfer(int fd, u32 op, u64 offset, u64 addr, u32 length)
{
	char *chunk;
	int err = 0;

	if (!length || client_copies(fd, op, offset, addr, length))
		return 0;
	chunk = malloc(min_t(u32, length, SO_CHUNK_SIZE));
	if (!chunk)
		return -ENOMEM;
	for (u32 done = 0; done < length && !err; done += SO_CHUNK_SIZE)
		err = copy_chunk(fd, op, offset + done, addr + done, chunk,
				 min_t(u32, length - done, SO_CHUNK_SIZE));
	free(chunk);
	return err;
}

static int fill(int fd, const struct syncobj_buffer *parts, u32 count, u32 length)
{
	int err = 0;

	for (u32 i = 0, at = 0; i < count && !err; at += parts[i++].size)
		err = transfer(fd, SO_OP_WRITE, at, parts[i].addr, parts[i].size);
	if (err)
		return err;
	big_unlock();
	/* The client may have said that it copied more than it did. */
	err = ftruncate(fd, length) || fcntl(fd, F_ADD_SEALS, SEALS) ? -EAGAIN : 0;
	big_lock();
	return err;
}

struct file *so_body_create(const struct syncobj_buffer *parts, u32 count, u32 length)
{
	int fd = memfd_create("syncobj-message", MFD_ALLOW_SEALING);
	struct file *body = bodies_have_room(fd) ? calloc(1, sizeof(*body)) : NULL;
	int err = body ? fill(fd, parts, count, length) : -ENOMEM;

	if (!err) {
		body->private_data = (void *)(intptr_t)fd;
		return body;
	}
	close_and_forget(&fd);
	free(body);
	return err == -EFAULT ? ERR_PTR(err) : NULL;
}

int so_body_read(struct file *body, u64 to, u32 length)
{
	return transfer(memfd_of(body), SO_OP_READ, 0, to, length);
}

bool so_body_is_readable(struct file *body)
{
	return true;
}

void so_body_put(struct file *body)
{
	close(memfd_of(body));
	free(body);
}

int so_body_get_fd(void)
{
	return files_get_socket();
}

void so_body_install(int fd, struct file *body)
{
	this_call()->error = files_pass(memfd_of(body));
}

/* The end of the call closes the socket. */
void so_body_put_fd(int fd)
{
}
