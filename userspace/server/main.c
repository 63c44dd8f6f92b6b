// SPDX-License-Identifier: GPL-2.0
/* The options, leaving the starter behind, and the main thread, which does the module's jobs. */
#include <err.h>
#include <linux/module.h>
#include <linux/workqueue.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "server.h"

/* Long enough for a script's next command. */
#define LINGER_NS    NSEC_PER_SEC
#define STATUS_USAGE 2

static const char usage[] =
	"usage: syncobjd [max_objects=N] [max_bytes=N] [max_holders=N]\n"
	"Serve this user's syncobj objects where there is no kernel module, until killed.\n"
	"Programs start a server by themselves, so this is needed only to set its limits, or to\n"
	"run it as a service. " SO_SERVER_VARIABLE " may name its directory.\n";

static bool stopping;

static void set_parameter(const char *arg)
{
	for (struct module_param *param = module_params; param; param = param->next) {
		size_t length = strlen(param->name);
		const char *value = arg + length + 1;
		char *end;

		if (strncmp(arg, param->name, length) != 0 || arg[length] != '=')
			continue;
		errno = 0;
		*param->value = strtoul(value, &end, 10);
		if (*value < '0' || *value > '9' || *end || errno)
			errx(STATUS_USAGE, "%s: the value must be a whole number", arg);
		return;
	}
	errx(STATUS_USAGE, "%s: no such option; see 'syncobjd --help'", arg);
}

/* Return: whether the library has started this server. */
static bool parse_arguments(char **args)
{
	bool detach = false;

	for (; *args; args++) {
		if (!strcmp(*args, "--detach"))
			detach = true;
		else if (!strcmp(*args, "--help") || !strcmp(*args, "-h"))
			exit(fputs(usage, stdout) < 0);
		else if (!strcmp(*args, "--version"))
			exit(puts("syncobjd " VERSION) < 0);
		else
			set_parameter(*args);
	}
	return detach;
}

static void raise_limits(void)
{
	static const int resources[] = { RLIMIT_NOFILE, RLIMIT_NPROC, RLIMIT_AS,
					 RLIMIT_DATA,	RLIMIT_FSIZE, RLIMIT_CPU };

	for (size_t i = 0; i < ARRAY_SIZE(resources); i++) {
		struct rlimit limit;

		if (getrlimit(resources[i], &limit))
			continue;
		limit.rlim_cur = limit.rlim_max;
		setrlimit(resources[i], &limit);
	}
}

static void close_everything(void)
{
	if (syscall(SYS_close_range, 0, ~0U, 0)) {
		for (long fd = sysconf(_SC_OPEN_MAX); fd--;)
			close(fd);
	}
	for (int fd = 0; fd <= STDERR_FILENO; fd++) {
		if (open("/dev/null", O_RDWR) < 0 && eventfd(0, 0) < 0)
			_exit(errno);
	}
}

/* As far as an unprivileged process can, undo what the starter has done to itself. */
static void forget_starter(void)
{
	const struct sched_param normal = {};
	cpu_set_t cpus;
	sigset_t none;

	if (setresgid(getegid(), getegid(), getegid()) ||
	    setresuid(geteuid(), geteuid(), geteuid()))
		_exit(errno);
	setsid();
	close_everything();
	for (int sig = 1; sig < NSIG; sig++)
		signal(sig, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	memset(&cpus, 0xff, sizeof(cpus));
	sched_setaffinity(0, sizeof(cpus), &cpus);
	sched_setscheduler(0, SCHED_OTHER, &normal);
	setpriority(PRIO_PROCESS, 0, min(getpriority(PRIO_PROCESS, 0), 0));
}

/* Returns in a child. The parent exits with the errno value that the child writes to the result. */
static int detach(void)
{
	unsigned char err = ECHILD;
	int report[2];
	pid_t child;

	forget_starter();
	child = pipe(report) ? -1 : fork();
	if (child < 0)
		_exit(errno);
	close(report[!!child]);
	if (!child)
		return report[1];
	_exit(read(report[0], &err, 1) < 0 ? errno : err);
}

static void stop_ready(struct source *source, u32 events)
{
	stopping = true;
	wake_main_thread();
}

/* Before any thread is started, so that all of them block these. */
static int watch_for_stop(void)
{
	static struct source stop = { .ready = stop_ready };
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	stop.fd = signalfd(-1, &signals, 0);
	return stop.fd < 0 ? -errno : events_watch(&stop);
}

static int set_up(const struct so_place *place, bool detached)
{
	int err;

	mallopt(M_ARENA_MAX, 1);
	umask(0077);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	/* A stopped server holds up all its clients, so no terminal may stop it. */
	signal(SIGTSTP, SIG_IGN);
	signal(SIGTTOU, SIG_IGN);
	tasks_init();
	pages_init();
	clients_init();
	err = listen_at(place, !detached);
	if (!err && detached)
		listen_open_log();
	err = err ?: events_init() ?: init_module() ?: calls_init();
	return err ?: processes_init() ?: watch_for_stop() ?: listen_begin();
}

/* Return: milliseconds until the server is to exit, or -1. */
static int time_to_live(void)
{
	static ktime_t idle_since;

	if (server_is_in_use()) {
		idle_since = 0;
		return -1;
	}
	idle_since = idle_since ?: ktime_get();
	return DIV_ROUND_UP(max(idle_since + LINGER_NS - ktime_get(), 0LL), NSEC_PER_MSEC);
}

/* Returns with the big lock held, so that nothing more is served. */
static void serve(bool exits_when_idle)
{
	for (;;) {
		int timeout, to_live;

		big_lock();
		events_settle();
		processes_look();
		timeout = run_one_work() ? 0 : processes_next_look();
		to_live = exits_when_idle ? time_to_live() : -1;
		if (!to_live || stopping)
			return;
		big_unlock();
		events_wait(min_t(unsigned int, timeout, to_live));
	}
}

int main(int argc, char **argv)
{
	bool detached = parse_arguments(argv + !!argc);
	static struct so_place place;
	int report = -1, err;

	if (!strcmp(so_server_setting() ?: "", "off"))
		errx(STATUS_USAGE, SO_SERVER_VARIABLE " is off, so no program would use a server");
	if (*(so_server_setting() ?: "/") != '/')
		errx(STATUS_USAGE, SO_SERVER_VARIABLE " must be an absolute path");
	raise_limits();
	if (detached)
		report = detach();
	so_place_find(&place);
	err = set_up(&place, detached);
	if (detached) {
		unsigned char status = err == -EALREADY ? 0 : -err;

		/* If the starter has been killed, others may want the server all the same. */
		if (write(report, &status, 1) < 0)
			warn("cannot tell the starter");
		close(report);
	}
	if (err && !detached)
		warnx("cannot serve in %s: %s", place.directory, strerror(-err));
	if (err)
		return 1;
	serve(detached);
	listen_end();
	processes_retire();
	return 0;
}
