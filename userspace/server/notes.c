// SPDX-License-Identifier: GPL-2.0
/* What arrives on a descriptor's socket. Whoever could send it has that descriptor. */
#include <unistd.h>

#include "server.h"

/* More than a socket holds, so this reads all that had been sent before it began. */
#define MAX_NOTES 1024

/* Sets those of @fds that it keeps to -1. */
static void act_on(struct descriptor *descriptor, const struct so_note *note, int *fds)
{
	struct client *client = client_find(note->key);

	if (note->type == SO_NOTE_JOIN && fds[0] >= 0) {
		process_join(note, fds[0]);
		fds[0] = -1;
	}
	if (!client || descriptor_grant(descriptor, process_of(client)))
		return;
	if (note->type == SO_NOTE_DRAIN)
		descriptor_drain(descriptor, fds[0]);
	if (note->type == SO_NOTE_SOCKETS) {
		sockets_close(&client->sockets);
		client->sockets = (struct sockets){ { fds[0], fds[1] }, note->fd, note->serial };
		fds[0] = -1;
		fds[1] = -1;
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
