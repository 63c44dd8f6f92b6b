/* SPDX-License-Identifier: GPL-2.0 */
/* Queues whose messages are ints that are not negative, as job_send() and job_recv() use. */
#ifndef TEST_NUMBERS_H
#define TEST_NUMBERS_H

#include "route.h"
#include "support.h"

static inline int try_send_number(struct syncobj *q, int number)
{
	return t_send(q, &number, sizeof(number), 0, 0);
}

/* Return: the number, or an error. */
static inline int try_recv_number(struct syncobj *q)
{
	int number = -1;
	ssize_t length = t_recv(q, &number, sizeof(number), 0, 0);

	CHECK(length < 0 || length == sizeof(number));
	return length < 0 ? length : number;
}

/* A queue that holds the numbers from 1 to @count. */
static inline struct syncobj *new_number_queue(uint32_t capacity, int count)
{
	struct syncobj *q = new_queue(0, capacity, sizeof(int));

	for (int number = 1; number <= count; number++)
		MUST(try_send_number(q, number));
	return q;
}

#endif /* TEST_NUMBERS_H */
