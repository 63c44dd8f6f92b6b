// SPDX-License-Identifier: MIT
/* Dining philosophers. Each takes both forks at once or neither, so no order is needed. */
#include <sched.h>

#include "example.h"

#define SEATS 5
#define MEALS 50

static struct syncobj *forks[SEATS];
static int *uses;

static void dine(int left)
{
	int right = (left + 1) % SEATS;
	const struct syncobj_wait_item both[] = { { .obj = forks[left] }, { .obj = forks[right] } };

	for (int meal = 0; meal < MEALS; meal++) {
		int left_uses, right_uses;

		must(syncobj_wait_all(both, 2, SYNCOBJ_FOREVER));
		/* A neighbour who ate meanwhile would spoil the counts. */
		left_uses = uses[left];
		right_uses = uses[right];
		sched_yield();
		uses[left] = left_uses + 1;
		uses[right] = right_uses + 1;
		must(syncobj_monitor_leave(forks[left]));
		must(syncobj_monitor_leave(forks[right]));
	}
}

int main(void)
{
	uses = shared_memory(SEATS * sizeof(*uses));
	for (int i = 0; i < SEATS; i++)
		must(syncobj_monitor_open(&forks[i], NULL, SYNCOBJ_CREATE, 0600, 0));
	for (int i = 0; i < SEATS; i++)
		spawn(dine, i);
	reap();

	printf("uses of each fork:");
	for (int i = 0; i < SEATS; i++) {
		printf(" %d", uses[i]);
		expect(uses[i] == 2 * MEALS);
	}
	printf("\n");
	return 0;
}
