// SPDX-License-Identifier: MIT
/*
 * Where the user's server is, and whether the module is there instead.
 *
 * The default server's name depends only on the user and the IPC namespace, and it listens in
 * two places. A directory in /dev/shm is found from any network namespace. An abstract socket
 * is found after chroot(), and after a cleaner has emptied /dev/shm. Anyone could take either
 * name, so a client asks the kernel who has answered.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "place.h"
#include "wire.h"

#define DEFAULT_PARENT "/dev/shm/"
/* The inode that the kernel gives the first IPC namespace. */
#define FIRST_IPC_NS 0xefffffffULL

/* Return: NULL if it is unset or empty. */
const char *so_server_setting(void)
{
	const char *value = secure_getenv(SO_SERVER_VARIABLE);

	return value && *value ? value : NULL;
}

/* As much of a file as fits; nothing if it cannot be read. */
static char *read_text(const char *path, char *text, size_t size)
{
	int fd = (int)syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
	long length = fd < 0 ? 0 : syscall(SYS_read, fd, text, size - 1);

	if (fd >= 0)
		syscall(SYS_close, fd);
	text[length < 0 ? 0 : length] = '\0';
	return text;
}

/* Return: its inode, or 0 without /proc. */
unsigned long long so_namespace(const char *path)
{
	struct stat64 status;

	return stat64(path, &status) ? 0 : status.st_ino;
}

/* A user who has become root in a user namespace is still the same user. */
static unsigned long outer_user(void)
{
	char text[512], *at = read_text("/proc/self/uid_map", text, sizeof(text));
	unsigned long uid = geteuid();

	for (;;) {
		unsigned long inside = strtoul(at, &at, 10), outside = strtoul(at, &at, 10);
		unsigned long count = strtoul(at, &at, 10);

		if (!count)
			return uid;
		if (uid >= inside && uid - inside < count)
			return outside + (uid - inside);
	}
}

void so_place_find(struct so_place *place)
{
	place->directory = so_server_setting();
	place->abstract = NULL;
	if (place->directory)
		return;
	snprintf(place->buffer, sizeof(place->buffer), DEFAULT_PARENT "syncobjd-%lu-%llu",
		 outer_user(), so_namespace("/proc/self/ns/ipc") ?: FIRST_IPC_NS);
	place->directory = place->buffer;
	place->abstract = place->buffer + strlen(DEFAULT_PARENT);
}

/* For a directory that the user has named: whether a server could work there. */
bool so_place_is_usable(const struct so_place *place)
{
	const char *path = place->directory;
	size_t length = strlen(path);
	struct stat64 status;
	bool usable;
	char *parent;

	if (*path != '/')
		return false;
	if (!stat64(path, &status))
		return S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
		       (status.st_mode & 0700) == 0700;
	if (errno != ENOENT || !lstat64(path, &status))
		return false;
	while (path[length - 1] == '/' && length > 1)
		length--;
	parent = strndup(path, (const char *)memrchr(path, '/', length) + 1 - path);
	usable = !parent || !faccessat(AT_FDCWD, parent, W_OK | X_OK, AT_EACCESS);
	free(parent);
	return usable;
}

/* A stranger's socket could make a connection wait for ever, so one to an abstract name may not. */
static int connect_to(const char *name, bool abstract, pid_t *pid)
{
	const int type = SOCK_SEQPACKET | SOCK_CLOEXEC | (abstract ? SOCK_NONBLOCK : 0);
	int sock = (int)so_result(syscall(SYS_socket, AF_UNIX, type, 0));
	struct sockaddr_un addr;
	socklen_t length = so_address(&addr, name, abstract), size = sizeof(struct ucred);
	struct ucred peer;
	long err;

	/* A process that may not have sockets has no server. */
	if (sock < 0)
		return sock == -EMFILE || sock == -ENFILE || sock == -ENOMEM ? sock : -ESRCH;
	do {
		err = so_result(syscall(SYS_connect, sock, &addr, length));
	} while (err == -EINTR);
	if (err || getsockopt(sock, SOL_SOCKET, SO_PEERCRED, &peer, &size) ||
	    peer.uid != geteuid()) {
		syscall(SYS_close, sock);
		return -ESRCH;
	}
	if (abstract)
		fcntl(sock, F_SETFL, 0);
	*pid = peer.pid;
	return sock;
}

/* Through a descriptor if the path is too long for an address. */
static int connect_in(const char *directory, pid_t *pid)
{
	char path[sizeof(((struct sockaddr_un *)NULL)->sun_path)];
	struct stat64 status;
	int fd, sock;

	if (stat64(directory, &status) || status.st_uid != geteuid())
		return -ESRCH;
	if (snprintf(path, sizeof(path), "%s/" SO_SOCKET_NAME, directory) < (int)sizeof(path))
		return connect_to(path, false, pid);
	fd = (int)so_result(syscall(SYS_openat, AT_FDCWD, directory, O_PATH | O_CLOEXEC));
	if (fd < 0)
		return fd;
	snprintf(path, sizeof(path), "/proc/thread-self/fd/%d/" SO_SOCKET_NAME, fd);
	sock = connect_to(path, false, pid);
	syscall(SYS_close, fd);
	return sock;
}

/* Return: a socket to the caller's own server, with its *@pid; -ESRCH if there is none; or an error. */
int so_place_connect(const struct so_place *place, pid_t *pid)
{
	int sock = connect_in(place->directory, pid);

	return sock == -ESRCH && place->abstract ? connect_to(place->abstract, true, pid) : sock;
}

bool so_may_be_sandboxed(void)
{
	char text[4096];

	return !strstr(read_text("/proc/thread-self/status", text, sizeof(text)), "Seccomp:\t0");
}

/* A container may have only one of /sys and /proc. */
bool so_module_is_loaded(void)
{
	char text[2048];

	return !access("/sys/module/syncobj", F_OK) ||
	       strstr(read_text("/proc/misc", text, sizeof(text)), " syncobj\n");
}

/* As in modules-load.d(5), the first file of that name counts, and an empty one turns it off. */
bool so_module_loads_at_boot(void)
{
	static const char *const roots[] = { "/etc", "/run", "/usr/local/lib", "/usr/lib", NULL };

	for (const char *const *root = roots; *root; root++) {
		struct stat64 status;
		char path[64];

		snprintf(path, sizeof(path), "%s/modules-load.d/syncobj.conf", *root);
		if (!stat64(path, &status))
			return status.st_size;
	}
	return false;
}
