// SPDX-License-Identifier: GPL-2.0
/*
 * Random ioctls and library calls from several threads, racing with close, unlink,
 * munmap, signals and exit, while another thread writes garbage and forged ids into
 * the mapped pages. Each round is a process, which is killed in mid-call.
 *
 * Nothing may crash, leak or outlast SIGKILL, and objects that the fuzzer does not
 * name must not change. The runner looks for trouble in the kernel's log.
 */
#include <kselftest_harness.h>
#include <pthread.h>

#include "baseline.h"
#include "fuzz/coverage.h"
#include "fuzz/fuzz.h"
#include "peer.h"

#define THREADS		 6
#define LIBRARY_THREADS	 2
#define CALLS_PER_ROUND	 2000
#define CALLS_PER_THREAD 300
#define TICK_US		 2000

/* Percent. What is out of reach runs in workers, or takes faults or other users. */
#define COVERAGE_FLOOR 70

struct fuzzer {
	pthread_t thread;
	uint64_t seed;
	bool library;
};

/* Objects that must stay unharmed, though the fuzzer forges the id of their holder. */
struct canaries {
	struct syncobj *monitor, *permits, *rwlock, *queue, *sem;
	struct syncobj_claim claim;
	struct peer *sleeper;
};

static void publish_id(int fd, int index)
{
	uint64_t id;

	if (!bare_ioctl(fd, SYNCOBJ_IOC_REGISTER, (uintptr_t)&id))
		campaign->ids[index] = id;
}

/* It exits with whatever it holds. */
static void *fuzz(void *arg)
{
	struct fuzzer *fuzzer = arg;

	chance_seed(fuzzer->seed);
	scratch_init();
	coverage_begin_thread();
	if (!one_in(4))
		publish_id(slot_fd(0), 1 + below(IDS - 1));
	while (!one_in(CALLS_PER_THREAD)) {
		if (fuzzer->library)
			fuzz_library();
		else
			fuzz_ioctl();
		coverage_collect();
	}
	close_library_handle();
	coverage_end_thread();
	scratch_free();
	return NULL;
}

static void *scribble(void *arg)
{
	chance_seed(((struct fuzzer *)arg)->seed);
	for (;;) {
		int slot = below(SLOTS);

		for (int i = 1 << below(10); i; i--)
			slot_scribble(slot);
		usleep(below(500));
	}
	return NULL;
}

static void start(struct fuzzer *fuzzer, void *(*fn)(void *))
{
	fuzzer->seed = chance_bits();
	CHECK(!pthread_create(&fuzzer->thread, NULL, fn, fuzzer));
}

static void ignore(int sig)
{
}

/* Signals end the waits that have no timeout. Some never end, and so a round may stall. */
static void supervise(struct fuzzer *fuzzers, int64_t patience_ns)
{
	long goal = campaign->calls + CALLS_PER_ROUND, seen = 0;

	for (int64_t moved = now_ns(); seen < goal && now_ns() - moved < patience_ns;) {
		usleep(TICK_US);
		for (int i = 0; i < THREADS; i++) {
			if (!pthread_tryjoin_np(fuzzers[i].thread, NULL))
				start(&fuzzers[i], fuzz);
			else if (one_in(2))
				pthread_kill(fuzzers[i].thread, one_in(4) ? SIGUSR2 : SIGUSR1);
		}
		if (campaign->calls != seen)
			moved = now_ns();
		seen = campaign->calls;
	}
}

static void run_round(uint64_t seed)
{
	struct sigaction action = { .sa_handler = ignore };
	static struct fuzzer fuzzers[THREADS], scribbler;
	int64_t begun = now_ns();

	MUST(sigaction(SIGUSR1, &action, NULL));
	action.sa_flags = SA_RESTART;
	MUST(sigaction(SIGUSR2, &action, NULL));
	chance_seed(seed);
	scratch_init();
	coverage_begin_thread();
	slots_init();
	holders_init(slot_fd(0));
	coverage_collect();
	for (int i = 0; i < THREADS; i++) {
		fuzzers[i].library = i < LIBRARY_THREADS;
		start(&fuzzers[i], fuzz);
	}
	if (campaign->scribbling)
		start(&scribbler, scribble);
	/* A stall is worth sitting out for as long as a new round would take to start. */
	supervise(fuzzers, now_ns() - begun);
	kill(getpid(), SIGKILL);
}

