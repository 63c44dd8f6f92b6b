// SPDX-License-Identifier: GPL-2.0
/*
 * Storms: workers use objects while they are killed, stopped and interrupted, and
 * are made to exit, fork and exec at whatever instruction a signal finds them.
 *
 * A dead worker is replaced only after the others have got on without it, since a
 * newcomer's first call would make up for a wake-up that was lost.
 */
#include <kselftest_harness.h>
#include <limits.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "baseline.h"
#include "storm/storm.h"

#define SIG_INTERRUPT SIGUSR1
#define SIG_RESTART   SIGUSR2
#define SIG_FORK      SIGHUP
#define SIG_EXEC      SIGINT
#define SIG_EXIT      SIGTERM

#define ROUTES		  3
#define KILLS_PER_EPISODE 200
#define NICEST		  19
#define SOAK_LIMIT	  36000

static const struct scenario *scenario;
static sigset_t orders;
static long kills, other_deaths, holds_recovered;

static void release_as_child(struct syncobj *obj)
{
	struct syncobj_info info = info_of(obj);

	if (info.kind == SYNCOBJ_KIND_MONITOR)
		CHECK(syncobj_monitor_leave(obj) == -EPERM);
	else if (info.kind == SYNCOBJ_KIND_RWLOCK)
		CHECK(syncobj_rwlock_unlock(obj) == -EPERM);
	else if (info.kind == SYNCOBJ_KIND_EVENT)
		CHECK(syncobj_event_abandon(obj) == -EPERM);
	else if (info.flags & SYNCOBJ_OWNED)
		CHECK(syncobj_sem_post(obj, 1) == -EPERM);
}

/* The child holds nothing, and its death must take nothing from its parent. */
static void fork_and_reap(void)
{
	pid_t pid = MUST(_Fork());

	if (pid) {
		CHECK(child_succeeded(pid));
		return;
	}
	for (int i = 0; i < OBJECTS && arena->obj[i]; i++)
		release_as_child(arena->obj[i]);
	_exit(0);
}

static void obey(int sig)
{
	int saved = errno;

	if (sig == SIG_FORK)
		fork_and_reap();
	if (sig != SIG_INTERRUPT && sig != SIG_RESTART)
		seat_of(my_life)->obeyed_by = gettid();
	if (sig == SIG_EXEC)
		MUST(execl("/bin/sleep", "sleep", "1000", NULL));
	if (sig == SIG_EXIT)
		syscall(SYS_exit, 0);
	errno = saved;
}

/* The orders stay blocked until a worker is ready for them. */
static void install_handlers(void)
{
	static const int signals[] = { SIG_INTERRUPT, SIG_RESTART, SIG_FORK, SIG_EXEC, SIG_EXIT };

	for (size_t i = 0; i < COUNT_OF(signals); i++) {
		struct sigaction action = { .sa_handler = obey };

		action.sa_flags = signals[i] == SIG_INTERRUPT ? 0 : SA_RESTART;
		MUST(sigaction(signals[i], &action, NULL));
		sigaddset(&orders, signals[i]);
	}
	MUST(sigprocmask(SIG_BLOCK, &orders, NULL));
}

static void *work(void *seed)
{
	static const unsigned int policies[] = { SYNCOBJ_TWO_PHASE, SYNCOBJ_BLOCK_AT_ONCE };

	chance_seed(*(uint64_t *)seed);
	MUST(syncobj_set_waiting(arena->obj[0], ANY_OF(policies)));
	pthread_sigmask(SIG_UNBLOCK, &orders, NULL);
	while (!arena->quit) {
		if (scenario->round())
			arena->progress++;
	}
	_exit(0);
}

/* Some workers are a second thread, whose exit leaves its process and files behind. */
static void hire(struct seat *seat)
{
	uint64_t seed = chance_bits();
	bool threaded = one_in(8);
	pthread_t thread;
	pid_t pid;

	seat->reading = false;
	seat->waiting = false;
	seat->life += WORKERS;
	seat->doomed = false;
	my_life = seat->life;
	pid = fork_tied();
	if (pid) {
		seat->pid = pid;
		return;
	}
	/* The storm itself should not have to wait for a CPU. */
	MUST(setpriority(PRIO_PROCESS, 0, NICEST));
	if (!threaded)
		work(&seed);
	CHECK(!pthread_create(&thread, NULL, work, &seed));
	for (;;)
		pause();
}

