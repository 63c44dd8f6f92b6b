// SPDX-License-Identifier: GPL-2.0
/*
 * Clients that break the protocol: they stop answering, read no replies, and write garbage to
 * their mailboxes and sockets. The server must not crash or block, and others must not notice.
 */
#include "../../userspace/lib/remote/remote.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>

#include "chance.h"
#include "own_fixture.h"

#define FUZZERS 3

static struct so_channel *channel_for(struct syncobj *obj)
{
	struct so_channel *channel;
	struct so_label label;

	CHECK(so_label_of(fd_of(obj), &label));
	MUST(so_channel_get(&channel, label.server, fd_of(obj), false));
	return channel;
}

/* Return: the server's next message. */
static struct so_message *send_and_await(struct so_channel *channel)
{
	so_channel_send(channel);
	MUST(so_channel_await(channel, NULL));
	return &so_mailbox_of(channel)->message;
}

/* With no records, so the server has to ask for everything. */
static struct so_message *begin_ioctl(struct so_channel *channel, int fd, __u32 cmd, void *arg)
{
	so_mailbox_of(channel)->message = (struct so_message){
		.op = SO_OP_IOCTL, .serial = 1, .fd = fd, .cmd = cmd, .arg = (uintptr_t)arg
	};
	return &so_mailbox_of(channel)->message;
}

/* It gets as far as being asked for the bytes of its message. */
static long job_send_and_fall_silent(void *q, int64_t unused)
{
	struct syncobj_transfer_args args = { .addr = (uintptr_t)&unused, .size = sizeof(int) };
	struct so_channel *channel = channel_for(q);

	state_of(q);
	begin_ioctl(channel, fd_of(q), SYNCOBJ_IOC_QUEUE_SEND, &args);
	so_add_file(channel, fd_of(q));
	so_add_memory(channel, (uintptr_t)&args, sizeof(args), SO_BYTES_FOLLOW | SO_WRITABLE);
	return send_and_await(channel)->op;
}

/* Connections, joins and polls, none of whose answers is ever read. */
static long job_read_nothing(void *sem, int64_t unused)
{
	const struct so_note join = { .type = SO_NOTE_JOIN };
	struct so_place place;
	int pair[2];
	pid_t pid;

	so_place_find(&place);
	for (int i = 0; i < 100; i++) {
		MUST(so_place_connect(&place, &pid));
		MUST(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pair));
		MUST(so_channel_note(fd_of(sem), &join, &pair[1], 1));
		close(pair[1]);
	}
	return syncobj_fd(sem) < 0;
}

OWN_SERVER_TEST(client_that_answers_and_reads_nothing_holds_up_nobody)
{
	struct syncobj *q = new_queue(0, 1, sizeof(int)), *sem, *other;

	MUST(syncobj_sem_open(&sem, "sem", SYNCOBJ_CREATE, 0600, 0));
	MUST(syncobj_open(&other, "sem", 0));
	ASSERT_EQ(SO_OP_FETCH, peer_do(peer_start(PEER_PROCESS), job_send_and_fall_silent, q, 0));
	ASSERT_EQ(0, peer_do(peer_start(PEER_PROCESS), job_read_nothing, sem, 0));
	EXPECT_EQ(0, job_send(q, 7));
	EXPECT_EQ(7, job_recv(q, 0));
	/* Far more news than the polled socket has room for. */
	for (int i = 0; i < 1000; i++)
		ASSERT_EQ(0, syncobj_sem_post(other, 1));
	EXPECT_EQ(1000, state_of(other).value);
}

/* An address can be read from outside, in /proc/net/unix. */
static long job_post_by_label(void *objs, int64_t unused)
{
	struct syncobj *own = ((struct syncobj **)objs)[0],
		       *strangers = ((struct syncobj **)objs)[1];
	struct so_channel *channel = channel_for(own);
	struct so_message *message = begin_ioctl(channel, fd_of(strangers), SYNCOBJ_IOC_SEM_POST,
						 (void *)1);

	CHECK(so_add_file(channel, fd_of(strangers)) && send_and_await(channel)->op == SO_OP_NOTE);
	*message = (struct so_message){ .op = SO_OP_ANSWER };
	CHECK(so_add_file(channel, fd_of(strangers)) && send_and_await(channel)->op == SO_OP_DONE);
	return message->result;
}

