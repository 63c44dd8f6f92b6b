// SPDX-License-Identifier: GPL-2.0
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "baseline.h"
#include "peer.h"
#include "route.h"
#include "support.h"

#define SIG_INTERRUPTING SIGUSR1
#define SIG_RESTARTING	 SIGUSR2
#define STACK_SIZE	 (256 * 1024)

/* In shared memory. A NULL job means exit. */
struct peer {
	enum peer_type type;
	unsigned int seed;
	pthread_t thread;
	pid_t pid;
	pid_t tid;
	atomic_int begun;
	atomic_int finished;
	atomic_int handled;
	job_fn job;
	void *what;
	int64_t arg;
	long result;
};

static __thread struct peer *myself;

static void advance(atomic_int *counter)
{
	++*counter;
	syscall(SYS_futex, counter, FUTEX_WAKE, 1, NULL);
}

static void sleep_while(atomic_int *counter, int value)
{
	while (*counter == value)
		syscall(SYS_futex, counter, FUTEX_WAIT, value, NULL);
}

static void count_signal(int sig)
{
	myself->handled++;
}

static void *serve(void *arg)
{
	struct sigaction action = { .sa_handler = count_signal };
	struct peer *peer = arg;

	myself = peer;
	route_seed(peer->seed);
	MUST(sigaction(SIG_INTERRUPTING, &action, NULL));
	action.sa_flags = SA_RESTART;
	MUST(sigaction(SIG_RESTARTING, &action, NULL));
	peer->pid = getpid();
	peer->tid = gettid();
	for (;;) {
		advance(&peer->finished);
		sleep_while(&peer->begun, peer->finished - 1);
		if (!peer->job)
			return NULL;
		peer->result = peer->job(peer->what, peer->arg);
	}
}

struct peer *peer_start(enum peer_type type)
{
	static atomic_uint started;
	struct peer *peer = shared_alloc(sizeof(*peer));
	pthread_attr_t attr;

	peer->type = type;
	peer->seed = ++started + 1;
	if (type == PEER_THREAD) {
		pthread_attr_init(&attr);
		pthread_attr_setstacksize(&attr, STACK_SIZE);
		CHECK(!pthread_create(&peer->thread, &attr, serve, peer));
		pthread_attr_destroy(&attr);
	} else if (!fork_tied()) {
		serve(peer);
		_exit(0);
	}
	sleep_while(&peer->finished, 0);
	return peer;
}

pid_t peer_tid(const struct peer *peer)
{
	return peer->tid;
}

bool peer_done(struct peer *peer)
{
	return peer->finished > peer->begun;
}

void peer_begin(struct peer *peer, job_fn job, void *what, int64_t arg)
{
	CHECK(peer_done(peer));
	peer->job = job;
	peer->what = what;
	peer->arg = arg;
	advance(&peer->begun);
}

static bool has_crashed(struct peer *peer)
{
	siginfo_t info = {};

	return peer->type == PEER_PROCESS &&
	       !waitid(P_PID, peer->pid, &info, WEXITED | WNOHANG | WNOWAIT) && info.si_pid;
}

/* A job that never returns is left to the harness's time limit. */
long peer_result(struct peer *peer)
{
	const struct timespec tick = { .tv_sec = 1 };

	while (!peer_done(peer)) {
		if (syscall(SYS_futex, &peer->finished, FUTEX_WAIT, peer->begun, &tick) &&
		    errno == ETIMEDOUT)
			CHECK(!has_crashed(peer));
	}
	return peer->result;
}

long peer_do(struct peer *peer, job_fn job, void *what, int64_t arg)
{
	peer_begin(peer, job, what, arg);
	return peer_result(peer);
}

void peer_block(struct peer *peer, job_fn job, struct syncobj *obj, int64_t arg)
{
	uint32_t waiters = state_of(obj).waiters;

	peer_begin(peer, job, obj, arg);
	AWAIT(state_of(obj).waiters == waiters + 1 || peer_done(peer));
	if (peer_done(peer))
		die_at(__FILE__, __LINE__, "a job that should block returned", peer->result);
}

static int await_child(struct peer *peer, int options)
{
	int status;

	CHECK(peer->type == PEER_PROCESS);
	CHECK(TEMP_FAILURE_RETRY(waitpid(peer->pid, &status, options)) == peer->pid);
	return status;
}

void peer_exit(struct peer *peer)
{
	peer_begin(peer, NULL, NULL, 0);
	if (peer->type == PEER_THREAD)
		CHECK(!pthread_join(peer->thread, NULL));
	else
		CHECK(!await_child(peer, 0));
	munmap(peer, sizeof(*peer));
}

void peer_interrupt(struct peer *peer, bool restart)
{
	int handled = peer->handled;

	MUST(tgkill(peer->pid, peer->tid, restart ? SIG_RESTARTING : SIG_INTERRUPTING));
	AWAIT(peer->handled > handled);
}

static int signal_child(struct peer *peer, int sig, int options)
{
	CHECK(peer->type == PEER_PROCESS);
	MUST(kill(peer->pid, sig));
	return await_child(peer, options);
}

void peer_kill(struct peer *peer)
{
	int status = signal_child(peer, SIGKILL, 0);

	CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
	munmap(peer, sizeof(*peer));
}

void peer_stop(struct peer *peer)
{
	int status = signal_child(peer, SIGSTOP, WUNTRACED);

	CHECK(WIFSTOPPED(status));
}

void peer_continue(struct peer *peer)
{
	int status = signal_child(peer, SIGCONT, WCONTINUED);

	CHECK(WIFCONTINUED(status));
}

static long job_exec_cat(void *unused, int64_t fd)
{
	MUST(dup2(fd, STDIN_FILENO));
	MUST(dup2(fd, STDOUT_FILENO));
	return MUST(execlp("cat", "cat", NULL));
}

/* The echo shows that the new program runs. */
void peer_exec(struct peer *peer, const int sockets[2])
{
	char byte = 0;

	peer_begin(peer, job_exec_cat, NULL, sockets[1]);
	close(sockets[1]);
	CHECK(write(sockets[0], &byte, 1) == 1 && read(sockets[0], &byte, 1) == 1);
}

int run_peers(enum peer_type type, int count, job_fn job, void *what)
{
	struct peer **peers = calloc(count, sizeof(*peers));
	int failed = 0;

	CHECK(peers);
	for (int i = 0; i < count; i++)
		peers[i] = peer_start(type);
	for (int i = 0; i < count; i++)
		peer_begin(peers[i], job, what, i);
	for (int i = 0; i < count; i++)
		failed += peer_result(peers[i]) != 0;
	for (int i = 0; i < count; i++)
		peer_exit(peers[i]);
	free(peers);
	return failed;
}
