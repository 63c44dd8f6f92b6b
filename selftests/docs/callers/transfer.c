// SPDX-License-Identifier: GPL-2.0
/* A transfer whose second save fails changes nothing. */
#include "example.h"
#include EXAMPLE

int main(void)
{
	struct syncobj *mon;
	long *accounts, elsewhere = 0;
	void *data;

	must(syncobj_monitor_open(&mon, NULL, SYNCOBJ_ROLLBACK, 0600, 0));
	must(syncobj_data(mon, &data, 2 * sizeof(*accounts)));
	accounts = data;
	must(transfer(mon, &accounts[0], &accounts[1], 5));
	expect(transfer(mon, &accounts[0], &elsewhere, 2) == -EINVAL);
	expect(accounts[0] == -5 && accounts[1] == 5 && !elsewhere);
	return 0;
}
