// SPDX-License-Identifier: GPL-2.0
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "chance.h"
#include "support.h"

#define KSFT_SKIP      4
#define AWAIT_LIMIT_NS (60000 * MS)

static bool served;

/* Once, since tests fork, exec and change their environment. */
static void __attribute__((constructor(101))) read_setting(void)
{
	served = *(getenv("SYNCOBJ_SERVER") ?: "") == '/';
}

bool on_server(void)
{
	return served;
}

static void __attribute__((constructor)) skip_without_device(void)
{
	if (!on_server() && access(SYNCOBJ_DEVICE, F_OK)) {
		printf("TAP version 13\n1..0 # SKIP no %s\n", SYNCOBJ_DEVICE);
		exit(KSFT_SKIP);
	}
}

void die_at(const char *file, int line, const char *what, long value)
{
	dprintf(STDERR_FILENO, "# %s:%d: failed: %s (%ld, errno %d)\n", file, line, what, value,
		errno);
	abort();
}

int64_t now_on(clockid_t clock)
{
	struct timespec now;

	MUST(clock_gettime(clock, &now));
	return now.tv_sec * 1000 * MS + now.tv_nsec;
}

void await_again(const char *file, int line, const char *what, int64_t start)
{
	if (now_ns() - start > AWAIT_LIMIT_NS)
		die_at(file, line, what, -ETIMEDOUT);
	usleep(200);
}

void *shared_alloc(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	CHECK(memory != MAP_FAILED);
	return memory;
}

long scaled(long brief, long normal, long soak)
{
	const char *scale = getenv("SYNCOBJ_TEST_SCALE") ?: "";

	if (!strcmp(scale, "short"))
		return brief;
	return strcmp(scale, "soak") ? normal : soak;
}

struct syncobj_state state_of(struct syncobj *obj)
{
	struct syncobj_state state;

	MUST(syncobj_query(obj, &state, NULL, 0));
	return state;
}

struct syncobj_info info_of(struct syncobj *obj)
{
	struct syncobj_info info;

	MUST(syncobj_get_info(obj, &info));
	return info;
}

bool module_has(uint64_t feature)
{
	struct syncobj_version version;

	MUST(syncobj_get_version(&version));
	return version.features & feature;
}

bool on_debug_kernel(void)
{
	return !strcmp(getenv("SYNCOBJ_VM_KERNEL") ?: "", "debug");
}

char task_state(pid_t tid)
{
	char path[64], line[256], *name_end = NULL;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/task/%d/stat", tid, tid);
	file = fopen(path, "re");
	if (!file)
		return 'X';
	if (fgets(line, sizeof(line), file))
		name_end = strrchr(line, ')');
	fclose(file);
	return name_end ? name_end[2] : 'X';
}

int pass_fd(int socket, int fd)
{
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(sizeof(fd))];
	} control = { { .cmsg_len = CMSG_LEN(sizeof(fd)), SOL_SOCKET, SCM_RIGHTS } };
	char byte = 0;
	struct iovec vec = { &byte, 1 };
	struct msghdr msg = { .msg_iov = &vec,
			      .msg_iovlen = 1,
			      .msg_control = &control,
			      .msg_controllen = sizeof(control) };

	memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
	MUST(fd < 0 ? recvmsg(socket, &msg, 0) : sendmsg(socket, &msg, 0));
	memcpy(&fd, CMSG_DATA(&control.header), sizeof(fd));
	return fd;
}

void forbid_system_calls(void)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
#ifdef __SANITIZE_ADDRESS__
		/* The sanitizer makes this one before any function that does not return. */
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sigaltstack, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
#endif
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};
	struct sock_fprog program = { COUNT_OF(filter), filter };

	MUST(prctl(PR_SET_DUMPABLE, 0));
	MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}
