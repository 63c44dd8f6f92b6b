// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "base.h"
#include "proc.h"

/* Fields of /proc/PID/stat, as proc(5) numbers them. */
#define STAT_STATE   3
#define STAT_PARENT  4
#define STAT_THREADS 20
#define STAT_START   22

static struct {
	char *start;
	size_t size;
	char **copy;
} title;

/* The /proc of another PID namespace has other processes under our numbers. */
static bool proc_is_ours(void)
{
	static int verdict = -1;
	char self[16] = "";

	if (verdict < 0)
		verdict = readlink("/proc/self", self, sizeof(self) - 1) > 0 &&
			  strtol(self, NULL, 10) == getpid();
	return verdict;
}

static size_t read_file(pid_t pid, const char *name, char *buffer, size_t size)
{
	char path[48];
	ssize_t length;
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/%s", pid, name);
	fd = proc_is_ours() ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	if (fd < 0)
		return 0;
	length = read(fd, buffer, size);
	close(fd);
	return length < 0 ? 0 : length;
}

bool read_process(pid_t pid, struct process *process)
{
	char stat[768] = "", *name, *rest, *fields[STAT_START + 1];

	read_file(pid, "stat", stat, sizeof(stat) - 1);
	/* The name, in parentheses, may hold anything. */
	name = strchr(stat, '(');
	rest = strrchr(stat, ')');
	for (int i = STAT_STATE - 1; i <= STAT_START; i++) {
		fields[i] = strsep(&rest, " ");
		if (!name || !fields[i])
			return false;
	}
	*process = (struct process){
		.pid = pid,
		.parent = (pid_t)strtol(fields[STAT_PARENT], NULL, 10),
		.born = strtoull(fields[STAT_START], NULL, 10),
		.stopped = *fields[STAT_STATE] == 'T' || *fields[STAT_STATE] == 't',
		/* A process whose first thread has exited looks like a zombie too. */
		.dead = *fields[STAT_STATE] == 'Z' && strtol(fields[STAT_THREADS], NULL, 10) <= 1,
	};
	snprintf(process->name, sizeof(process->name), "%.*s",
		 (int)(fields[STAT_STATE - 1] - name - 1), name + 1);
	return true;
}

struct processes list_processes(void)
{
	size_t room = 256;
	struct processes processes = { .all = resize(NULL, room, sizeof(struct process)) };
	DIR *proc = opendir("/proc");
	const struct dirent *entry;

	if (!proc)
		return processes;
	while ((entry = readdir(proc))) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (pid <= 0 || !read_process(pid, &processes.all[processes.count]))
			continue;
		if (++processes.count == room) {
			room *= 2;
			processes.all = resize(processes.all, room, sizeof(struct process));
		}
	}
	closedir(proc);
	return processes;
}

pid_t parent_of(pid_t pid)
{
	struct process process;

	return read_process(pid, &process) ? process.parent : 0;
}

size_t read_arguments(pid_t pid, char *buffer, size_t size)
{
	size_t length = read_file(pid, "cmdline", buffer, size - 1);

	if (length && buffer[length - 1])
		buffer[length++] = '\0';
	return length;
}

/* Within one tick, PIDs rise. */
bool is_older(const struct process *process, const struct process *other)
{
	return process->born != other->born ? process->born < other->born :
					      process->pid < other->pid;
}

static uint64_t ns_per_tick(void)
{
	return NS_PER_S / sysconf(_SC_CLK_TCK);
}

uint64_t ns_since(uint64_t ticks)
{
	struct timespec time;

	clock_gettime(CLOCK_BOOTTIME, &time);
	return time.tv_sec * NS_PER_S + time.tv_nsec - ticks * ns_per_tick();
}

uint64_t ticks_now(void)
{
	return ns_since(0) / ns_per_tick();
}

bool is_keeper_name(const char *name)
{
	return !strncmp(name, RUN_PREFIX, strlen(RUN_PREFIX)) ||
	       !strncmp(name, WORK_PREFIX, strlen(WORK_PREFIX));
}

char **prepare_title(char **argv)
{
	size_t count = 0;

	while (argv[count])
		count++;
	title.start = argv[0];
	title.copy = resize(NULL, count + 1, sizeof(*argv));
	for (size_t i = 0; i < count; i++) {
		size_t size = strlen(argv[i]) + 1;

		if (argv[i] == title.start + title.size)
			title.size += size;
		title.copy[i] = memcpy(resize(NULL, size, 1), argv[i], size);
	}
	title.copy[count] = NULL;
	return title.copy;
}

/* That tells jobs apart in every listing, and keeps "pkill -9 -f syncobj" to the front. */
void take_title(const char *prefix, char *const *command)
{
	char name[16];
	size_t used;

	snprintf(name, sizeof(name), "%s%s", prefix, basename(command[0]));
	prctl(PR_SET_NAME, name);
	memset(title.start, 0, title.size);
	used = snprintf(title.start, title.size, "%s", prefix) + 1;
	for (; *command && used < title.size; command++)
		used += snprintf(title.start + used, title.size - used, "%s", *command) + 1;
}
