// SPDX-License-Identifier: GPL-2.0
/* Two takers are woken for one item, so the second has to test again and go on waiting. */
#include "example.h"
#include EXAMPLE

static struct syncobj *mon;
static int *stock;

static void take(int result)
{
	expect(take_one(mon, stock) == result);
}

static void supply(void)
{
	must(syncobj_monitor_enter(mon, SYNCOBJ_FOREVER));
	expect(*stock == 0);
	*stock = 1;
	must(syncobj_monitor_broadcast(mon, NOT_EMPTY));
	must(syncobj_monitor_leave(mon));
}

int main(void)
{
	int status;

	stock = shared_memory(sizeof(*stock));
	must(syncobj_monitor_open(&mon, NULL, SYNCOBJ_CREATE, 0600, 1));
	for (int takers = 1; takers <= 2; takers++) {
		spawn(take, 0);
		await_waiters(mon, takers);
	}
	for (int takers = 2; takers; takers--) {
		supply();
		expect(wait(&status) > 0 && status == 0);
	}
	expect(*stock == 0);
	return 0;
}
