/* SPDX-License-Identifier: MIT */
/* Boost.Interprocess's message_queue. These are NULL if it was left out of the build. */
#ifndef BENCH_BOOST_H
#define BENCH_BOOST_H

#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

void *boost_open(size_t depth, size_t size) __attribute__((weak));
void boost_close(void *queue) __attribute__((weak));
void boost_send(void *queue, const void *msg, size_t size) __attribute__((weak));
ssize_t boost_recv(void *queue, void *buf, size_t size) __attribute__((weak));

#ifdef __cplusplus
}
#endif

#endif /* BENCH_BOOST_H */
