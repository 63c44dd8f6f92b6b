// SPDX-License-Identifier: GPL-2.0
/* Messages that are longer than a slot. The property test pairs them with the other options. */
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/uio.h>

#include "baseline.h"
#include "lengths.h"
#include "queues.h"
#include "routed_holders.h"

#define SLOT	    64
#define FILE_LENGTH SYNCOBJ_MIN_FILE_LENGTH

static const size_t lengths[] = { 0, SLOT, SLOT + 1, 70000, FILE_LENGTH - 1, FILE_LENGTH, MIB + 3 };

static struct syncobj *new_long_queue(uint32_t capacity)
{
	return new_queue(SYNCOBJ_LONG_MESSAGES, capacity, SLOT);
}

static struct syncobj_parcel take(struct syncobj *q, unsigned int flags)
{
	struct syncobj_parcel parcel;

	MUST(syncobj_queue_take(acting(q), &parcel, flags, 0));
	CHECK(is_whole(parcel.bytes, parcel.len));
	return parcel;
}

static bool is_mapped_from_file(const void *addr)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	bool found = false;
	char line[512];

	while (fgets(line, sizeof(line), maps))
		found |= strtoul(line, NULL, 16) == (uintptr_t)addr &&
			 strstr(line, "syncobj-message");
	fclose(maps);
	return found;
}

TEST(options_are_there_or_are_refused_as_too_new)
{
	struct syncobj *q;

	EXPECT_EQ(module_has(SYNCOBJ_FEATURE_LONG_MESSAGES) ? 0 : -EOPNOTSUPP,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_LONG_MESSAGES, 0600, 1, 1));
	EXPECT_EQ(module_has(SYNCOBJ_FEATURE_GROWABLE) ? 0 : -EOPNOTSUPP,
		  syncobj_queue_open(&q, NULL, SYNCOBJ_GROWABLE, 0600, 1, 1));
}

TEST(a_library_that_knows_no_stubs_is_not_offered_the_pages)
{
	struct syncobj *q = new_queue(KEEPING | SYNCOBJ_PRIORITIZED, 1, 1);

	EXPECT_EQ(0, info_of(q).map_size);
	EXPECT_EQ(0, bare_ioctl(fd_of(q), SYNCOBJ_IOC_QUEUE_MAP_SIZE, 0));
	EXPECT_EQ(0, bare_ioctl(fd_of(q), SYNCOBJ_IOC_QUEUE_MAP_SIZE, SYNCOBJ_GROWABLE));
	EXPECT_LT(0, bare_ioctl(fd_of(q), SYNCOBJ_IOC_QUEUE_MAP_SIZE, KEEPING));
}

static long job_send_each_length(void *q, int64_t unused)
{
	for (size_t i = 0; i < COUNT_OF(lengths); i++)
		MUST(send_length(q, lengths[i], 0));
	return 0;
}

ROUTED_TEST(every_length_arrives_in_order_and_outlives_its_sender)
{
	struct syncobj *q = new_long_queue(2 * COUNT_OF(lengths));
	struct peer *sender = peer_start(PEER_PROCESS);

	peer_do(sender, job_send_each_length, q, 0);
	peer_do(sender, job_send_each_length, q, 0);
	peer_kill(sender);
	EXPECT_EQ(-EAGAIN, send_length(q, MIB, 0));
	for (size_t i = 0; i < COUNT_OF(lengths); i++)
		EXPECT_EQ(lengths[i], recv_length(q, 2 * MIB, 0));
	for (size_t i = 0; i < COUNT_OF(lengths); i++) {
		struct syncobj_parcel parcel = take(q, 0);

		EXPECT_EQ(lengths[i], parcel.len);
		EXPECT_EQ(lengths[i] >= FILE_LENGTH, is_mapped_from_file(parcel.bytes));
		syncobj_parcel_free(&parcel);
	}
}

