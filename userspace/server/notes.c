// SPDX-License-Identifier: GPL-2.0
/* What arrives on a descriptor's socket. Whoever could send it has that descriptor. */
#include <unistd.h>

#include "server.h"

/* More than a socket holds, so this reads all that had been sent before it began. */
#define MAX_NOTES 1024

static bool is_socket(int fd)
{
	socklen_t size = sizeof(int);
	int type;

	return !getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size) && type == SOCK_SEQPACKET;
}

/* The caller closes whatever this leaves in @fds. */
static void act_on(struct descriptor *descriptor, const struct so_note *note, int *fds)
{
	struct client *client = client_find(note->key);

	if (note->type == SO_NOTE_JOIN && is_socket(fds[0])) {
		process_join(note, fds[0]);
		fds[0] = -1;
	}
	if (!client || descriptor_grant(descriptor, process_of(client)))
		return;
	if (note->type == SO_NOTE_DRAIN)
		descriptor_drain(descriptor, fds[0]);
	if (note->type == SO_NOTE_SOCKET) {
		swap(client->socket, fds[0]);
		client->socket_serial = note->serial;
	}
}

void notes_read(struct descriptor *descriptor)
{
	for (int i = 0; i < MAX_NOTES; i++) {
		int fds[SO_MAX_PASSED];
		struct so_note note;
		long length = so_receive(descriptor->source.fd, &note, sizeof(note), fds,
					 MSG_DONTWAIT);

		if (length == sizeof(note))
			act_on(descriptor, &note, fds);
		for (int j = 0; j < SO_MAX_PASSED; j++) {
			if (fds[j] >= 0)
				close(fds[j]);
		}
		/* That error only says that the other end was closed with a byte in it. */
		if (length <= 0 && length != -ECONNRESET)
			break;
	}
}
