// SPDX-License-Identifier: MIT
/*
 * A daemon of which only one instance runs. It takes its lock before it detaches, so that
 * whoever starts it hears of a refusal. A thread's lock would end when daemon() ends the
 * parent, so the lock belongs to an inheritable holder.
 *
 * main() stages the scene: it starts two instances, kills the one that runs, and starts another.
 */
#include "example.h"

#define ALREADY_RUNNING 2

static char name[32];
static int announcements[2], requests[2];

/* Return: a handle through which the lock is held. */
static struct syncobj *become_the_only_instance(void)
{
	struct syncobj_holder *holder;
	struct syncobj *monitor, *lock;
	struct syncobj_party other = {};
	struct syncobj_state state;
	int ret;

	/* Persistent, so that the news of a crash outlasts the only user. */
	must(syncobj_monitor_open(&monitor, name, SYNCOBJ_CREATE | SYNCOBJ_PERSIST, 0600, 0));
	must(syncobj_holder_open(&holder, SYNCOBJ_INHERITABLE));
	must(syncobj_for_holder(&lock, monitor, holder));

	ret = syncobj_monitor_enter(lock, 0);
	if (ret == -EAGAIN) {
		must(syncobj_query(lock, &state, &other, 1));
		printf("already running as process %u\n", other.pid);
		exit(ALREADY_RUNNING);
	}
	if (ret == -EOWNERDEAD)
		puts("the last instance crashed"); /* clear up after it, here */
	else
		must(ret);

	fflush(stdout);
	if (daemon(0, 1))
		err(EXIT_FAILURE, "daemon");
	/* Reports name the process that last acted for the holder. Now that is this one. */
	must(syncobj_repaired(lock));
	return lock;
}

static void run_instance(int unused __attribute__((unused)))
{
	struct syncobj *lock = become_the_only_instance();
	pid_t self = getpid();
	char request;

	printf("started as process %d\n", self);
	fflush(stdout);
	close(requests[1]);
	expect(write(announcements[1], &self, sizeof(self)) == sizeof(self));
	while (read(requests[0], &request, 1) > 0)
		;
	must(syncobj_monitor_leave(lock));
	puts("stopped");
}

/* Return: the daemon's PID, or 0 if it was refused. */
static pid_t start(void)
{
	pid_t pid = 0;
	int status;

	expect(!pipe(announcements));
	spawn(run_instance, 0);
	close(announcements[1]);
	expect(wait(&status) > 0 && WIFEXITED(status));
	if (WEXITSTATUS(status) != ALREADY_RUNNING)
		expect(read(announcements[0], &pid, sizeof(pid)) == sizeof(pid));
	close(announcements[0]);
	return pid;
}

int main(void)
{
	pid_t first;

	snprintf(name, sizeof(name), "daemon.%d", getpid());
	/* The daemons become children of this process, so that it can wait for them. */
	expect(!prctl(PR_SET_CHILD_SUBREAPER, 1) && !pipe(requests));

	first = start();
	expect(first && !start());
	expect(!kill(first, SIGKILL) && waitpid(first, NULL, 0) == first);
	expect(start());
	close(requests[1]);
	reap();
	must(syncobj_unlink(name));
	return 0;
}