ROUTED_TEST(sleepers_are_woken_at_both_ends)
{
	struct syncobj *q = new_long_queue(1);
	struct peer *peer = peer_start(PEER_PROCESS);

	peer_block(peer, job_recv_length, q, 3 * MIB);
	ASSERT_EQ(0, send_length(q, 2 * MIB, 0));
	EXPECT_EQ(2 * MIB, peer_result(peer));
	ASSERT_EQ(0, send_length(q, 1, 0));
	peer_block(peer, job_send_length, q, MIB);
	EXPECT_EQ(1, recv_length(q, SLOT, 0));
	EXPECT_EQ(0, peer_result(peer));
	EXPECT_EQ(MIB, recv_length(q, MIB, 0));
}

ROUTED_TEST(bad_buffers_lose_nothing)
{
	static const size_t sizes[] = { 2 * 4096, 2 * FILE_LENGTH };
	struct syncobj *q = new_long_queue(2);

	for (size_t i = 0; i < COUNT_OF(sizes); i++) {
		char *torn = mmap(NULL, sizes[i], PROT_READ | PROT_WRITE,
				  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		struct syncobj_claim claim;

		ASSERT_EQ(0, mprotect(torn + sizes[i] / 2, sizes[i] / 2, PROT_NONE));
		EXPECT_EQ(-EFAULT, t_send(q, torn, sizes[i], 0, 0));
		EXPECT_EQ(-EFAULT, t_send(q, NULL, sizes[i], 0, 0));
		EXPECT_EQ(-EMSGSIZE, t_send(q, torn, SYNCOBJ_MAX_LONG_MESSAGE + 1U, 0, 0));
		ASSERT_EQ(0, send_length(q, sizes[i], 0));
		EXPECT_EQ(-EFAULT, t_recv(q, torn, sizes[i], 0, 0));
		EXPECT_EQ(-EFAULT, t_claim(q, torn, sizes[i], &claim, 0));
		EXPECT_EQ(-EMSGSIZE, recv_length(q, sizes[i] - 1, 0));
		EXPECT_EQ(sizes[i], t_recv(q, NULL, 0, SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE, 0));
		EXPECT_EQ(sizes[i], recv_length(q, sizes[i], 0));
		EXPECT_EQ(0, state_of(q).value);
	}
}

ROUTED_TEST(parts_make_one_message)
{
	static const size_t counts[] = { 1, 3, SYNCOBJ_MAX_BATCH, SYNCOBJ_MAX_BATCH + 1 };
	struct syncobj *q = new_long_queue(1), *plain = new_queue(0, 1, SLOT);
	struct iovec parts[SYNCOBJ_MAX_BATCH + 1];

	for (size_t n = 0; n < COUNT_OF(lengths) * COUNT_OF(counts); n++) {
		size_t length = lengths[n / COUNT_OF(counts)], count = counts[n % COUNT_OF(counts)];
		char *bytes = new_message(length);

		for (size_t i = 0; i < count; i++)
			parts[i] = (struct iovec){ bytes + length * i / count,
						   length * (i + 1) / count - length * i / count };
		ASSERT_EQ(0, t_sendv(q, parts, count, 0, 0));
		EXPECT_EQ(length, recv_length(q, length, 0));
		EXPECT_EQ(length > SLOT ? -EMSGSIZE : 0, t_sendv(plain, parts, count, 0, 0));
		EXPECT_EQ(length > SLOT ? -EAGAIN : (long)length, recv_length(plain, SLOT, 0));
		free(bytes);
	}
}

ROUTED_TEST(a_mapping_is_the_receivers_own_and_outlives_the_queue)
{
	struct syncobj_parcel claimed, received;
	struct syncobj *q;
	long before;

	start_with_own_quota();
	q = new_long_queue(1);
	before = job_bytes_charged(NULL, 0);
	ASSERT_EQ(0, send_length(q, MIB, 0));
	claimed = take(q, SYNCOBJ_CLAIM);
	memset(claimed.bytes, 0, MIB);
	EXPECT_LT(before + MIB, job_bytes_charged(NULL, 0));
	ASSERT_EQ(0, t_unclaim(q, claimed.claim.token));
	received = take(q, 0);
	EXPECT_GE(before, job_bytes_charged(NULL, 0));
	ASSERT_EQ(0, syncobj_close(q));
	EXPECT_TRUE(is_whole(received.bytes, MIB));
}

TEST(a_messages_file_cannot_be_changed)
{
	struct syncobj *q = new_long_queue(1);
	struct syncobj_transfer_args args = { .size = SLOT,
					      .flags = SYNCOBJ_TRANSFER_FILE | SYNCOBJ_PEEK };
	char path[64];
	int fd;

	ASSERT_EQ(0, send_length(q, MIB, 0));
	EXPECT_EQ(-EMSGSIZE, bare_ioctl(fd_of(q), SYNCOBJ_IOC_QUEUE_RECV, (uintptr_t)&args));
	ASSERT_EQ(MIB, args.size);
	fd = MUST(bare_ioctl(fd_of(q), SYNCOBJ_IOC_QUEUE_RECV, (uintptr_t)&args));
	ASSERT_TRUE(args.flags & SYNCOBJ_TRANSFER_FILE);
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	EXPECT_EQ(MAP_FAILED, mmap(NULL, MIB, PROT_WRITE, MAP_SHARED, fd, 0));
	ioctl(fd, FS_IOC_SETFLAGS, &(long){ 0 });
	EXPECT_EQ(-1, fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, MIB));
	sprintf(path, "/proc/self/fd/%d", fd);
	EXPECT_EQ(-1, truncate(path, 0));
	EXPECT_EQ(-1, write(open(path, O_WRONLY), "x", 1));
	EXPECT_EQ(MIB, recv_length(q, MIB, 0));
}