/* Each survivor may have one round left that it finished before. */
static void await_progress(void)
{
	unsigned long before = arena->progress;

	AWAIT(arena->progress - before > WORKERS || arena->quit);
}

static void order(struct seat *seat, int sig)
{
	seat->obeyed_by = 0;
	MUST(kill(seat->pid, sig));
	AWAIT(seat->obeyed_by || arena->quit);
}

static bool has_become_sleep(pid_t pid)
{
	char path[32], program[PATH_MAX] = "";

	sprintf(path, "/proc/%d/exe", pid);
	return readlink(path, program, sizeof(program) - 1) > 0 && !strstr(program, "storm_test");
}

static bool has_ended(struct seat *seat, int sig)
{
	if (sig == SIG_EXEC)
		return has_become_sleep(seat->pid);
	return strchr("ZX", task_state(seat->obeyed_by));
}

/* Long enough for the others to pile up behind it, if it holds anything. */
static void stop_a_while(struct seat *seat)
{
	siginfo_t info;

	MUST(kill(seat->pid, SIGSTOP));
	MUST(waitid(P_PID, seat->pid, &info, WSTOPPED | WEXITED | WNOWAIT));
	usleep(below(1000));
}

static void kill_and_reap(struct seat *seat)
{
	int status;

	seat->doomed = true;
	MUST(kill(seat->pid, SIGKILL));
	CHECK(waitpid(seat->pid, &status, 0) == seat->pid);
	CHECK(!status || status == SIGKILL);
}

static void await_recovery(void)
{
	if (scenario->after_death)
		scenario->after_death();
	await_progress();
	if (scenario->check)
		scenario->check();
}

static void kill_worker(struct seat *seat)
{
	if (one_in(4))
		stop_a_while(seat);
	kill_and_reap(seat);
	kills++;
	await_recovery();
	hire(seat);
}

static void end_worker(struct seat *seat, int sig)
{
	seat->doomed = true;
	order(seat, sig);
	AWAIT(arena->quit || has_ended(seat, sig));
	other_deaths++;
	/* A holder outlives a thread that ends in the middle of a call, and may hold things. */
	if (!on_holder_route() || sig == SIG_EXEC)
		await_recovery();
	kill_and_reap(seat);
	if (on_holder_route())
		await_recovery();
	hire(seat);
}

static void strike(struct seat *seat)
{
	unsigned int dice = below(64);

	if (dice < 32) {
		kill_worker(seat);
	} else if (dice < 52) {
		MUST(kill(seat->pid, one_in(2) ? SIG_INTERRUPT : SIG_RESTART));
	} else if (dice < 58) {
		stop_a_while(seat);
		MUST(kill(seat->pid, SIGCONT));
	} else if (dice < 60) {
		order(seat, SIG_FORK);
	} else {
		end_worker(seat, dice < 63 ? SIG_EXIT : SIG_EXEC);
	}
}

static bool has_left(struct seat *seat)
{
	int status;

	if (MUST(waitpid(seat->pid, &status, WNOHANG))) {
		CHECK(!status);
		return true;
	}
	if (scenario->release)
		scenario->release();
	return false;
}

/* A query does not list the dead, so only taking the object shows that they have let go. */
static void check_free(struct syncobj *obj)
{
	struct syncobj_wait_item whole = { obj };
	struct syncobj_info info = info_of(obj);
	int ret;

	if (info.kind == SYNCOBJ_KIND_RWLOCK)
		whole.mode = SYNCOBJ_WRITE;
	else if (info.flags & SYNCOBJ_OWNED)
		whole.units = info.count;
	else if (info.kind != SYNCOBJ_KIND_MONITOR)
		return;
	ret = syncobj_wait_all(&whole, 1, 0);
	CHECK(!ret || ret == -EOWNERDEAD);
}

static void audit(void)
{
	if (scenario->audit)
		scenario->audit();
	for (int i = 0; i < OBJECTS && arena->obj[i]; i++) {
		struct syncobj_state state = state_of(arena->obj[i]);

		CHECK(!state.holders && !state.waiters);
		check_free(arena->obj[i]);
		holds_recovered += state.counters.deaths;
		MUST(syncobj_close(arena->obj[i]));
	}
}

