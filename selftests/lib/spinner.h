/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A condition wait that begins in the mapping, in two halves. Between them the thread is
 * a spinner for as long as the test likes. This shares no code with the library.
 */
#ifndef TEST_SPINNER_H
#define TEST_SPINNER_H

#include <syncobj.h>

/* Make the first wait, after which the kernel lets a Mesa monitor have spinners. */
long job_enable_spinning(void *mon, int64_t unused);
/* Take a spinner's word, and release the monitor unless that takes the kernel. */
long job_spin(void *mon, int64_t cond);
/* Go on with that wait by ioctl. Return: as syncobj_monitor_wait(). */
long job_sleep(void *mon, int64_t timeout_ns);

/* A copy of the monitor's page. Unlike a query, this makes no visit. */
struct syncobj_conditions_page conditions_page(struct syncobj *mon);

#endif /* TEST_SPINNER_H */