TEST(limits_on_files_only_cost_a_copy)
{
	struct syncobj *q = new_long_queue(2);
	struct syncobj_parcel parcel;

	ASSERT_EQ(0, send_length(q, MIB, 0));
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &(struct rlimit){ MIB, RLIM_INFINITY }));
	ASSERT_EQ(0, send_length(q, 2 * MIB, 0));
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &(struct rlimit){ RLIM_INFINITY, RLIM_INFINITY }));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 0, 0 }));
	for (int mib = 1; mib <= 2; mib++) {
		parcel = take(q, 0);
		EXPECT_EQ(mib * MIB, parcel.len);
		syncobj_parcel_free(&parcel);
	}
	ASSERT_EQ(0, send_length(q, MIB, 0));
	EXPECT_EQ(MIB, recv_length(q, MIB, 0));
}

static long job_claim_length(void *q, int64_t unused)
{
	return take(q, SYNCOBJ_CLAIM).len;
}

ROUTED_TEST(a_dead_claimers_message_comes_back)
{
	struct syncobj *q = new_long_queue(1);
	struct peer *worker = peer_start(PEER_PROCESS);
	struct syncobj_parcel parcel;

	ASSERT_EQ(0, send_length(q, MIB, 0));
	ASSERT_EQ(MIB, peer_do(worker, job_claim_length, q, 0));
	peer_kill(worker);
	ASSERT_EQ(0, syncobj_queue_take(acting(q), &parcel, SYNCOBJ_CLAIM, FOREVER));
	EXPECT_TRUE(is_whole(parcel.bytes, MIB));
	EXPECT_EQ(2, parcel.claim.deliveries);
}

static int count_whole(const void *msg, size_t length, void *count)
{
	CHECK(length == lengths[(*(int *)count)++] && is_whole(msg, length));
	return 0;
}

ROUTED_TEST(a_snapshot_has_them_all)
{
	struct syncobj *q = new_queue(KEEPING, 1, SLOT);
	int count = 0;

	job_send_each_length(q, 0);
	EXPECT_EQ(0, syncobj_queue_for_each(q, count_whole, &count, 0));
	EXPECT_EQ(COUNT_OF(lengths), count);
}

/* A queue with two messages of 1 MiB, and no quota for a third. */
static struct syncobj *new_starved_queue(void)
{
	struct syncobj *q;

