// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <unistd.h>

#include "../../userspace/lib/remote/place.h"
#include "own_server.h"

static char directory[PATH_MAX];

/* Inside the row's own, which the runner removes. The name is too long for a socket's address. */
const char *use_new_place(void)
{
	static const char *parent;

	parent = parent ?: getenv("SYNCOBJ_SERVER");
	snprintf(directory, sizeof(directory), "%s/%0100d.XXXXXX", parent, 0);
	CHECK(on_server() && mkdtemp(directory));
	MUST(setenv("SYNCOBJ_SERVER", directory, 1));
	return directory;
}

bool become_root_of_namespace(void)
{
	uid_t uid = geteuid();
	gid_t gid = getegid();

	if (unshare(CLONE_NEWUSER))
		return false;
	write_setting("/proc/self/uid_map", "0 %u 1", uid);
	write_setting("/proc/self/setgroups", "deny");
	write_setting("/proc/self/gid_map", "0 %u 1", gid);
	return true;
}

bool use_new_default_place(void)
{
	struct so_place place;

	if (so_module_is_loaded() || so_module_loads_at_boot() ||
	    (geteuid() && !become_root_of_namespace()) || unshare(CLONE_NEWIPC | CLONE_NEWNS))
		return false;
	/* So that what a killed server leaves there goes with the case. */
	MUST(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	MUST(mount("none", "/dev/shm", "tmpfs", 0, NULL));
	MUST(unsetenv("SYNCOBJ_SERVER"));
	so_place_find(&place);
	snprintf(directory, sizeof(directory), "%s", place.directory);
	return true;
}

pid_t server_pid(void)
{
	struct syncobj_backend backend;

	MUST(syncobj_get_backend(&backend));
	CHECK(backend.kind == SYNCOBJ_BACKEND_SERVER && backend.pid > 0);
	return backend.pid;
}

/* Its first thread is a zombie before the others have closed its descriptors. */
bool has_exited(pid_t pid)
{
	char path[64], line[128];
	int threads = 0;
	FILE *status;

	if (task_state(pid) != 'Z' && task_state(pid) != 'X')
		return false;
	snprintf(path, sizeof(path), "/proc/%d/status", pid);
	status = fopen(path, "re");
	while (status && fgets(line, sizeof(line), status))
		sscanf(line, "Threads: %d", &threads);
	if (status)
		fclose(status);
	return threads <= 1;
}

static void end_server(int sig)
{
	pid_t pid = server_pid();

	MUST(kill(pid, sig));
	AWAIT(has_exited(pid));
}

void kill_server(void)
{
	end_server(SIGKILL);
}

void stop_server(void)
{
	char path[PATH_MAX + 16], text[4096];
	struct syncobj_backend backend;
	ssize_t length;
	int log;

	if (!syncobj_get_backend(&backend))
		end_server(SIGTERM);
	snprintf(path, sizeof(path), "%s/syncobjd.log", directory);
	log = open(path, O_RDONLY);
	length = log < 0 ? 0 : read(log, text, sizeof(text));
	if (length > 0)
		dprintf(STDERR_FILENO, "# the server's log:\n%.*s\n", (int)length, text);
	CHECK(length <= 0);
}

struct syncobj *open_lock(const char *name)
{
	struct syncobj *lock;

	MUST(syncobj_monitor_open(&lock, name, SYNCOBJ_CREATE, 0600, 1));
	return lock;
}

long job_open_lock(void *name, int64_t unused)
{
	struct syncobj *lock;

	return syncobj_monitor_open(&lock, name, SYNCOBJ_CREATE, 0600, 1) ?: server_pid();
}

bool is_in_system_call(pid_t tid, long number)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/syscall", tid);
	return read_setting(path) == number;
}
