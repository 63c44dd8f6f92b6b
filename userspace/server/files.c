// SPDX-License-Identifier: GPL-2.0
/* The caller's table of descriptors, which only the caller can read or add to. */
#include <unistd.h>

#include "server.h"

/* Return: 0 once the note has arrived, or the client's error. */
static int ask_for_note(u32 type, int fd)
{
	const struct so_message question = { .op = SO_OP_NOTE, .fd = fd, .cmd = type };
	s64 result;

	if (!mailbox_ask(&question, NULL))
		return -EBADF;
	memory_accept_offers();
	result = this_client()->message.result;
	return IS_ERR(result) ? (int)result : 0;
}

static struct descriptor *find_offered(int fd)
{
	const struct offer *cursor = NULL;
	int offered;
	u64 id;

	while (memory_next_file(&cursor, &offered, &id)) {
		if (offered == fd)
			return descriptor_find(id, process_of(this_client()));
	}
	return NULL;
}

/* Return: NULL if @fd is not one of this server's. The result lasts until the caller sleeps. */
struct descriptor *files_find(int fd)
{
	return find_offered(fd) ?: ask_for_note(SO_NOTE_SHOW, fd) ? NULL : find_offered(fd);
}

struct file *fget(int fd)
{
	struct descriptor *descriptor = files_find(fd);

	return descriptor ? get_file(descriptor->file) : NULL;
}

void sockets_close(struct sockets *sockets)
{
	for (size_t i = 0; i < ARRAY_SIZE(sockets->ends); i++) {
		if (sockets->ends[i] >= 0)
			close(sockets->ends[i]);
	}
	*sockets = (struct sockets){ { -1, -1 } };
}

/* The pair becomes the call's, so that a later note cannot replace it. */
int get_unused_fd_flags(unsigned int flags)
{
	struct sockets *sent = &this_client()->sockets;
	struct call *call = this_call();
	int err = 0;

	if (sent->serial != call->request.serial)
		err = ask_for_note(SO_NOTE_SOCKETS, call->request.fd);
	if (err)
		return err;
	if (sent->serial != call->request.serial || sent->fd < 0)
		return -EBADF;
	if (sent->ends[0] < 0 || descriptors_are_short(sent->ends[1]))
		return -ENFILE;
	sockets_close(&call->sockets);
	swap(call->sockets, *sent);
	return call->sockets.fd;
}

void fd_install(int fd, struct file *file)
{
	struct call *call = this_call();
	int *ends = call->sockets.ends;

	call->error = descriptor_add(file, ends[0], ends[1], process_of(this_client()));
	ends[1] = -1;
	if (!call->error)
		call->flags |= SO_USED_SOCKET;
}

int anon_inode_getfd(const char *name, const struct file_operations *f_op, void *data, int flags)
{
	int fd = get_unused_fd_flags(flags);
	struct file *file = fd < 0 ? ERR_PTR(fd) : anon_inode_getfile(name, f_op, data, flags);

	if (IS_ERR(file))
		return PTR_ERR(file);
	fd_install(fd, file);
	return fd;
}

/* Put one of the server's descriptors in the socket from get_unused_fd_flags(). */
int files_pass(int fd)
{
	struct call *call = this_call();

	if (so_send(call->sockets.ends[1], "", 1, &fd, 1, MSG_DONTWAIT) < 0)
		return -ENOMEM;
	call->flags |= SO_USED_SOCKET;
	return 0;
}

/* Before a call returns, none of its descriptors says that it is ready if it is not. */
void files_clear_polls(void)
{
	const struct offer *cursor = NULL;
	int fd;
	u64 id;

	while (memory_next_file(&cursor, &fd, &id)) {
		struct descriptor *descriptor = descriptor_find(id, process_of(this_client()));

		if (descriptor && descriptor_is_stale(descriptor))
			ask_for_note(SO_NOTE_DRAIN, fd);
	}
}