static void set_up_canaries(struct canaries *canaries)
{
	int message;

	*canaries = (struct canaries){ new_monitor(0, 0), new_sem(SYNCOBJ_OWNED, 3), new_rwlock(0),
				       new_queue(0, 4, sizeof(int)), new_sem(0, 0) };
	MUST(t_enter(canaries->monitor, 0));
	MUST(t_sem_wait(canaries->permits, 1, 0));
	MUST(t_read(canaries->rwlock, 0));
	MUST(job_send(canaries->queue, 1));
	MUST(job_send(canaries->queue, 2));
	MUST(t_claim(canaries->queue, &message, sizeof(message), &canaries->claim, 0));
	canaries->sleeper = peer_start(PEER_PROCESS);
	peer_block(canaries->sleeper, job_enter, canaries->monitor, 0);
	publish_id(fd_of(canaries->monitor), 0);
}

static void check_canary(struct syncobj *obj, uint32_t value, uint32_t holders, uint32_t waiters)
{
	struct syncobj_state state = state_of(obj);

	CHECK(state.value == value && state.holders == holders && state.waiters == waiters);
	CHECK(!state.flags && !state.counters.deaths && !state.counters.deadlocks);
}

static void check_canaries(struct canaries *canaries)
{
	check_canary(canaries->monitor, 1, 1, 1);
	check_canary(canaries->permits, 2, 1, 0);
	check_canary(canaries->rwlock, 1, 1, 0);
	check_canary(canaries->queue, 1, 1, 0);
	check_canary(canaries->sem, 0, 0, 0);
}

static void release_canaries(struct canaries *canaries)
{
	MUST(t_leave(canaries->monitor));
	CHECK(!peer_result(canaries->sleeper));
	peer_exit(canaries->sleeper);
	MUST(t_sem_post(canaries->permits, 1));
	MUST(t_unlock(canaries->rwlock));
	MUST(t_unclaim(canaries->queue, canaries->claim.token));
	CHECK(job_recv(canaries->queue, 0) == 1 && job_recv(canaries->queue, 0) == 2);
}

static bool has_ended(pid_t pid, int *status)
{
	usleep(5 * TICK_US);
	return MUST(waitpid(pid, status, WNOHANG));
}

static void run_campaign(const void *unused)
{
	/* Fewer calls would leave the coverage to chance. */
	long goal = scaled(on_debug_kernel() ? 30000 : 10000, 30000, 20000000);
	struct canaries canaries;

	chance_start();
	set_up_canaries(&canaries);
	for (int round = 0; campaign->calls < goal; round++) {
		uint64_t seed = chance_bits();
		int status;
		pid_t pid;

		campaign->scribbling = round % 2;
		pid = fork_tied();
		if (!pid)
			run_round(seed);
		AWAIT(has_ended(pid, &status));
		for (int i = 0; i < NAMES; i++)
			syncobj_unlink(campaign->names[i]);
		if (status != SIGKILL)
			die_at(__FILE__, __LINE__, "a round crashed", status);
		check_canaries(&canaries);
	}
	release_canaries(&canaries);
}

/* clang-format off */
FIXTURE(fuzz) {};
FIXTURE_SETUP(fuzz) {}
FIXTURE_TEARDOWN(fuzz) {}
/* clang-format on */

TEST_F_TIMEOUT(fuzz, harms_nothing_else, scaled(3000, 3000, 36000))
{
	bool measuring = coverage_init();
	int covered, total;

	campaign = shared_alloc(sizeof(*campaign));
	for (int i = 0; i < NAMES; i++)
		sprintf(campaign->names[i], "/fuzz_test.%d.%d", getpid(), i);
	ASSERT_TRUE(runs_without_leak(run_campaign, NULL));
	TH_LOG("%ld calls, of which %ld succeeded", campaign->calls, campaign->successes);
	EXPECT_GT(campaign->successes, campaign->calls / 10);
	ASSERT_TRUE(measuring || !on_debug_kernel());
	if (!measuring)
		return;
	coverage_count(&covered, &total);
	ASSERT_GT(total, 0);
	TH_LOG("KCOV: %d of the module's %d points, %d%%", covered, total, 100 * covered / total);
	EXPECT_GE(100 * covered / total, COVERAGE_FLOOR);
}

TEST_HARNESS_MAIN
