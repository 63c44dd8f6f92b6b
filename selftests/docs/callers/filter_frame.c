// SPDX-License-Identifier: GPL-2.0
/* One filter is killed halfway through a frame. The next needs the only buffer that there is. */
#include <string.h>

#include "example.h"

static struct syncobj *raw, *sharp;
static bool doomed;

static void sharpen(char *result, const char *frame, size_t len)
{
	for (size_t i = 0; i < len; i++) {
		result[i] = frame[i] - 'a' + 'A';
		if (doomed)
			raise(SIGKILL);
	}
}

#include EXAMPLE

static void filter(int dies)
{
	doomed = dies;
	must(filter_frame(raw, sharp));
}

int main(void)
{
	char result[4] = "";
	int status;

	must(syncobj_queue_open(&raw, NULL, SYNCOBJ_IN_PLACE, 0600, 1, 3));
	must(syncobj_queue_open(&sharp, NULL, SYNCOBJ_IN_PLACE, 0600, 1, 3));
	must(syncobj_queue_send(raw, "abc", 3, 0, 0));
	spawn(filter, true);
	expect(wait(&status) > 0 && status == SIGKILL);
	filter(false);
	must(syncobj_queue_recv(sharp, result, 3, 0, 0));
	expect(!strcmp(result, "ABC"));
	return 0;
}
