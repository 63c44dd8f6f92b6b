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

void close_and_forget(int *fd)
{
	if (*fd >= 0)
		close(*fd);
	*fd = -1;
}

/* The socket becomes the call's, so that a later note cannot replace it. */
int files_get_socket(void)
{
	struct client *client = this_client();
	struct call *call = this_call();
	int err = 0;

	if (call->socket >= 0)
		return 0;
	if (client->socket < 0 || client->socket_serial != call->request.serial)
		err = ask_for_note(SO_NOTE_SOCKET, call->request.fd);
	if (err)
		return err;
	if (descriptors_are_short(client->socket))
		return -ENFILE;
	swap(call->socket, client->socket);
	return 0;
}

/* Send one of the server's descriptors there, for the client to use in answering a question. */
int files_lend(int fd)
{
	return so_send(this_call()->socket, "", 1, &fd, 1, MSG_DONTWAIT) < 0 ? -ENOMEM : 0;
}

/* Or as the call's result. */
int files_pass(int fd)
{
	int err = files_lend(fd);

	if (!err)
		this_call()->flags |= SO_USED_SOCKET;
	return err;
}

/*
 * The server makes the pair. If the client did, a fork could copy the server's end, which would
 * then not hang up when the server died. Only the client learns the number, so this returns 0.
 */
int get_unused_fd_flags(unsigned int flags)
{
	return files_get_socket()						 ?:
		       socketpair(AF_UNIX, SOCK_SEQPACKET, 0, this_call()->ends) ? -ENFILE :
										   0;
}

void fd_install(int fd, struct file *file)
{
	struct call *call = this_call();

	call->error =
		descriptor_add(file, call->ends[0], call->ends[1], process_of(this_client())) ?:
			files_pass(call->ends[0]);
	call->ends[1] = -1;
}

void files_end_call(void)
{
	struct client *client = this_client();
	struct call *call = this_call();

	close_and_forget(&call->socket);
	close_and_forget(&call->ends[0]);
	close_and_forget(&call->ends[1]);
	if (client->socket_serial == call->request.serial)
		close_and_forget(&client->socket);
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
