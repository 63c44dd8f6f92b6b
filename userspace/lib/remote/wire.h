/* SPDX-License-Identifier: MIT */
/* The system calls of the protocol, for both of its sides. None is a cancellation point. */
#ifndef SO_WIRE_H
#define SO_WIRE_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>

#include "protocol.h"

#define SO_MAX_PASSED 2

/* As the kernel returned it. */
static inline long so_result(long ret)
{
	return ret < 0 ? -errno : ret;
}

long so_send(int sock, const void *bytes, size_t size, const int *fds, int nr_fds, int flags);
long so_receive(int sock, void *bytes, size_t size, int fds[SO_MAX_PASSED], int flags);
bool so_hung_up(int sock, int timeout_ms);
socklen_t so_address(struct sockaddr_un *addr, const char *name, bool abstract);
bool so_label_parse(const char *text, struct so_label *label);

__u32 so_bell_arm(__u32 *word);
void so_bell_disarm(__u32 *word);
int so_bell_wait(__u32 *word, __u32 armed, const struct timespec *deadline, clockid_t clock);
void so_bell_ring(__u32 *word);
bool so_bell_has_sleeper(__u32 *word);
void so_spin_while(const __u32 *turn, __u32 value, long ns);

#endif /* SO_WIRE_H */
