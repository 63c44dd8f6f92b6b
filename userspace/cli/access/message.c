// SPDX-License-Identifier: MIT
#include "message.h"
#include "base/base.h"

size_t longest_message(const struct syncobj_info *info)
{
	return info->flags & SYNCOBJ_LONG_MESSAGES ? SYNCOBJ_MAX_LONG_MESSAGE : info->msg_size;
}

ssize_t claim_message(struct syncobj *queue, struct message_buffer *buffer,
		      struct syncobj_claim *claim, int64_t timeout)
{
	for (;;) {
		ssize_t length;

		buffer->bytes = resize(buffer->bytes, buffer->size + 1, 1);
		length = syncobj_queue_claim(queue, buffer->bytes, buffer->size, claim, timeout);
		if (length != -EMSGSIZE)
			return length;
		length = syncobj_queue_recv(queue, NULL, 0, SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE,
					    timeout);
		if (length < 0)
			return length;
		if ((size_t)length > buffer->size)
			buffer->size = length;
	}
}
