// SPDX-License-Identifier: MIT
/*
 * One call to the server: a request, the server's questions, and the result.
 *
 * Signals are blocked except while the thread sleeps. A handler that makes a call of its own
 * interrupts the one that it finds in the mailbox. The server keeps the result of that one,
 * and the thread collects it if the handler returns.
 */
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../handle.h"
#include "remote.h"

/**
 * struct call - one attempt at a request
 * @channel: the thread's
 * @box: its mailbox
 * @mask: the signals that the program blocks
 * @serial: names the attempt
 * @sock: where a new descriptor will arrive, or -1
 * @spare: with @sock, keeps a number free for that descriptor
 * @displaced: a handler has made a call of its own during this attempt or an earlier one
 * @handled: a handler without SA_RESTART has run
 */
struct call {
	struct so_channel *channel;
	struct so_mailbox *box;
	const sigset_t *mask;
	__u64 serial;
	int sock;
	int spare;
	bool displaced;
	bool handled;
};

static void interrupt(struct so_mailbox *box)
{
	WRITE_ONCE(box->interrupted, 1);
	so_bell_ring(&box->client_word);
}

/* Begin a message of the call's, whatever the mailbox was being used for. */
static int take_mailbox(struct call *call, const struct so_message *message)
{
	struct so_channel *channel = call->channel;

	if (channel->unfinished) {
		interrupt(call->box);
		if (so_channel_await(channel, NULL))
			return -ENOTRECOVERABLE;
	}
	call->box->message = *message;
	call->box->message.serial = call->serial;
	call->box->message.flags = channel->unfinished ? SO_DISPLACES : 0;
	WRITE_ONCE(call->box->interrupted, 0);
	channel->serial = call->serial;
	channel->unfinished = true;
	return 0;
}

static void close_socket(struct call *call)
{
	if (call->sock >= 0)
		so_close_fd(call->sock);
	if (call->spare >= 0)
		so_close_fd(call->spare);
	call->sock = -1;
	call->spare = -1;
}

static int send_note(struct call *call, __u32 type, int fd)
{
	struct so_note note = { .type = type,
				.key = call->channel->ticket,
				.serial = call->serial };
	int pair[2];

	if (type != SO_NOTE_SOCKET)
		return so_channel_note(fd, &note, &fd, type == SO_NOTE_DRAIN);
	close_socket(call);
	if (syscall(SYS_socketpair, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair))
		return -errno;
	call->sock = pair[0];
	call->spare = pair[1];
	return so_channel_note(fd, &note, &pair[1], 1);
}

static int receive_descriptor(struct call *call)
{
	int fds[SO_MAX_PASSED];
	char byte;

	if (call->spare >= 0)
		so_close_fd(call->spare);
	call->spare = -1;
	so_receive(call->sock, &byte, 1, fds, MSG_DONTWAIT);
	return fds[0] < 0 ? -EMFILE : fds[0];
}

/* Return: the bytes moved. The server sees to it if they are too few. */
static __u64 copy_with_file(struct call *call, const struct so_message *question)
{
	int fd = receive_descriptor(call);
	__u64 done;

	if (fd < 0)
		return 0;
	done = so_file_copy(fd, question->result, question->arg, question->size,
			    question->op == SO_OP_WRITE);
	so_close_fd(fd);
	return done;
}

static void answer(struct call *call)
{
	struct so_message *message = &call->box->message;
	const struct so_message question = *message;

	message->op = SO_OP_ANSWER;
	message->length = 0;
	message->result = 0;
	if (question.op == SO_OP_FETCH)
		so_add_memory(call->channel, question.arg, question.size, question.cmd);
	else if (question.op == SO_OP_NOTE && so_add_file(call->channel, question.fd))
		message->result = send_note(call, question.cmd, question.fd);
	else if (question.op == SO_OP_WRITE || question.op == SO_OP_READ)
		message->result = (__s64)copy_with_file(call, &question);
	else if (question.op != SO_OP_STORE)
		message->result = -EBADF;
}

