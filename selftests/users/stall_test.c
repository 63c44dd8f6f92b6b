// SPDX-License-Identifier: GPL-2.0
/*
 * Alice is stopped dead in the middle of a call, and Bob's calls must all complete.
 *
 * Alice loops at the lowest real-time priority, on the test's own CPU. The test wakes at
 * a random moment, which preempts her, and keeps the CPU until Bob has finished on another.
 * If she was holding a lock that he needs, he never does.
 *
 * A kernel that preempts only voluntarily stops her at few places; preempt=full stops her
 * at all. Bob has the highest priority, so that on PREEMPT_RT, where the kernel's own
 * spinlocks are preemptible too, he lends it to her for as long as she holds one.
 */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <sys/utsname.h>

#include "chance.h"
#include "realtime.h"
#include "stall/nuisance.h"
#include "support.h"
#include "users.h"

#define LOAD	     20000
#define MAX_PAUSE_US 500
#define CGROUP	     "/sys/fs/cgroup/stall_test"
/* It only turns a hang into a message. */
#define STUCK_NS (60000 * MS)

enum priority {
	ALICES = 1,
	TESTS,
	BOBS
};

static cpu_set_t cpus;
static atomic_long *alices_laps;

/* Bob's. */
static struct syncobj *jobs, *pair[2];
static atomic_bool claimed;
static bool on_preempt_rt;

static void pin_to_nth_cpu(int nth)
{
	int cpu = 0;

	while (!CPU_ISSET(cpu, &cpus) || nth--)
		cpu++;
	pin_to_cpu(0, cpu);
}

static void open_list_and_unlink(const char *name)
{
	struct syncobj_info info, listed;
	struct syncobj *created, *opened;
	struct syncobj_state state;

	close(MUST(open(SYNCOBJ_DEVICE, O_RDWR)));
	MUST(syncobj_sem_open(&created, name, SYNCOBJ_CREATE | SYNCOBJ_EXCL, 0600, 0));
	MUST(syncobj_open(&opened, name, 0));
	MUST(syncobj_get_info(opened, &info));
	MUST(syncobj_list(info.id - 1, &listed, &state, NULL, 0));
	CHECK(listed.id == info.id);
	MUST(syncobj_unlink(name));
	MUST(syncobj_close(opened));
	MUST(syncobj_close(created));
}

static void wait_for_pair(void)
{
	const struct syncobj_wait_item both[] = { { pair[0] }, { pair[1] } };

	MUST(syncobj_sem_post(pair[0], 1));
	MUST(syncobj_sem_post(pair[1], 1));
	MUST(syncobj_wait_all(both, 2, FOREVER));
}

static void *die_with_claim(void *unused)
{
	struct syncobj_claim claim;
	char job;

	MUST(syncobj_queue_claim(jobs, &job, 1, &claim, FOREVER));
	claimed = true;
	while (!on_preempt_rt && !state_of(jobs).waiters)
		sched_yield();
	return NULL;
}

/*
 * A kernel worker wakes a sleeper after a death. It has no priority to lend, so on
 * PREEMPT_RT Alice could stop it in the allocator. There, Bob claims without sleeping.
 */
static void inherit_claim(void)
{
	struct syncobj_claim claim;
	pthread_t thread;
	char job;

	claimed = false;
	MUST(syncobj_queue_send(jobs, "", 1, 0, FOREVER));
	MUST(-pthread_create(&thread, NULL, die_with_claim, NULL));
	while (!claimed)
		sched_yield();
	if (on_preempt_rt)
		MUST(-pthread_join(thread, NULL));
	MUST(syncobj_queue_claim(jobs, &job, 1, &claim, on_preempt_rt ? 0 : FOREVER));
	CHECK(claim.deliveries == 2);
	MUST(syncobj_queue_ack(jobs, claim.token));
	if (!on_preempt_rt)
		MUST(-pthread_join(thread, NULL));
}

static long job_do_everything(void *unused, int64_t unused_too)
{
	open_list_and_unlink("stall_test");
	wait_for_pair();
	close_cycle();
	inherit_claim();
	return 0;
}

static long job_set_up_bob(void *unused, int64_t unused_too)
{
	struct utsname kernel;

	MUST(uname(&kernel));
	on_preempt_rt = strstr(kernel.version, "PREEMPT_RT");
	pin_to_nth_cpu(1);
	schedule_as(0, SCHED_FIFO, BOBS);
	become_user(BOB);
	for (int i = 0; i < 2; i++)
		MUST(syncobj_sem_open(&pair[i], NULL, SYNCOBJ_CREATE | SYNCOBJ_ISOLATED, 0600, 0));
	MUST(syncobj_queue_open(&jobs, NULL, SYNCOBJ_CREATE, 0600, 1, 1));
	form_chain(2);
	/* The first time faults in pages, under locks that he shares with Alice. */
	return job_do_everything(NULL, 0);
}

