// SPDX-License-Identifier: MIT
/*
 * A bounded buffer: a monitor with two conditions, in both styles.
 *
 * After a Mesa signal another process may get in first, so the waiter tests again,
 * with "while". A Hoare signal hands the monitor straight over, so "if" is enough.
 */
#include "example.h"

#define SLOTS 2
#define PAIRS 2
#define ITEMS 200

enum {
	NOT_FULL,
	NOT_EMPTY,
	CONDITIONS
};

struct buffer {
	int slots[SLOTS];
	int first, count;
	long sum;
};

static struct buffer *buffer;
static struct syncobj *mon;
static bool hoare;

static void wait_while_count_is(int count, int condition)
{
	if (hoare) {
		if (buffer->count == count)
			must(syncobj_monitor_wait(mon, condition, SYNCOBJ_FOREVER));
	} else {
		while (buffer->count == count)
			must(syncobj_monitor_wait(mon, condition, SYNCOBJ_FOREVER));
	}
	expect(buffer->count != count);
}

static void produce(int items)
{
	for (int item = 1; item <= items; item++) {
		SYNCOBJ_GUARD(guard, mon, SYNCOBJ_FOREVER);

		must(guard.err);
		wait_while_count_is(SLOTS, NOT_FULL);
		buffer->slots[(buffer->first + buffer->count++) % SLOTS] = item;
		must(syncobj_monitor_signal(mon, NOT_EMPTY));
	}
}

static void consume(int items)
{
	while (items--) {
		SYNCOBJ_GUARD(guard, mon, SYNCOBJ_FOREVER);

		must(guard.err);
		wait_while_count_is(0, NOT_EMPTY);
		buffer->sum += buffer->slots[buffer->first];
		buffer->first = (buffer->first + 1) % SLOTS;
		buffer->count--;
		must(syncobj_monitor_signal(mon, NOT_FULL));
	}
}

static void run(const char *style, unsigned int flags)
{
	hoare = flags & SYNCOBJ_HOARE;
	*buffer = (struct buffer){};
	must(syncobj_monitor_open(&mon, NULL, SYNCOBJ_CREATE | flags, 0600, CONDITIONS));
	for (int i = 0; i < PAIRS; i++) {
		spawn(produce, ITEMS);
		spawn(consume, ITEMS);
	}
	reap();
	printf("%s: the items consumed add up to %ld\n", style, buffer->sum);
	expect(buffer->sum == PAIRS * ITEMS * (ITEMS + 1) / 2);
	must(syncobj_close(mon));
}

int main(void)
{
	buffer = shared_memory(sizeof(*buffer));
	run("Mesa", 0);
	run("Hoare", SYNCOBJ_HOARE);
	return 0;
}
