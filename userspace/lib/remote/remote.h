/* SPDX-License-Identifier: MIT */
/*
 * The library's side of syncobjd. A call flows down this list:
 *
 *	start.c		opening the server's device, and starting the server
 *	call.c		an ioctl or a mapping, as an exchange of messages
 *	records.c	the caller's memory and descriptors, as the server gets them
 *	channel.c	each thread's mailbox
 *	place.c		where the server is; syncobjd uses this too, and the next
 *	wire.c		sockets and futexes
 *
 * These functions change errno.
 */
#ifndef SO_REMOTE_H
#define SO_REMOTE_H

#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>

#include "place.h"
#include "wire.h"

/**
 * struct so_channel - one thread's link to one server; it lies over the start of its mailbox
 * @life: held until the thread dies
 * @next_own: the thread's other channels
 * @next: the process's
 * @server: as in a label
 * @ticket: from the welcome
 * @last_serial: of all of its calls
 * @serial: of the call that has the mailbox
 * @unfinished: that call has yet to see its end
 * @depth: calls in progress; more than one if a signal handler has made one
 * @witness: from the welcome
 * @brief: it is for one call, and in no robust list
 * @dropped: its thread has given it up
 * @spin_ns: how long to spin for an answer
 * @robust: for a thread that glibc has given no list
 */
struct so_channel {
	pthread_mutex_t life;
	struct so_channel *next_own, *next;
	__u64 server;
	__u64 ticket;
	__u64 last_serial;
	__u64 serial;
	bool unfinished;
	unsigned int depth;
	bool witness;
	bool brief;
	bool dropped;
	long spin_ns;
	struct robust_list_head robust;
};

static inline struct so_mailbox *so_mailbox_of(struct so_channel *channel)
{
	return (struct so_mailbox *)channel;
}

/* start.c, and built.c */
int so_server_open(const struct so_place *place, bool start, pid_t *pid);
const char *so_server_as_built(void);

/* call.c */
long so_server_ioctl(__u64 server, int fd, unsigned long cmd, uintptr_t arg);
int so_server_pages(__u64 server, int fd, __u64 offset, size_t length);
int so_server_poll(__u64 server, int fd);

/* records.c */
bool so_label_of(int fd, struct so_label *label);
bool so_add_file(struct so_channel *channel, int fd);
const void *so_add_memory(struct so_channel *channel, __u64 addr, __u64 size, __u32 flags);
bool so_add_arguments(struct so_channel *channel, __u32 cmd, __u64 arg);
void so_apply_stores(struct so_channel *channel);

/* channel.c; the caller has blocked all signals. */
int so_channel_get(struct so_channel **channel, __u64 server, int fd, bool may_be_brief);
void so_channel_put(struct so_channel *channel);
int so_channel_note(int fd, const struct so_note *note, const int *fds, int nr_fds);
void so_channel_send(struct so_channel *channel);
void so_channel_linger(struct so_channel *channel);
int so_channel_await(struct so_channel *channel, const sigset_t *mask);

#endif /* SO_REMOTE_H */
