// SPDX-License-Identifier: MIT
/*
 * Each thread's mailbox at a server.
 *
 * A channel is only a mapping. It has no descriptor that a program could close or a child could
 * inherit, and it tells the server of two deaths. The robust mutex at its start tells of the
 * thread's. The process's first mailbox is its witness: no child gets that mapping, so the kernel
 * releases its file exactly when the process exits, or any of its threads calls exec.
 */
#include <poll.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../annotate.h"
#include "../self.h"
#include "remote.h"

#define LINGER_NS 1000000

#define ANSWER_SPIN_NS 3000

_Static_assert(sizeof(struct so_channel) <= offsetof(struct so_mailbox, server_word),
	       "a channel fits in its mailbox");

static bool has_died(const __u32 *word)
{
	return __atomic_load_n(word, __ATOMIC_ACQUIRE) & FUTEX_OWNER_DIED;
}

/* Return: 0, -ENOTRECOVERABLE if the server is gone, or another error. */
int so_channel_note(int fd, const struct so_note *note, const int *fds, int nr_fds)
{
	struct pollfd room = { fd, POLLOUT, 0 };
	long ret;

	while ((ret = so_send(fd, note, sizeof(*note), fds, nr_fds, 0)) == -EAGAIN)
		syscall(SYS_ppoll, &room, 1, NULL, NULL, 0);
	if (ret == -EPIPE || ret == -ECONNRESET || ret == -ENOTCONN)
		return -ENOTRECOVERABLE;
	if (ret == -ETOOMANYREFS)
		return -EMFILE;
	return ret == -ENOBUFS ? -ENOMEM : ret < 0 ? (int)ret : 0;
}

void so_channel_send(struct so_channel *channel)
{
	struct so_mailbox *box = so_mailbox_of(channel);

	__atomic_store_n(&box->turn, SO_SERVERS_TURN, __ATOMIC_RELEASE);
	so_bell_ring(&box->client_word);
}

/* Whether a signal that came while all were blocked would have ended an ioctl. */
static bool interruption_is_pending(const sigset_t *mask)
{
	struct sigaction action;
	sigset_t pending;

	sigemptyset(&pending);
	if (sigpending(&pending) || sigisemptyset(&pending))
		return false;
	for (int sig = 1; sig < NSIG; sig++) {
		if (sigismember(&pending, sig) && !sigismember(mask, sig) &&
		    !sigaction(sig, NULL, &action) && !(action.sa_flags & SA_RESTART) &&
		    action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN)
			return true;
	}
	return false;
}

static int sleep_once(__u32 *word, __u32 armed, const sigset_t *mask)
{
	int err = mask && interruption_is_pending(mask) ? -EINTR : 0;
	sigset_t all;

	if (mask)
		pthread_sigmask(SIG_SETMASK, mask, &all);
	err = err ?: so_bell_wait(word, armed, NULL, CLOCK_MONOTONIC);
	if (mask)
		pthread_sigmask(SIG_SETMASK, &all, NULL);
	return err;
}

/**
 * so_channel_await() - wait for the client's turn
 * @channel: the caller's
 * @mask: the signals to block while it sleeps; NULL for all
 *
 * The server counts a waiter as present only while it sleeps here. The bell is left disarmed, so
 * if this call is a signal handler's, the sleep that it interrupted does not resume.
 *
 * Return: 0; -EINTR; -EAGAIN if a handler has used the mailbox; or -ENOTRECOVERABLE.
 */
int so_channel_await(struct so_channel *channel, const sigset_t *mask)
{
	struct so_mailbox *box = so_mailbox_of(channel);
	__u64 serial = channel->serial;
	int err = 0;

	so_spin_while(&box->turn, SO_SERVERS_TURN, channel->spin_ns);
	while (!err) {
		__u32 armed = so_bell_arm(&box->server_word);

		if (__atomic_load_n(&box->turn, __ATOMIC_SEQ_CST) == SO_CLIENTS_TURN)
			break;
		if (armed & FUTEX_OWNER_DIED)
			err = -ENOTRECOVERABLE;
		else if (sleep_once(&box->server_word, armed, mask) == -EINTR)
			err = -EINTR;
		else if (channel->serial != serial)
			err = -EAGAIN;
	}
	so_bell_disarm(&box->server_word);
	annotate_defined(&box->message, sizeof(box->message));
	return err;
}

/* Give the server time to reply, with signals still blocked. It takes longer only if it sleeps. */
void so_channel_linger(struct so_channel *channel)
{
	struct so_mailbox *box = so_mailbox_of(channel);
	struct timespec until;
	__u32 armed;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_nsec += LINGER_NS;
	until.tv_sec += until.tv_nsec / 1000000000;
	until.tv_nsec %= 1000000000;
	do {
		armed = so_bell_arm(&box->server_word);
	} while (__atomic_load_n(&box->turn, __ATOMIC_SEQ_CST) != SO_CLIENTS_TURN &&
		 !(armed & FUTEX_OWNER_DIED) &&
		 so_bell_wait(&box->server_word, armed, &until, CLOCK_MONOTONIC) != -ETIMEDOUT);
	so_bell_disarm(&box->server_word);
}

