// SPDX-License-Identifier: MIT
/*
 * Messages on sockets, and sleeping on the other side's robust futex, which is called a bell.
 *
 *	sleeper				ringer
 *	  set FUTEX_WAITERS		  store the news
 *	  look for news			  if FUTEX_WAITERS is set:
 *	  sleep while it is set		    clear it and wake, in one system call
 *
 * At a death the kernel wakes only if the bit is set, so clearing it and waking must be one step.
 */
#include <linux/futex.h>
#include <poll.h>
#include <string.h>
#include <syncobj_spin.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wire.h"

#define WAITERS_BIT	31
#define LOOKS_PER_CLOCK 16

union control {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(SO_MAX_PASSED * sizeof(int))];
};

long so_send(int sock, const void *bytes, size_t size, const int *fds, int nr_fds, int flags)
{
	struct iovec vec = { (void *)bytes, size };
	struct msghdr msg = { .msg_iov = &vec, .msg_iovlen = 1 };
	union control control = { .bytes = {} };
	long ret;

	if (nr_fds) {
		control.header = (struct cmsghdr){ .cmsg_len = CMSG_LEN(nr_fds * sizeof(int)),
						   .cmsg_level = SOL_SOCKET,
						   .cmsg_type = SCM_RIGHTS };
		memcpy(CMSG_DATA(&control.header), fds, nr_fds * sizeof(int));
		msg.msg_control = &control;
		msg.msg_controllen = CMSG_SPACE(nr_fds * sizeof(int));
	}
	do {
		ret = so_result(syscall(SYS_sendmsg, sock, &msg, flags | MSG_NOSIGNAL));
	} while (ret == -EINTR);
	return ret;
}

/* Each of @fds is -1 unless a descriptor came, and there was room for it. */
long so_receive(int sock, void *bytes, size_t size, int fds[SO_MAX_PASSED], int flags)
{
	union control control = { .bytes = {} };
	struct iovec vec = { bytes, size };
	struct msghdr msg = { .msg_iov = &vec,
			      .msg_iovlen = 1,
			      .msg_control = &control,
			      .msg_controllen = sizeof(control) };
	long ret;

	do {
		ret = so_result(syscall(SYS_recvmsg, sock, &msg, flags | MSG_CMSG_CLOEXEC));
	} while (ret == -EINTR);
	memset(fds, -1, SO_MAX_PASSED * sizeof(int));
	if (ret >= 0 && msg.msg_controllen && control.header.cmsg_type == SCM_RIGHTS)
		memcpy(fds, CMSG_DATA(&control.header), control.header.cmsg_len - CMSG_LEN(0));
	return ret;
}

/* Whether the other end is closed, or is within that long, which is less than a second. */
bool so_hung_up(int sock, int timeout_ms)
{
	struct timespec timeout = { .tv_nsec = timeout_ms * 1000000L };
	struct pollfd end = { .fd = sock };

	return syscall(SYS_ppoll, &end, 1, &timeout, NULL, 0) > 0 && (end.revents & POLLHUP);
}

/* Return: the length of @addr, or 0 if the name is too long. */
socklen_t so_address(struct sockaddr_un *addr, const char *name, bool abstract)
{
	size_t length = strlen(name);

	*addr = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (length >= sizeof(addr->sun_path))
		return 0;
	memcpy(addr->sun_path + abstract, name, length);
	return offsetof(struct sockaddr_un, sun_path) + length + 1;
}

static bool parse_field(const char **text, __u64 *value)
{
	static const char digits[] = "0123456789abcdef";

	if (*(*text)++ != '.')
		return false;
	*value = 0;
	for (int i = 0; i < 16; i++) {
		const char *digit = memchr(digits, *(*text)++, sizeof(digits) - 1);

		if (!digit)
			return false;
		*value = *value << 4 | (digit - digits);
	}
	return true;
}

bool so_label_parse(const char *text, struct so_label *label)
{
	if (strncmp(text, SO_LABEL_PREFIX, strlen(SO_LABEL_PREFIX)) != 0)
		return false;
	text += strlen(SO_LABEL_PREFIX);
	return parse_field(&text, &label->server) && parse_field(&text, &label->file) &&
	       parse_field(&text, &label->name);
}

/* Return: the word, for so_bell_wait(). */
__u32 so_bell_arm(__u32 *word)
{
	return __atomic_or_fetch(word, FUTEX_WAITERS, __ATOMIC_SEQ_CST);
}

void so_bell_disarm(__u32 *word)
{
	__atomic_and_fetch(word, ~FUTEX_WAITERS, __ATOMIC_SEQ_CST);
}

/* With no deadline, it is restarted after a signal exactly when an ioctl would be. */
int so_bell_wait(__u32 *word, __u32 armed, const struct timespec *deadline, clockid_t clock)
{
	int op = FUTEX_WAIT_BITSET | (clock == CLOCK_REALTIME ? FUTEX_CLOCK_REALTIME : 0);

	return so_result(
		syscall(SYS_futex, word, op, armed, deadline, NULL, FUTEX_BITSET_MATCH_ANY));
}

void so_bell_ring(__u32 *word)
{
	const __u32 clear = FUTEX_OP((__u32)(FUTEX_OP_ANDN | FUTEX_OP_OPARG_SHIFT), WAITERS_BIT,
				     FUTEX_OP_CMP_EQ, 0);

	/* After the news. Pairs with so_bell_arm(). */
	__atomic_thread_fence(__ATOMIC_SEQ_CST);
	if (__atomic_load_n(word, __ATOMIC_RELAXED) & FUTEX_WAITERS)
		syscall(SYS_futex, word, FUTEX_WAKE_OP, 1, NULL, word, clear);
}

/* Moving a futex's sleepers to the same futex counts them, and wakes none. */
bool so_bell_has_sleeper(__u32 *word)
{
	__u32 value = __atomic_load_n(word, __ATOMIC_RELAXED);

	return (value & FUTEX_WAITERS) &&
	       syscall(SYS_futex, word, FUTEX_CMP_REQUEUE, 0, 1L, word, value) > 0;
}

void so_spin_while(const __u32 *turn, __u32 value, long ns)
{
	long long end = 0;

	for (int looks = 1; ns && __atomic_load_n(turn, __ATOMIC_RELAXED) == value; looks++) {
		struct timespec now;
		long long at;

		syncobj_cpu_relax();
		if (looks % LOOKS_PER_CLOCK)
			continue;
		clock_gettime(CLOCK_MONOTONIC, &now);
		at = now.tv_sec * 1000000000LL + now.tv_nsec;
		end = end ?: at + ns;
		if (at > end)
			break;
	}
}