OWN_SERVER_TEST(knowing_a_descriptors_label_gives_no_access)
{
	struct syncobj *objs[] = { new_sem(0, 0), new_sem(0, 0) };

	EXPECT_EQ(-EBADF, peer_do(peer_start(PEER_PROCESS), job_post_by_label, objs, 0));
	EXPECT_EQ(0, syncobj_sem_value(objs[1]));
}

static struct syncobj *targets[5];

static __u64 some_value(void)
{
	static const __u64 edges[] = { ~0ULL,
				       INT_MAX,
				       UINT32_MAX,
				       1ULL << 63,
				       SO_RECORDS_SIZE,
				       SO_CHUNK_SIZE + 1,
				       (__u64)-EINTR,
				       SYNCOBJ_DATA_OFFSET,
				       SYNCOBJ_LOG_OFFSET };

	return one_in(8) ? ANY_OF(edges) : one_in(8) ? chance_bits() : below(4);
}

static __u32 some_command(void)
{
	static const __u32 commands[] = {
		SYNCOBJ_IOC_REGISTER,	  SYNCOBJ_IOC_WAIT,	     SYNCOBJ_IOC_HOLDER_OPEN,
		SYNCOBJ_IOC_FOR_HOLDER,	  SYNCOBJ_IOC_QUERY,	     SYNCOBJ_IOC_ACQUIRE,
		SYNCOBJ_IOC_BEGIN,	  SYNCOBJ_IOC_DATA,	     SYNCOBJ_IOC_SEM_POST,
		SYNCOBJ_IOC_MONITOR_WAIT, SYNCOBJ_IOC_MONITOR_LEAVE, SYNCOBJ_IOC_QUEUE_SEND,
		SYNCOBJ_IOC_QUEUE_RECV,	  SYNCOBJ_IOC_QUEUE_ATTACH,  SYNCOBJ_IOC_QUEUE_SNAPSHOT,
		SYNCOBJ_IOC_BY_ADDRESS,	  SYNCOBJ_IOC_VERSION,	     SYNCOBJ_IOC_HOLDER_CLOSE,
	};

	return one_in(32) ? chance_bits() : ANY_OF(commands);
}

static void send_some_note(struct so_channel *channel, int fd, __u32 type, __u64 serial)
{
	const struct so_note note = { type,
				      0,
				      one_in(8) ? some_value() : channel->ticket,
				      one_in(8) ? some_value() : serial,
				      some_value(),
				      some_value() };
	int fds[2];

	MUST(one_in(8) ? pipe(fds) :
			 socketpair(AF_UNIX, one_in(8) ? SOCK_DGRAM : SOCK_SEQPACKET, 0, fds));
	if (one_in(16))
		shutdown(fds[below(2)], below(3));
	so_send(fd, &note, one_in(16) ? below(sizeof(note)) : sizeof(note), fds,
		one_in(4) ? below(2) : 2, MSG_DONTWAIT);
	close(fds[0]);
	close(fds[1]);
}

/* Mostly zeroes, which pass the module's checks. */
static void add_some_memory(struct so_mailbox *box, __u64 addr, __u32 size, __u32 flags)
{
	struct so_record *record = (void *)(box->records + box->message.length);
	__u32 *words = (void *)(record + 1);

	if (so_record_size(size, flags) > SO_RECORDS_SIZE - box->message.length)
		return;
	*record = (struct so_record){ addr, size, flags };
	for (__u32 i = 0; (flags & SO_BYTES_FOLLOW) && i < size / sizeof(*words); i++)
		words[i] = one_in(5) ? some_value() : 0;
	box->message.length += so_record_size(size, flags);
	if (one_in(32))
		record->size = some_value();
}

static void write_answer(struct so_channel *channel, __u64 serial)
{
	struct so_mailbox *box = so_mailbox_of(channel);
	const struct so_message question = box->message;

	box->message = (struct so_message){ SO_OP_ANSWER, .result = one_in(16) ? some_value() : 0 };
	if (question.op == SO_OP_FETCH)
		add_some_memory(box, question.arg, question.size, question.cmd);
	if (question.op == SO_OP_NOTE && so_add_file(channel, question.fd))
		send_some_note(channel, question.fd, question.cmd, serial);
}

