// SPDX-License-Identifier: MIT
/* Opening the server's device, and starting a server if there is none. */
#include <dlfcn.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../handle.h"
#include "remote.h"

#define PROGRAM "syncobjd"
/* Each retry follows the end of a server, so only one that keeps dying uses these up. */
#define MAX_STARTS 16

/* Return: the device; -ESRCH if there is no server, or it was just exiting; or another error. */
static int greet(const struct so_place *place, pid_t *pid)
{
	int sock = so_place_connect(place, pid), fds[SO_MAX_PASSED];
	struct so_greeting greeting;
	long length;

	if (sock < 0)
		return sock;
	length = so_receive(sock, &greeting, sizeof(greeting), fds, 0);
	so_close_fd(sock);
	if (length < (long)sizeof(greeting))
		return -ESRCH;
	return greeting.err ?: fds[0] < 0 ? -EMFILE : fds[0];
}

/* A path that was compiled in may since have come into a stranger's hands. */
static bool is_trusted(const char *path)
{
	struct stat64 server, program;

	if (!path || *path != '/' || stat64(path, &server) || !S_ISREG(server.st_mode) ||
	    access(path, X_OK))
		return false;
	return !server.st_uid || server.st_uid == geteuid() ||
	       (!stat64("/proc/self/exe", &program) && program.st_uid == server.st_uid) ||
	       !strncmp(path, "/usr/", strlen("/usr/"));
}

static bool is_in(char *path, const char *directory, size_t length)
{
	return snprintf(path, PATH_MAX, "%.*s/" PROGRAM, (int)length, directory) < PATH_MAX &&
	       is_trusted(path);
}

static bool is_beside(char *path, const char *file)
{
	char *real = realpath(file, NULL);
	bool found = real && is_in(path, real, strrchr(real, '/') - real);

	free(real);
	return found;
}

static bool is_on(char *path, const char *list)
{
	while (list && *list) {
		size_t length = strcspn(list, ":");

		if (is_in(path, list, length))
			return true;
		list += length + !!list[length];
	}
	return false;
}

/* The server that came with this library is preferred. @path has room for PATH_MAX. */
static const char *find_server(char *path)
{
	Dl_info library;

	if (!getauxval(AT_SECURE) &&
	    ((dladdr(PROGRAM, &library) && is_beside(path, library.dli_fname)) ||
	     is_beside(path, "/proc/self/exe")))
		return path;
	if (is_trusted(so_server_as_built()))
		return so_server_as_built();
	if (is_on(path, secure_getenv("PATH")) || is_on(path, "/usr/local/bin:/usr/bin"))
		return path;
	return NULL;
}

/* Its first process exits once a server listens, with 0 or an errno value. */
static int run(const char *program, char *setting)
{
	char *const argv[] = { PROGRAM, "--detach", NULL }, *const envp[] = { setting, NULL };
	int err, status = 0, reaper = 0;
	pid_t pid;

	/* Or else the server would become this process's child, and wait() would wait for it. */
	prctl(PR_GET_CHILD_SUBREAPER, &reaper);
	if (reaper)
		prctl(PR_SET_CHILD_SUBREAPER, 0L);
	err = posix_spawn(&pid, program, NULL, NULL, argv, envp);
	/* The program may have reaped it, and then connecting tells how it went. */
	while (!err && waitpid(pid, &status, 0) < 0 && errno == EINTR)
		;
	if (reaper)
		prctl(PR_SET_CHILD_SUBREAPER, 1L);
	if (!err && WIFEXITED(status))
		err = WEXITSTATUS(status);
	if (err == EAGAIN || err == ENOMEM)
		return -ENOMEM;
	if (err == EACCES || err == EMFILE || err == ENFILE)
		return -err;
	return err ? -ENODEV : 0;
}

static int start_server(const struct so_place *place)
{
	char *path = malloc(PATH_MAX), *setting = NULL;
	int err = -ENOMEM, cancel;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel);
	if (path && asprintf(&setting, SO_SERVER_VARIABLE "=%s",
			     place->abstract ? "" : place->directory) >= 0) {
		const char *program = find_server(path);

		err = program ? run(program, setting) : -ENODEV;
		free(setting);
	}
	free(path);
	pthread_setcancelstate(cancel, NULL);
	return err;
}

/**
 * so_server_open() - open the device of the server at a place
 * @place: where
 * @start: start one if there is none
 * @pid: set to the server's, or to 0 if that is outside the caller's PID namespace
 *
 * Return: a descriptor; -ESRCH if there is no server and @start is false; -ENODEV if none can be
 * started, or it leaves the work to the module; or another error.
 */
int so_server_open(const struct so_place *place, bool start, pid_t *pid)
{
	int fd = greet(place, pid);

	for (int starts = 0; fd == -ESRCH && start; starts++)
		fd = starts == MAX_STARTS ? -ENODEV : start_server(place) ?: greet(place, pid);
	return fd;
}