/* Return: 0 once the server's next message for the call is there, or -ENOTRECOVERABLE. */
static int exchange(struct call *call)
{
	const struct so_message collect = { .op = SO_OP_COLLECT };
	int err;

	so_channel_send(call->channel);
	/* Or else a handler that keeps coming could make a long message start again for ever. */
	if (call->displaced)
		so_channel_linger(call->channel);
	while ((err = so_channel_await(call->channel, call->mask)) == -EINTR || err == -EAGAIN) {
		call->handled |= err == -EINTR;
		if (call->channel->serial == call->serial) {
			interrupt(call->box);
			continue;
		}
		call->displaced = true;
		if (take_mailbox(call, &collect))
			return -ENOTRECOVERABLE;
		so_channel_send(call->channel);
		so_channel_linger(call->channel);
	}
	return err;
}

static __u32 own_priority(void)
{
	struct sched_param param = {};

	sched_getparam(0, &param);
	return param.sched_priority;
}

/* If any of this fails, the server asks again, and the error comes out there. */
static void send_ahead(struct call *call, const struct so_message *request)
{
	bool has_file = request->fd >= 0 && so_add_file(call->channel, request->fd);
	bool needs_socket = request->op == SO_OP_MAP;

	if (request->op == SO_OP_IOCTL)
		needs_socket = so_add_arguments(call->channel, request->cmd, request->arg);
	if (has_file && needs_socket)
		send_note(call, SO_NOTE_SOCKET, request->fd);
}

static long attempt(struct call *call, const struct so_message *request)
{
	struct so_message *message = &call->box->message;
	int err = take_mailbox(call, request);
	long ret;

	if (err)
		return err;
	WRITE_ONCE(call->box->interrupted, call->handled);
	message->priority = own_priority();
	send_ahead(call, request);
	while (!(err = exchange(call))) {
		so_apply_stores(call->channel);
		if (message->op == SO_OP_DONE)
			break;
		answer(call);
	}
	call->channel->unfinished = false;
	ret = err				      ?:
		      message->flags & SO_USED_SOCKET ? receive_descriptor(call) :
							(long)message->result;
	close_socket(call);
	return ret;
}

/* The calls that a signal handler may make. One for a holder leaves its thread holding nothing. */
static bool is_signal_safe(const struct so_message *request)
{
	return request->cmd == SYNCOBJ_IOC_SEM_POST || request->cmd == SYNCOBJ_IOC_EVENT_SET ||
	       request->cmd == SYNCOBJ_IOC_FOR_HOLDER;
}

static long make_call(__u64 server, const struct so_message *request)
{
	struct so_channel *channel = NULL;
	bool displaced = false, handled = false;
	sigset_t all, mask;
	long ret;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &mask);
	ret = so_channel_get(&channel, server, request->fd, is_signal_safe(request)) ?: SO_RESTART;
	while (ret == SO_RESTART || ret == SO_RESTART_UNLESS_HANDLED) {
		struct call call = { channel,
				     so_mailbox_of(channel),
				     &mask,
				     ++channel->last_serial,
				     .sock = -1,
				     .spare = -1,
				     .displaced = displaced,
				     .handled = handled };

		channel->depth++;
		ret = attempt(&call, request);
		channel->depth--;
		displaced = call.displaced;
		/* If the handler's own call cut this attempt short, the next one gives its EINTR. */
		handled = !handled && call.handled && displaced;
		if (ret == SO_RESTART_UNLESS_HANDLED && call.handled)
			ret = -EINTR;
	}
	if (channel)
		so_channel_put(channel);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
	return ret;
}

/* A thread that has made a call before needs no @fd for one that concerns only itself. */
long so_server_ioctl(__u64 server, int fd, unsigned long cmd, uintptr_t arg)
{
	const struct so_message request = { .op = SO_OP_IOCTL, .fd = fd, .cmd = cmd, .arg = arg };

	return make_call(server, &request);
}

/* Return: a memfd that starts with what mmap() of the module's file would give; or an error. */
int so_server_pages(__u64 server, int fd, __u64 offset, size_t length)
{
	const struct so_message request = {
		.op = SO_OP_MAP, .fd = fd, .arg = offset, .size = length
	};

	return (int)make_call(server, &request);
}

int so_server_poll(__u64 server, int fd)
{
	const struct so_message request = { .op = SO_OP_POLL, .fd = fd };

	return (int)make_call(server, &request);
}