	start_with_own_quota();
	q = new_long_queue(8);
	leave_quota(3 * MIB);
	MUST(send_length(q, MIB, 0) ?: send_length(q, MIB, 0));
	return q;
}

static bool is_writable(struct syncobj *q)
{
	struct syncobj_wait_item item = { q, SYNCOBJ_WRITE };
	size_t index;

	return !syncobj_wait_any(&item, 1, &index, 0);
}

ROUTED_TEST(past_the_quota_a_send_waits_only_if_receiving_would_help)
{
	struct syncobj *q = new_starved_queue(), *other = new_long_queue(1);
	struct peer *sender = peer_start(PEER_PROCESS);
	struct syncobj_parcel claimed;

	EXPECT_EQ(-EDQUOT, send_length(q, 4 * MIB, FOREVER));
	EXPECT_EQ(-EDQUOT, send_length(other, MIB, FOREVER));
	EXPECT_TRUE(is_writable(q));
	EXPECT_EQ(-EAGAIN, send_length(q, MIB, 0));
	EXPECT_FALSE(is_writable(q));
	EXPECT_EQ(-ETIMEDOUT, send_length(q, MIB, MS));
	EXPECT_EQ(0, send_length(q, SLOT, 0));

	peer_block(sender, job_send_length, q, MIB);
	claimed = take(q, SYNCOBJ_CLAIM);
	EXPECT_EQ(1, state_of(q).waiters);
	ASSERT_EQ(0, t_ack(q, claimed.claim.token));
	EXPECT_EQ(0, peer_result(sender));
	peer_block(sender, job_send_length, q, MIB);
	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(-EPIPE, peer_result(sender));
}

ROUTED_TEST(a_sender_that_waits_for_a_slot_is_not_held_up_by_one_without_quota)
{
	struct syncobj *q = new_starved_queue();
	struct peer *sender = peer_start(PEER_PROCESS);
	int number = 0;

	ASSERT_EQ(-EAGAIN, send_length(q, MIB, 0));
	while (!t_send(q, &number, sizeof(number), SYNCOBJ_FRONT, 0))
		;
	peer_block(sender, job_send_length, q, SLOT + 1);
	EXPECT_EQ(0, job_recv(q, 0));
	EXPECT_EQ(0, peer_result(sender));
}

ROUTED_TEST(a_sender_that_waits_for_quota_hears_that_the_receivers_have_gone)
{
	struct syncobj *q = new_starved_queue(), *receiver = new_member(q, SYNCOBJ_READ);
	struct peer *sender = peer_start(PEER_THREAD);

	peer_block(sender, job_send_length, new_member(q, SYNCOBJ_WRITE), MIB);
	ASSERT_EQ(0, syncobj_close(receiver));
	EXPECT_EQ(-ENOTCONN, peer_result(sender));
}

TEST(a_backed_up_queue_leaves_quota_for_the_next_stage)
{
	struct syncobj *first, *second;

	start_with_own_quota();
	first = new_queue(KEEPING, 1, SLOT);
	second = new_long_queue(1);
	leave_quota(8 * MIB);
	while (!send_length(first, FILE_LENGTH, 0))
		;
	EXPECT_LT(6 * MIB / FILE_LENGTH, state_of(first).value);
	EXPECT_EQ(0, send_length(second, FILE_LENGTH, 0));
}

TEST(the_sender_pays_until_the_queue_is_gone)
{
	struct syncobj *q;
	struct peer *bob;

	NEEDS_MODULE("other users");
	SKIP_IF(geteuid(), "needs root");
	q = new_long_queue(1);
	bob = start_user(BOB);
	AWAIT(!peer_do(bob, job_bytes_charged, NULL, 0));
	ASSERT_EQ(0, peer_do(bob, job_send_length, q, MIB));
	EXPECT_LT(MIB, peer_do(bob, job_bytes_charged, NULL, 0));
	peer_kill(bob);
	ASSERT_EQ(0, syncobj_close(q));
	EXPECT_EQ(0, peer_do(start_user(BOB), job_bytes_charged, NULL, 0));
}

TEST_HARNESS_MAIN