static long job_misbehave(void *what, int64_t unused)
{
	const struct nuisance *nuisance = what;

	allow_descriptors(LOAD + 2048);
	/* On PREEMPT_RT, RCU's own thread has this priority too, and needs its turns. */
	schedule_as(0, SCHED_RR, ALICES);
	become_user(ALICE);
	if (nuisance->prepare)
		nuisance->prepare(LOAD);
	for (;; ++*alices_laps)
		nuisance->lap();
	return 0;
}

static void print_kernel_stack(struct peer *peer)
{
	char line[256];
	FILE *stack;

	sprintf(line, "/proc/%d/stack", peer_tid(peer));
	stack = fopen(line, "re");
	while (stack && fgets(line, sizeof(line), stack))
		dprintf(STDERR_FILENO, "# %s", line);
	if (stack)
		fclose(stack);
}

/* The caller does not give up its CPU meanwhile. */
static bool finishes(struct peer *bob)
{
	int64_t start = now_ns();

	peer_begin(bob, job_do_everything, NULL, 0);
	while (!peer_done(bob)) {
		if (now_ns() - start > STUCK_NS) {
			print_kernel_stack(bob);
			return false;
		}
	}
	return true;
}

FIXTURE(stall) {
	struct peer *alice, *bob;
};

FIXTURE_SETUP(stall)
{
	MUST(sched_getaffinity(0, sizeof(cpus), &cpus));
	if (!getenv("SYNCOBJ_VM") || CPU_COUNT(&cpus) < 2)
		SKIP(return, "takes over two CPUs, so it runs only in a guest that has them");
	chance_start();
	alices_laps = shared_alloc(sizeof(*alices_laps));
	pin_to_nth_cpu(0);
	self->alice = peer_start(PEER_PROCESS);
	self->bob = peer_start(PEER_PROCESS);
	ASSERT_EQ(0, peer_do(self->bob, job_set_up_bob, NULL, 0));
	schedule_as(0, SCHED_FIFO, TESTS);
}

FIXTURE_TEARDOWN(stall)
{
}

/* Return: whether Bob finished each time. Alice must get round at least once more, too. */
static bool starve_repeatedly(struct peer *alice, struct peer *bob, const struct nuisance *nuisance)
{
	long rounds = scaled(100, 200, 200);
	bool finished = true;

	peer_begin(alice, job_misbehave, (void *)nuisance, 0);
	AWAIT(*alices_laps);
	for (long first = *alices_laps; finished && (rounds > 0 || *alices_laps == first);
	     rounds--) {
		usleep(1 + below(MAX_PAUSE_US));
		finished = finishes(bob);
		CHECK(task_state(peer_tid(alice)) != 'Z');
	}
	/* Reaping her spins in /proc until her own threads have left it, so they must get to run. */
	schedule_as(0, SCHED_OTHER, 0);
	peer_kill(alice);
	peer_kill(bob);
	return finished;
}

TEST_F_TIMEOUT(stall, starved_while_listing, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &listing));
}

TEST_F_TIMEOUT(stall, starved_while_opening_the_device, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &opening_the_device));
}

TEST_F_TIMEOUT(stall, starved_while_creating, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &creating));
}

TEST_F_TIMEOUT(stall, starved_while_mapping, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &mapping));
}

TEST_F_TIMEOUT(stall, starved_while_waiting_for_all, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &waiting_for_all));
}

TEST_F_TIMEOUT(stall, starved_while_deadlocking, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &deadlocking));
}

TEST_F_TIMEOUT(stall, starved_while_dying_with_claims, TEST_LIMIT)
{
	EXPECT_TRUE(starve_repeatedly(self->alice, self->bob, &dying_with_claims));
}

static long job_keep_creating(void *unused, int64_t unused_too)
{
	for (;;)
		create_large_queue();
	return 0;
}

/* Linux 6.12 throttles her inside the call, for minutes. A kernel may instead do it on return. */
TEST_F_TIMEOUT(stall, throttled_while_creating, TEST_LIMIT)
{
	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	write_setting(CGROUP "/memory.high", "%d", NUISANCE_MEMORY_HIGH);
	write_setting(CGROUP "/cgroup.procs", "%d", peer_tid(self->alice));
	peer_do(self->alice, job_become_user, NULL, ALICE);
	peer_begin(self->alice, job_keep_creating, NULL, 0);
	AWAIT(read_setting(CGROUP "/memory.current") > NUISANCE_MEMORY_HIGH &&
	      task_state(peer_tid(self->alice)) == 'D');

	EXPECT_TRUE(finishes(self->bob));
	peer_kill(self->alice);
	peer_kill(self->bob);
	AWAIT(!rmdir(CGROUP));
}

TEST_HARNESS_MAIN
