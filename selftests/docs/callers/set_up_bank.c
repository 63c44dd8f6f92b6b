// SPDX-License-Identifier: GPL-2.0
/* The first to set the bank up is killed halfway, the second does it, and the third does not. */
#include "example.h"

#define ACCOUNTS 4

static int *calls;

static int64_t opening_balance(int account)
{
	if (++*calls == 3)
		raise(SIGKILL);
	return 100 + account;
}

#include EXAMPLE

static struct syncobj *monitor;
static void *data;

static void set_up(int unused)
{
	(void)unused;
	must(set_up_bank(monitor, data));
}

int main(void)
{
	struct bank *bank;
	int status;

	calls = shared_memory(sizeof(*calls));
	must(syncobj_monitor_open(&monitor, NULL, SYNCOBJ_ROLLBACK, 0600, 0));
	must(syncobj_data(monitor, &data, sizeof(*bank)));
	bank = data;
	spawn(set_up, 0);
	expect(wait(&status) > 0 && status == SIGKILL);
	must(syncobj_monitor_enter(monitor, 0));
	expect(!bank->balances[0]);
	must(syncobj_monitor_leave(monitor));
	set_up(0);
	set_up(0);
	expect(*calls == 3 + ACCOUNTS && bank->balances[0] == 100 && bank->balances[3] == 103);
	return 0;
}