static void write_request(struct so_channel *channel, __u64 serial)
{
	struct so_mailbox *box = so_mailbox_of(channel);

	box->message = (struct so_message){
		.op = one_in(4) ? below(SO_OP_ANSWER + 2) : SO_OP_IOCTL,
		.flags = below(4),
		.serial = serial - (one_in(4) ? below(4) : 0),
		.fd = one_in(16) ? (int)some_value() : fd_of(ANY_OF(targets)),
		.cmd = some_command(),
		.arg = some_value(),
		.size = some_value(),
		.priority = some_value(),
	};
	if (one_in(2))
		so_add_file(channel, box->message.fd);
	if (one_in(2))
		add_some_memory(box, box->message.arg, _IOC_SIZE(box->message.cmd), below(8));
}

/* It ends as a client that has lost its mind would, in the middle of whatever it was doing. */
static long job_fuzz(void *replies, int64_t seed)
{
	struct so_channel *channel = channel_for(targets[0]);
	struct so_mailbox *box = so_mailbox_of(channel);
	__u64 serial = 1;

	chance_seed(seed);
	while (!one_in(500)) {
		if (box->message.op > SO_OP_DONE && !one_in(8))
			write_answer(channel, serial);
		else
			write_request(channel, ++serial);
		if (one_in(32))
			box->message.length = some_value();
		if (one_in(32))
			send_some_note(channel, fd_of(ANY_OF(targets)), SO_NOTE_JOIN + below(5),
				       serial);
		box->interrupted = 1;
		so_channel_send(channel);
		for (int i = one_in(8) ? below(256) : 0; i; i--)
			box->records[below(256)] = chance_bits();
		MUST(so_channel_await(channel, NULL));
		__sync_fetch_and_add((long *)replies + (box->message.result >= 0), 1);
	}
	box->interrupted = 0;
	write_request(channel, ++serial);
	so_channel_send(channel);
	for (size_t i = 0; one_in(2) && i < offsetof(struct so_mailbox, records) / 4; i++)
		((__u32 *)box)[i] = some_value();
	return kill(getpid(), SIGKILL);
}

static void run_fuzzers(long *replies)
{
	struct peer *fuzzers[FUZZERS];

	targets[0] = new_sem(0, 1);
	targets[1] = new_monitor(SYNCOBJ_ROLLBACK, 1);
	targets[2] = new_rwlock(0);
	targets[3] = new_queue(0, 4, 64);
	targets[4] = new_event(0);
	for (int i = 0; i < FUZZERS; i++) {
		fuzzers[i] = peer_start(PEER_PROCESS);
		peer_begin(fuzzers[i], job_fuzz, replies, chance_bits());
	}
	for (int i = 0; i < FUZZERS; i++)
		CHECK(status_of(peer_tid(fuzzers[i])) == SIGKILL);
	for (int i = 0; i < ARRAY_SIZE(targets); i++)
		MUST(syncobj_close(targets[i]));
}

static int descriptors_of(pid_t pid)
{
	char pattern[64];
	glob_t found;
	int count;

	snprintf(pattern, sizeof(pattern), "/proc/%d/fd/*", pid);
	CHECK(!glob(pattern, GLOB_NOSORT, NULL, &found));
	count = found.gl_pathc;
	globfree(&found);
	return count;
}

OWN_SERVER_TEST(garbage_harms_nobody_else_and_leaks_nothing)
{
	long *replies = shared_alloc(2 * sizeof(long));
	struct syncobj *canary = new_monitor(0, 0);
	struct peer *sleeper = peer_start(PEER_PROCESS);
	pid_t server = server_pid();
	int descriptors;

	chance_start();
	MUST(job_enter(canary, 0));
	peer_block(sleeper, job_enter, canary, 0);
	descriptors = descriptors_of(server);
	while (replies[0] + replies[1] < scaled(30000, 300000, 20000000)) {
		run_fuzzers(replies);
		ASSERT_EQ(1, state_of(canary).waiters);
	}
	TH_LOG("%ld errors, and %ld other replies", replies[0], replies[1]);
	AWAIT(job_count_charged(NULL, 0) == 1 && descriptors_of(server) <= descriptors);
	MUST(job_leave(canary, 0));
	EXPECT_EQ(0, peer_result(sleeper));
}

TEST_HARNESS_MAIN
