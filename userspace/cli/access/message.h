/* SPDX-License-Identifier: MIT */
/* Claiming messages of any length. */
#ifndef CLI_MESSAGE_H
#define CLI_MESSAGE_H

#include <syncobj.h>

/* @bytes is NULL at first. It has room for @size bytes, and one more to end them with. */
struct message_buffer {
	char *bytes;
	size_t size;
};

size_t longest_message(const struct syncobj_info *info);
/* As syncobj_queue_claim(). The buffer grows before the claim, and never after it. */
ssize_t claim_message(struct syncobj *queue, struct message_buffer *buffer,
		      struct syncobj_claim *claim, int64_t timeout);

#endif /* CLI_MESSAGE_H */