/* At the end every worker must leave of its own accord: none may be stuck. */
static void run_episode(long until_kills)
{
	arena = shared_alloc(sizeof(*arena));
	scenario->open(one_in(3) ? SYNCOBJ_FIFO : 0);
	for (int i = 0; i < WORKERS; i++) {
		arena->seats[i].life = i;
		hire(&arena->seats[i]);
	}
	await_progress();
	while (kills < until_kills && !arena->quit)
		strike(&arena->seats[below(WORKERS)]);
	arena->quit = true;
	for (int i = 0; i < WORKERS; i++)
		AWAIT(has_left(&arena->seats[i]));
	audit();
	munmap(arena, sizeof(*arena));
}

static void run_route(enum route route, const struct proxy *proxy, long more_kills)
{
	long goal = kills + more_kills;

	route_select(route);
	route_select_proxy(proxy);
	while (kills < goal)
		run_episode(goal - kills > KILLS_PER_EPISODE ? kills + KILLS_PER_EPISODE : goal);
}

static void run_storm(const void *which)
{
	/* Over all the scenarios, that makes over 1,000, or over 100,000. */
	long per_route = scaled(10, 31, 3100);
	int first;

	scenario = which;
	/* Each of those that check their data gets 1,000 of its own. */
	if (scenario->check)
		per_route = scaled(10, 250, 3100);
	chance_start();
	install_handlers();
	first = below(ROUTES);
	for (int i = 0; i < scaled(1, ROUTES, ROUTES); i++)
		run_route((first + i) % ROUTES, NULL, per_route);
	/* Holders are never told of a deadlock, which that scenario counts on. */
	if (!scenario->ownerless && scenario != &scenario_deadlocks)
		run_route(ROUTE_MIXED, &own_holder, scaled(4, per_route, per_route));
	/* A storm that has hit no holder has shown little. */
	while (!holds_recovered && !scenario->ownerless)
		run_episode(kills + WORKERS);
	dprintf(STDOUT_FILENO, "# %ld kills, %ld exits and execs, %ld holds taken back\n", kills,
		other_deaths, holds_recovered);
}

/* clang-format off */
FIXTURE(storm) {};
FIXTURE_VARIANT(storm) { const struct scenario *scenario; };
FIXTURE_VARIANT_ADD(storm, counting) { &scenario_counting };
FIXTURE_VARIANT_ADD(storm, permits) { &scenario_permits };
FIXTURE_VARIANT_ADD(storm, mesa) { &scenario_mesa };
FIXTURE_VARIANT_ADD(storm, buffer) { &scenario_buffer };
FIXTURE_VARIANT_ADD(storm, hoare) { &scenario_hoare };
FIXTURE_VARIANT_ADD(storm, inheriting) { &scenario_inheriting };
FIXTURE_VARIANT_ADD(storm, rwlock) { &scenario_rwlock };
FIXTURE_VARIANT_ADD(storm, ledger) { &scenario_ledger };
FIXTURE_VARIANT_ADD(storm, hash_table) { &scenario_hash_table };
FIXTURE_VARIANT_ADD(storm, auto_event) { &scenario_auto_event };
FIXTURE_VARIANT_ADD(storm, adoption) { &scenario_adoption };
FIXTURE_VARIANT_ADD(storm, deque) { &scenario_deque };
FIXTURE_VARIANT_ADD(storm, claims) { &scenario_claims };
FIXTURE_VARIANT_ADD(storm, in_place) { &scenario_in_place };
FIXTURE_VARIANT_ADD(storm, keeping) { &scenario_keeping };
FIXTURE_VARIANT_ADD(storm, many) { &scenario_many };
FIXTURE_VARIANT_ADD(storm, deadlocks) { &scenario_deadlocks };
FIXTURE_SETUP(storm) {}
FIXTURE_TEARDOWN(storm) {}
/* clang-format on */

TEST_F_TIMEOUT(storm, is_survived, scaled(2 * TEST_LIMIT, 2 * TEST_LIMIT, SOAK_LIMIT))
{
	if (variant->scenario == &scenario_inheriting)
		NEEDS_MODULE("priority inheritance");
	ASSERT_TRUE(runs_without_leak(run_storm, variant->scenario));
}

TEST_HARNESS_MAIN
