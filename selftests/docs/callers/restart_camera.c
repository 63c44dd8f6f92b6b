// SPDX-License-Identifier: GPL-2.0
#include <string.h>

#include "example.h"

#include EXAMPLE

int main(void)
{
	char order[32] = "";
	struct syncobj *q;

	must(syncobj_queue_open(&q, NULL, SYNCOBJ_PRIORITIZED, 0600, 3, 8));
	must(syncobj_queue_send(q, "frame", 5, 0, 0));
	must(restart_camera(q));
	for (int i = 0; i < 3; i++)
		must(syncobj_queue_recv(q, order + strlen(order), 8, 0, 0));
	expect(!strcmp(order, "STOPSTARTframe"));
	return 0;
}
