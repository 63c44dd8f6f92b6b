// SPDX-License-Identifier: GPL-2.0
/* Memory that the kernel reads or fills in. Fresh heap memory is undefined to Memcheck. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "checked.h"

#define MSG_SIZE 64

/* Has padding, which stays undefined. */
struct message {
	char letter;
	long number;
};

static struct syncobj *queue_of(int messages, unsigned int flags)
{
	struct message *msg = malloc(sizeof(*msg));
	struct syncobj *q;

	MUST(syncobj_queue_open(&q, NULL, SYNCOBJ_CREATE | flags, 0600, 8, MSG_SIZE));
	msg->letter = 'm';
	msg->number = 42;
	while (messages--)
		MUST(syncobj_queue_send(q, msg, sizeof(*msg), 0, 0));
	free(msg);
	return q;
}

static int check_message(const void *bytes, size_t len, void *unused)
{
	const struct message *msg = bytes;

	CHECK(len == sizeof(*msg) && msg->letter == 'm' && msg->number == 42);
	return 0;
}

static void use_messages(unsigned int flags)
{
	char(*room)[MSG_SIZE] = malloc(4 * sizeof(*room));
	struct syncobj_msg batch[] = { { room[2], MSG_SIZE }, { room[3], MSG_SIZE } };
	struct syncobj *q = queue_of(4, flags);
	struct syncobj_claim claim;
	char *letter = malloc(1);

	CHECK(syncobj_queue_recv(q, letter, 1, SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE, 0) > 1);
	CHECK(*letter == 'm');
	MUST(syncobj_queue_for_each(q, check_message, NULL, 0));
	check_message(room[0], syncobj_queue_recv(q, room[0], MSG_SIZE, 0, 0), NULL);
	check_message(room[1], syncobj_queue_claim(q, room[1], MSG_SIZE, &claim, 0), NULL);
	MUST(syncobj_queue_ack(q, claim.token));
	CHECK(syncobj_queue_recv_batch(q, batch, 2, 0, 0) == 2);
	check_message(room[2], batch[0].len, NULL);
	check_message(room[3], batch[1].len, NULL);
	MUST(syncobj_close(q));
	free(letter);
	free(room);
}

static void use_reports(unsigned int flags)
{
	struct {
		struct syncobj_info info, listed;
		struct syncobj_state state;
		struct syncobj_party parties[2];
		struct syncobj_cycle_step step;
		struct syncobj_version version;
		struct syncobj_usage usage;
	} *out = malloc(sizeof(*out));
	struct syncobj *rw;

	MUST(syncobj_rwlock_open(&rw, NULL, SYNCOBJ_CREATE | flags, 0600));
	MUST(syncobj_rwlock_write(rw, FOREVER));
	CHECK(!syncobj_get_version(&out->version) && out->version.abi == SYNCOBJ_ABI_VERSION);
	CHECK(!syncobj_get_usage(&out->usage) && out->usage.objects);
	CHECK(!syncobj_get_info(rw, &out->info) && out->info.kind == SYNCOBJ_KIND_RWLOCK);
	CHECK(syncobj_query(rw, &out->state, &out->parties[0], 1) == 1);
	CHECK(syncobj_list(out->info.id - 1, &out->listed, &out->state, &out->parties[1], 1) == 1);
	CHECK(out->parties[0].pid == getpid() && out->parties[1].pid == getpid());
	CHECK(syncobj_rwlock_write(rw, FOREVER) == -EDEADLK);
	CHECK(syncobj_deadlock_cycle(rw, &out->step, 1) == 1 && out->step.object == out->info.id);
	MUST(syncobj_rwlock_unlock(rw));
	MUST(syncobj_close(rw));
	free(out);
}

void use_what_the_kernel_wrote(unsigned int flags)
{
	use_messages(flags);
	use_reports(flags);
}

static void expect_report(void)
{
	static unsigned int seen;

	CHECK(reports() > seen);
	seen = reports();
}

/* For Memcheck, which keeps spare bytes after each block. */
void misuse_memory(void)
{
	char *room = malloc(MSG_SIZE), *small = calloc(1, sizeof(struct message) - 1);
	struct syncobj *q = queue_of(2, 0);
	ssize_t len = MUST(syncobj_queue_recv(q, room, MSG_SIZE, 0, 0));

	CHECK(!reports());
	if (room[len] == 'm')
		getppid();
	expect_report();
	MUST(syncobj_queue_send(q, small, len, 0, 0));
	expect_report();
	MUST(syncobj_queue_recv(q, small, len, 0, 0));
	expect_report();
	MUST(syncobj_close(q));
	free(small);
	free(room);
}
