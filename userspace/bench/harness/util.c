// SPDX-License-Identifier: MIT
/* Failure, time and child processes. */
#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util.h"

#define CALIBRATION_STEPS  1000000
#define CALIBRATION_ROUNDS 9

char current_run[128];

static double steps_per_ns;
static int sysv_id = -1;

void die(const char *format, ...)
{
	va_list args;

	fflush(stdout);
	fprintf(stderr, "%s: %s", program_invocation_short_name, current_run);
	va_start(args, format);
	vfprintf(stderr, format, args);
	va_end(args);
	fputc('\n', stderr);
	sysv_remove();
	_exit(1);
}

void die_of(const char *call, long err)
{
	die("%s: %s", call, strerror((int)-err));
}

int64_t read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * NS_PER_S + time.tv_nsec;
}

int64_t now(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

void sleep_for(int64_t ns)
{
	struct timespec left = { ns / NS_PER_S, ns % NS_PER_S };

	while (nanosleep(&left, &left) && errno == EINTR)
		;
}

static __attribute__((noinline, aligned(64))) void take_steps(unsigned long steps)
{
	while (steps--)
		__asm__ __volatile__("");
}

void do_work(unsigned int ns)
{
	take_steps((unsigned long)(ns * steps_per_ns));
}

void calibrate_work(void)
{
	double rates[CALIBRATION_ROUNDS];

	for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
		int64_t start = now();

		take_steps(CALIBRATION_STEPS);
		rates[i] = CALIBRATION_STEPS / (double)(now() - start);
	}
	steps_per_ns = median(rates, ARRAY_SIZE(rates));
}

static int compare(const void *a, const void *b)
{
	double x = *(const double *)a, y = *(const double *)b;

	return (x > y) - (x < y);
}

double median(double *values, size_t count)
{
	qsort(values, count, sizeof(*values), compare);
	return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

void *map_shared(size_t size)
{
	void *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (map == MAP_FAILED)
		die_of("mmap", -errno);
	return map;
}

int raise_limit(int resource, unsigned long wanted)
{
	struct rlimit limit;

	if (getrlimit(resource, &limit))
		return -errno;
	if (limit.rlim_cur >= wanted)
		return 0;
	limit.rlim_cur = wanted;
	if (limit.rlim_max < wanted)
		limit.rlim_max = wanted;
	return setrlimit(resource, &limit) ? -errno : 0;
}

pid_t spawn(void)
{
	pid_t parent = getpid(), child;

	fflush(NULL);
	child = fork();
	if (child < 0)
		die_of("fork", -errno);
	if (!child && (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent))
		_exit(1);
	return child;
}

void reap(pid_t child)
{
	int status;

	if (waitpid(child, &status, 0) < 0)
		die_of("waitpid", -errno);
	if (status)
		die("a process failed, with wait status %#x", status);
}

void await_sleep(pid_t child)
{
	char path[32], line[128];

	snprintf(path, sizeof(path), "/proc/%d/stat", child);
	for (;;) {
		FILE *file = fopen(path, "re");

		VERIFY(file && fgets(line, sizeof(line), file));
		fclose(file);
		if (strstr(line, ") S "))
			return;
		if (strstr(line, ") Z "))
			die("a process ended when it should have waited");
		sleep_for(NS_PER_MS / 4);
	}
}

int sysv_create(int count, int value)
{
	sysv_id = semget(IPC_PRIVATE, count, 0600);
	if (sysv_id < 0)
		return -errno;
	for (int i = 0; i < count; i++)
		VERIFY(!semctl(sysv_id, i, SETVAL, value));
	return sysv_id;
}

void sysv_remove(void)
{
	if (sysv_id >= 0)
		semctl(sysv_id, 0, IPC_RMID);
	sysv_id = -1;
}

static void on_fatal_signal(int number)
{
	static const char hung[] = "the run hung\n";

	if (number == SIGALRM && write(STDERR_FILENO, current_run, strlen(current_run)) >= 0)
		(void)!write(STDERR_FILENO, hung, sizeof(hung) - 1);
	sysv_remove();
	raise(number);
}

void catch_fatal_signals(void)
{
	static const int numbers[] = { SIGHUP, SIGINT, SIGPIPE, SIGALRM, SIGTERM };
	struct sigaction action = { .sa_handler = on_fatal_signal, .sa_flags = SA_RESETHAND };

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		sigaction(numbers[i], &action, NULL);
}