/* After a bare clone() the kernel has no robust list for the thread, and glibc's is stale. */
static bool needs_own_list(void)
{
	struct robust_list_head *head = NULL;
	size_t size;

	return so_self.robust || (!syscall(SYS_get_robust_list, 0, &head, &size) && !head);
}

/* A signal handler may have interrupted glibc in the middle of changing the list. */
static bool list_is_busy(void)
{
	struct robust_list_head *head = NULL;
	size_t size;

	return !syscall(SYS_get_robust_list, 0, &head, &size) && head && head->list_op_pending;
}

static void add_to_own_list(struct so_channel *channel)
{
	struct robust_list *entry = (struct robust_list *)&channel->life + 1;

	so_mailbox_of(channel)->client_word = syscall(SYS_gettid);
	channel->depth = 1; /* so it is never dropped */
	if (!so_self.robust) {
		so_self.robust = &channel->robust;
		channel->robust = (struct robust_list_head){ { &channel->robust.list },
							     -(long)sizeof(*entry),
							     NULL };
		syscall(SYS_set_robust_list, so_self.robust, sizeof(*so_self.robust));
	}
	entry->next = so_self.robust->list.next;
	WRITE_ONCE(so_self.robust->list.next, entry);
}

static void hold_for_life(struct so_channel *channel)
{
	pthread_mutexattr_t attr;

	if (channel->brief) {
		so_mailbox_of(channel)->client_word = syscall(SYS_gettid);
		return;
	}
	if (needs_own_list()) {
		add_to_own_list(channel);
		return;
	}
	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&channel->life, &attr);
	/* A try, so that a checker of lock orders takes no notice. */
	if (!pthread_mutex_trylock(&channel->life))
		annotate_not_held(&channel->life);
}

/* To the server, the thread of a brief channel dies after its call. */
void so_channel_put(struct so_channel *channel)
{
	if (!channel->brief)
		return;
	__atomic_store_n(&so_mailbox_of(channel)->client_word, FUTEX_OWNER_DIED, __ATOMIC_SEQ_CST);
	syscall(SYS_futex, channel, FUTEX_WAKE, 1);
}

static void drop(struct so_channel *channel)
{
	if (channel->brief)
		return so_channel_put(channel);
	if (channel->depth || list_is_busy())
		return;
	annotate_held(&channel->life);
	pthread_mutex_unlock(&channel->life);
	channel->dropped = true;
}

static bool is_garbage(struct so_channel *channel)
{
	struct so_mailbox *box = so_mailbox_of(channel);

	return channel->dropped ||
	       (has_died(&box->client_word) && (!channel->witness || READ_ONCE(box->retired)));
}

/* A thread cannot unmap its own mailbox as it exits, so the next one to join does. */
static void collect_garbage(void)
{
	struct so_channel **link, *channel;

	for (link = &so_self.channels; (channel = *link);) {
		if (has_died(&so_mailbox_of(channel)->server_word))
			drop(channel);
		if (channel->dropped)
			*link = channel->next_own;
		else
			link = &channel->next_own;
	}
	for (link = &so_process.channels; (channel = *link);) {
		if (!is_garbage(channel)) {
			link = &channel->next;
			continue;
		}
		*link = channel->next;
		/* The dying thread may have yet to do this, and needs the mapping for it. */
		syscall(SYS_futex, channel, FUTEX_WAKE, 1);
		munmap(channel, SO_MAILBOX_SIZE);
	}
}

static int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static bool has_one_cpu(void)
{
	cpu_set_t cpus;

	return !sched_getaffinity(0, sizeof(cpus), &cpus) && CPU_COUNT(&cpus) == 1;
}

/* @before is a reading of the clock from before the server's. */
static int set_up(struct so_channel **result, const struct so_welcome *welcome, int memfd,
		  int64_t before, bool brief)
{
	struct so_mailbox *box = mmap(NULL, sizeof(*box), PROT_READ | PROT_WRITE, MAP_SHARED, memfd,
				      0);
	struct so_channel *channel = (struct so_channel *)box;
	int64_t then = (int64_t)welcome->now;

	if (box == MAP_FAILED)
		return -ENOMEM;
	madvise(box, sizeof(*box), MADV_DONTFORK);
	annotate_unchecked(box, sizeof(*box));
	channel->ticket = welcome->ticket;
	channel->witness = welcome->witness;
	channel->brief = brief;
	channel->spin_ns = has_one_cpu() ? 0 : ANSWER_SPIN_NS;
	hold_for_life(channel);
	box->message = (struct so_message){ .op = SO_OP_HELLO };
	/* In another time namespace. The error makes a deadline a little late, and never early. */
	if (then < before || then > now())
		box->message.arg = before - then;
	channel->next = so_process.channels;
	so_process.channels = channel;
	*result = channel;
	return 0;
}

