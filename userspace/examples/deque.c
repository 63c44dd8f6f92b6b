// SPDX-License-Identifier: MIT
/* A for-each walks a snapshot, so its callback may push to the very deque that it visits. */
#include <string.h>

#include "example.h"

#define CAPACITY 8
#define MAX_WORD 16

static void push(struct syncobj *deque, const char *word, unsigned int end)
{
	must(syncobj_queue_send(deque, word, strlen(word) + 1, end, 0));
}

static int duplicate(const void *word, size_t len, void *deque)
{
	return syncobj_queue_send(deque, word, len, 0, 0);
}

static int print(const void *word, size_t len, void *stream)
{
	fprintf(stream, " %.*s", (int)len, (const char *)word);
	return 0;
}

static void show(const char *label, struct syncobj *deque)
{
	printf("%s:", label);
	must(syncobj_queue_for_each(deque, print, stdout, SYNCOBJ_FOREVER));
	printf("\n");
}

int main(void)
{
	static const char *const words[] = { "one", "two", "three" };
	struct syncobj *deque;
	char word[MAX_WORD];

	must(syncobj_queue_open(&deque, NULL, SYNCOBJ_CREATE, 0600, CAPACITY, MAX_WORD));
	push(deque, words[1], 0);
	push(deque, words[2], 0);
	push(deque, words[0], SYNCOBJ_FRONT);
	show("before", deque);
	must(syncobj_queue_for_each(deque, duplicate, deque, SYNCOBJ_FOREVER));
	show("after", deque);

	for (int i = 5; i >= 0; i--) {
		must(syncobj_queue_recv(deque, word, sizeof(word), SYNCOBJ_BACK, 0));
		expect(!strcmp(word, words[i % 3]));
	}
	expect(syncobj_queue_recv(deque, word, sizeof(word), 0, 0) == -EAGAIN);
	return 0;
}
