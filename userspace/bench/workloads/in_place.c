// SPDX-License-Identifier: MIT
/* Messages that are not copied: a stream of them, and a round trip. */
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "workloads.h"
#include "iceoryx.h"

#define GAME_OVER 0

/* The payload is not touched, so the length stands for a serial number. */
static inline size_t length_of(const struct run *run, uint64_t serial)
{
	return run->primitive->shape.msg_size - serial % 32;
}

static HOT_LOOP void work_untouched(struct run *run, struct worker *self)
{
	struct syncobj *q = run->objects[0];
	struct syncobj_claim claim;
	uint64_t token, sent = 0;
	const void *msg;
	size_t length;
	void *buf;

	if (self->index) {
		while ((length = MUST(syncobj_queue_borrow(q, &msg, &claim, SYNCOBJ_FOREVER)))) {
			VERIFY(length == length_of(run, self->ops));
			MUST(syncobj_queue_ack(q, claim.token));
			count_op(self);
		}
		self->balance = -self->ops;
		return;
	}
	do {
		MUST(syncobj_queue_reserve(q, &buf, &token, SYNCOBJ_FOREVER));
		MUST(syncobj_queue_commit(q, token, length_of(run, sent++), 0));
	} while (phase(run) != STOPPING);
	MUST(syncobj_queue_send(q, NULL, 0, 0, SYNCOBJ_FOREVER));
	self->balance = sent;
}

const struct primitive large_in_place = {
	"1MiB",
	{ .flags = SYNCOBJ_IN_PLACE, .msg_size = 1 << 20 },
	.open = open_queue,
	.work = work_untouched,
};

const struct primitive small_in_place = {
	"64B",
	{ .flags = SYNCOBJ_IN_PLACE, .msg_size = 64 },
	.open = open_queue,
	.work = work_untouched,
};

typedef void (*send_fn)(struct run *run, unsigned int player, uint64_t ball);
typedef uint64_t (*recv_fn)(struct run *run, unsigned int player);

static __always_inline void play(struct run *run, struct worker *self, send_fn send, recv_fn recv)
{
	uint64_t ball = GAME_OVER;

	if (self->index) {
		while ((ball = recv(run, 1)) != GAME_OVER) {
			send(run, 1, ball);
			self->balance--;
		}
		return;
	}
	do {
		send(run, 0, ++ball);
		VERIFY(recv(run, 0) == ball);
		count_op(self);
	} while (phase(run) != STOPPING);
	send(run, 0, GAME_OVER);
	self->balance = ball;
}

static int open_ours(struct run *run)
{
	struct shape shape = { SYNCOBJ_KIND_QUEUE, SYNCOBJ_IN_PLACE, run->row->depth,
			       run->row->size };

	for (int player = 0; player < 2; player++) {
		MUST(object_open(&run->objects[player], shape));
		MUST(syncobj_set_waiting(run->objects[player], run->primitive->policy));
	}
	return 0;
}

static inline void our_send(struct run *run, unsigned int player, uint64_t ball)
{
	uint64_t token;
	void *buf;

	MUST(syncobj_queue_reserve(run->objects[player], &buf, &token, SYNCOBJ_FOREVER));
	*(uint64_t *)buf = ball;
	MUST(syncobj_queue_commit(run->objects[player], token, run->row->size, 0));
}

static inline uint64_t our_recv(struct run *run, unsigned int player)
{
	struct syncobj_claim claim;
	const void *msg;
	uint64_t ball;

	MUST(syncobj_queue_borrow(run->objects[!player], &msg, &claim, SYNCOBJ_FOREVER));
	ball = *(const uint64_t *)msg;
	MUST(syncobj_queue_ack(run->objects[!player], claim.token));
	return ball;
}

static HOT_LOOP void work_ours(struct run *run, struct worker *self)
{
	play(run, self, our_send, our_recv);
}

const struct primitive our_in_place_rally = { "syncobj", .open = open_ours, .work = work_ours };

const struct primitive sleeping_in_place_rally = {
	"syncobj",
	.policy = SYNCOBJ_BLOCK_AT_ONCE,
	.open = open_ours,
	.work = work_ours,
};

/* The default pools would take hundreds of megabytes. */
static const char roudi_config[] =
	"[general]\nversion = 1\n[[segment]]\n[[segment.mempool]]\nsize = 128\ncount = 1024\n";

static FATAL void become_roudi(int output)
{
	int config = (int)MUST(memfd_create("roudi", 0));
	char path[32];

	VERIFY(write(config, roudi_config, strlen(roudi_config)) > 0);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", config);
	VERIFY(dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0);
	execlp("iox-roudi", "iox-roudi", "-l", "error", "-m", "off", "-c", path, NULL);
	_exit(1);
}

static bool peer_is_built(void)
{
	pid_t child = spawn();
	int status;

	if (!child)
		_exit(!dlopen(ICEORYX_LIBRARY, RTLD_NOW));
	return waitpid(child, &status, 0) == child && !status;
}

static pid_t roudi;

/* The daemon ends at once if it is not installed, or if the machine has one running already. */
static int open_iceoryx(struct run *run)
{
	char line[256];

	if (!peer_is_built())
		return -ENOPKG;
	VERIFY(!pipe2(run->fds, O_CLOEXEC));
	roudi = spawn();
	if (!roudi)
		become_roudi(run->fds[1]);
	close(run->fds[1]);
	run->foreign = fdopen(run->fds[0], "r");
	VERIFY(run->foreign);
	while (fgets(line, sizeof(line), run->foreign)) {
		if (strstr(line, "is ready"))
			return 0;
	}
	fclose(run->foreign);
	waitpid(roudi, NULL, 0);
	return -ESRCH;
}

static void close_iceoryx(struct run *run)
{
	kill(roudi, SIGTERM);
	reap(roudi);
	fclose(run->foreign);
}

static struct iceoryx_peer peer;

static inline void send_by_iceoryx(struct run *run __attribute__((unused)),
				   unsigned int player __attribute__((unused)), uint64_t ball)
{
	peer.send(ball);
}

static inline uint64_t recv_by_iceoryx(struct run *run __attribute__((unused)),
				       unsigned int player __attribute__((unused)))
{
	return peer.recv();
}

static void join_iceoryx(struct run *run, struct worker *self)
{
	void *library = dlopen(ICEORYX_LIBRARY, RTLD_NOW);
	const struct iceoryx_peer *found = library ? dlsym(library, ICEORYX_SYMBOL) : NULL;

	VERIFY(found);
	peer = *found;
	peer.join(self->index, run->row->size);
}

static HOT_LOOP void work_iceoryx(struct run *run, struct worker *self)
{
	play(run, self, send_by_iceoryx, recv_by_iceoryx);
}

const struct primitive iceoryx_rally = {
	"iceoryx",
	.open = open_iceoryx,
	.close = close_iceoryx,
	.join = join_iceoryx,
	.work = work_iceoryx,
};