/* A fork may have copied the other end of @sock, so only @fd is sure to tell of the server's death. */
static int await_welcome(int sock, int fd, struct so_welcome *welcome, int *fds)
{
	struct pollfd either[] = { { sock, POLLIN, 0 }, { fd, 0, 0 } };

	while (syscall(SYS_ppoll, either, ARRAY_SIZE(either), NULL, NULL, 0) < 0 && errno == EINTR)
		;
	if (so_receive(sock, welcome, sizeof(*welcome), fds, MSG_DONTWAIT) == sizeof(*welcome))
		return 0;
	if (either[1].revents & POLLNVAL)
		return -EBADF;
	return so_hung_up(fd, 100) ? -ENOTRECOVERABLE : -ENOMEM;
}

static int get_mailbox(struct so_channel **channel, int fd, bool brief)
{
	const struct so_note note = { .type = SO_NOTE_JOIN,
				      .key = so_process.secret,
				      .pid_ns = so_namespace("/proc/self/ns/pid"),
				      .pid = getpid(),
				      .tid = (pid_t)syscall(SYS_gettid) };
	int pair[2], fds[SO_MAX_PASSED] = { -1 }, err;
	struct so_welcome welcome;
	int64_t before = now();

	if (syscall(SYS_socketpair, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair))
		return -errno;
	err = so_channel_note(fd, &note, &pair[1], 1);
	so_close_fd(pair[1]);
	err = err ?: await_welcome(pair[0], fd, &welcome, fds);
	if (!err)
		err = fds[0] < 0 ? -EMFILE : set_up(channel, &welcome, fds[0], before, brief);
	if (fds[0] >= 0)
		so_close_fd(fds[0]);
	/* Last: if the server sees this closed, no fork has copied the mailbox's descriptor. */
	so_close_fd(pair[0]);
	return err;
}

static int join(struct so_channel **channel, int fd, bool brief)
{
	int err = get_mailbox(channel, fd, brief);

	if (err || !*channel)
		return err ?: -ENOMEM;
	so_channel_send(*channel);
	err = so_channel_await(*channel, NULL) ?: (int)so_mailbox_of(*channel)->message.result;
	if (err)
		drop(*channel);
	return err;
}

static int make_secret(void)
{
	__u64 secret = so_process.secret;

	if (!secret && syscall(SYS_getrandom, &secret, sizeof(secret), 0) < 0)
		return -errno;
	/* Helgrind and DRD would take a plain store for a race. */
	(void)__atomic_exchange_n(&so_process.secret, secret | 1, __ATOMIC_SEQ_CST);
	return 0;
}

static int open_channel(struct so_channel **channel, __u64 server, int fd, bool brief)
{
	int err = make_secret();

	if (err)
		return err;
	if (so_self.joined_as != so_process.secret) {
		/* A forked child has none of the mappings. */
		so_self.channels = NULL;
		so_self.robust = NULL;
		so_self.joined_as = so_process.secret;
	}
	do {
		collect_garbage();
		err = join(channel, fd, brief);
	} while (err == -EAGAIN);
	if (err)
		return err;
	(*channel)->server = server;
	if (!brief) {
		(*channel)->next_own = so_self.channels;
		so_self.channels = *channel;
	}
	return 0;
}

/**
 * so_channel_get() - find the caller's channel to a server, or join
 * @channel: the result, for so_channel_put(); NULL after an error
 * @server: which
 * @fd: one of its descriptors, or -1
 * @may_be_brief: the call takes no hold, and may be a signal handler's
 *
 * Return: 0; or an error, which is -ENODEV if the thread has yet to join and there is no @fd.
 */
int so_channel_get(struct so_channel **channel, __u64 server, int fd, bool may_be_brief)
{
	bool joined = so_self.joined_as == READ_ONCE(so_process.secret);
	int err;

	for (*channel = joined ? so_self.channels : NULL; *channel;
	     *channel = (*channel)->next_own) {
		if ((*channel)->server != server)
			continue;
		if (!has_died(&so_mailbox_of(*channel)->server_word))
			return 0;
		*channel = NULL;
		return -ENOTRECOVERABLE;
	}
	if (fd < 0 || !so_self_init())
		return -ENODEV;
	pthread_mutex_lock(&so_process.channels_lock);
	err = open_channel(channel, server, fd, may_be_brief && list_is_busy());
	pthread_mutex_unlock(&so_process.channels_lock);
	if (err)
		*channel = NULL;
	return err;
}
