// SPDX-License-Identifier: GPL-2.0
/* The monitor is left on return, and an error changes nothing. */
#include "example.h"
#include EXAMPLE

int main(void)
{
	struct syncobj *mon;
	long balance = 1;

	must(syncobj_monitor_open(&mon, NULL, SYNCOBJ_CREATE, 0600, 0));
	must(deposit(mon, &balance, 2));
	expect(syncobj_monitor_leave(mon) == -EPERM);
	expect(deposit(NULL, &balance, 2) == -EINVAL);
	expect(balance == 3);
	return 0;
}
