// SPDX-License-Identifier: MIT
/* syncobj top */
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <unistd.h>

#include "access/explain.h"
#include "commands.h"
#include "view/describe.h"
#include "view/table.h"

#define ENTER_SCREEN "\033[?1049h\033[?25l"
#define LEAVE_SCREEN "\033[?25h\033[?1049l"
#define HOME	     "\033[H"
#define CLEAR_BELOW  "\033[J"
/* The summary, the headings, and the last line, whose newline would scroll. */
#define SPARE_LINES 3

enum column {
	LOAD,
	WAITERS,
	WAITS_PER_S,
	WAITED,
	KIND,
	NAME,
	HOLDERS,
	STATE
};

struct sample {
	struct snapshot snapshot;
	int64_t time;
};

struct row {
	const struct object *obj;
	uint64_t waited_ns;
	double load; /* threads waiting, on average since the last sample */
	double rate; /* waits begun per second */
};

static struct {
	bool entered;
	bool has_keyboard;
	struct termios saved;
} screen;

static void enter_screen(void)
{
	screen.has_keyboard = !tcgetattr(STDIN_FILENO, &screen.saved);
	if (screen.has_keyboard) {
		struct termios keys = screen.saved;

		keys.c_lflag &= ~(ICANON | ECHO);
		keys.c_cc[VMIN] = 1;
		keys.c_cc[VTIME] = 0;
		tcsetattr(STDIN_FILENO, TCSANOW, &keys);
	}
	fputs(ENTER_SCREEN, stdout);
	screen.entered = true;
}

static void leave_screen(void)
{
	if (!screen.entered)
		return;
	screen.entered = false;
	fputs(LEAVE_SCREEN, stdout);
	fflush(stdout);
	if (screen.has_keyboard)
		tcsetattr(STDIN_FILENO, TCSANOW, &screen.saved);
}

/* The counter has only the waits that have ended, and a hang never does. */
static uint64_t time_waited(const struct object *obj)
{
	uint64_t ns = obj->state.counters.wait_ns;

	for (size_t i = 0; i < obj->nr_waiters; i++)
		ns += obj->waiters[i].waited_ns;
	return ns;
}

static struct row measure(const struct object *obj, const struct sample *last, int64_t time)
{
	struct row row = { obj, time_waited(obj), obj->state.waiters, 0 };
	double elapsed = (double)(time - last->time);
	const struct object *before;
	uint64_t waited, waits;

	if (!last->time)
		return row;
	before = find_by_id(&last->snapshot, obj->info.id);
	waited = before ? time_waited(before) : 0;
	waits = before ? before->state.counters.waits : 0;
	row.load = row.waited_ns > waited ? (double)(row.waited_ns - waited) / elapsed : 0;
	row.rate = (double)(obj->state.counters.waits - waits) * NS_PER_S / elapsed;
	return row;
}

/* Loads are compared as they are shown, or equal ones would trade places at every frame. */
static int compare_contention(const void *left, const void *right)
{
	const struct row *a = left, *b = right;
	long load_a = (long)(a->load * 10 + 0.5), load_b = (long)(b->load * 10 + 0.5);

	if (load_a != load_b)
		return load_a > load_b ? -1 : 1;
	if (a->rate != b->rate)
		return a->rate > b->rate ? -1 : 1;
	if (a->waited_ns != b->waited_ns)
		return a->waited_ns > b->waited_ns ? -1 : 1;
	return a->obj->info.id < b->obj->info.id ? -1 : 1;
}

static void put_row(FILE *out, const struct row *row)
{
	const struct object *obj = row->obj;

	fprintf(out, "%.1f\t%u\t%.0f\t", row->load, obj->state.waiters, row->rate);
	put_duration(out, row->waited_ns);
	fprintf(out, "\t%s\t", kind_name(obj->info.kind));
	put_name(out, obj);
	put_name_mark(out, obj);
	fputc('\t', out);
	put_threads(out, obj->holders, obj->nr_holders, obj->state.holders, 1);
	fputc('\t', out);
	put_state(out, obj);
	fputc('\n', out);
}

static void put_frame(const struct row *rows, size_t count, size_t shown, size_t width)
{
	static const int expendable[] = { WAITS_PER_S, WAITED, KIND, WAITERS, STATE, -1 };
	unsigned long waiters = 0;
	struct table table;

	for (size_t i = 0; i < count; i++)
		waiters += rows[i].obj->state.waiters;
	table_begin(&table);
	table.erases = screen.entered;
	fprintf(table.rows, "objects: %zu, waiters: %lu%s%s\n", count, waiters,
		sees_everything() ? "" : "; a partial view, of what you may read",
		screen.has_keyboard ? "; q quits" : "");
	table_end(&table, width);

	table_begin(&table);
	table.erases = screen.entered;
	table.expendable = expendable;
	fputs("LOAD\tWAITERS\tWAITS/S\tWAITED\tKIND\tNAME\tHOLDERS\tSTATE\n", table.rows);
	for (size_t i = 0; i < count && i < shown; i++)
		put_row(table.rows, &rows[i]);
	table_end(&table, width);
}

static void draw(const struct row *rows, size_t count)
{
	struct winsize size = {};

	ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
	if (!screen.entered) {
		long columns = strtol(getenv("COLUMNS") ?: "", NULL, 10);

		put_frame(rows, count, count, columns > 0 ? (size_t)columns : size.ws_col);
		putchar('\n');
		return;
	}
	if (!size.ws_row || !size.ws_col)
		size = (struct winsize){ .ws_row = 24, .ws_col = 80 };
	fputs(HOME, stdout);
	put_frame(rows, count, size.ws_row > SPARE_LINES ? size.ws_row - SPARE_LINES : 0,
		  size.ws_col);
	fputs(CLEAR_BELOW, stdout);
}

static void refresh(struct sample *last)
{
	struct sample sample = { .time = now() };
	struct row *rows;

	take_snapshot(&sample.snapshot);
	rows = resize(NULL, sample.snapshot.count, sizeof(*rows));
	for (size_t i = 0; i < sample.snapshot.count; i++)
		rows[i] = measure(&sample.snapshot.objects[i], last, sample.time);
	qsort(rows, sample.snapshot.count, sizeof(*rows), compare_contention);
	draw(rows, sample.snapshot.count);
	flush_output();
	free(rows);
	free_snapshot(&last->snapshot);
	*last = sample;
}

/* Let a signal stop or end the process, with the terminal as it was found. */
static void take_default_action(int sig)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, sig);
	leave_screen();
	raise(sig);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	sigprocmask(SIG_BLOCK, &set, NULL);
	enter_screen();
}

static int catch_signals(void)
{
	static const int signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGWINCH };
	sigset_t set;
	int fd;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		sigaddset(&set, signals[i]);
	fd = signalfd(-1, &set, SFD_CLOEXEC);
	if (fd < 0)
		die_errno("signalfd");
	sigprocmask(SIG_BLOCK, &set, NULL);
	return fd;
}

/* Any key, or a new size, ends the pause. Return: false to quit. */
static bool pause_for(int64_t ns, int signals)
{
	struct timespec time = { ns / NS_PER_S, ns % NS_PER_S };
	struct pollfd fds[] = {
		{ .fd = signals, .events = POLLIN },
		{ .fd = screen.has_keyboard ? STDIN_FILENO : -1, .events = POLLIN },
	};
	struct signalfd_siginfo info;
	char keys[64];
	ssize_t count;

	if (ppoll(fds, ARRAY_SIZE(fds), &time, NULL) <= 0)
		return true;
	if (fds[0].revents) {
		if (read(signals, &info, sizeof(info)) > 0 && info.ssi_signo != SIGWINCH)
			take_default_action((int)info.ssi_signo);
		return true;
	}
	count = read(STDIN_FILENO, keys, sizeof(keys));
	return count > 0 && !memchr(keys, 'q', count);
}

static bool can_draw(void)
{
	const char *term = getenv("TERM");

	return isatty(STDOUT_FILENO) && term && *term && strcmp(term, "dumb") != 0;
}

static int top(const struct args *args)
{
	int64_t frames = value_or(args, OPT_COUNT, INT64_MAX);
	struct syncobj_version version;
	struct sample last = {};
	int signals = -1, err;

	/* Fail now, while the message can still be read. */
	err = syncobj_get_version(&version);
	if (err)
		die_explaining(SYNCOBJ_DEVICE, err);
	if (can_draw() && !args->given[OPT_COUNT]) {
		setvbuf(stdout, NULL, _IOFBF, BUFSIZ);
		signals = catch_signals();
		atexit(leave_screen);
		enter_screen();
	}
	do {
		refresh(&last);
	} while (--frames && pause_for(value_or(args, OPT_INTERVAL, NS_PER_S), signals));
	free_snapshot(&last.snapshot);
	return STATUS_OK;
}

const struct command top_command = {
	.name = "top",
	.summary = "watch the objects, the most contended first",
	.synopsis = "[--interval TIME] [--count N]",
	.description = "Watch the objects, sorted by LOAD: how many threads waited for each, on\n"
		       "average, since the last frame. Press q to quit.\n",
	.example = "syncobj top --interval 500ms",
	.options = {
		{ OPT_INTERVAL, "time between frames (default 1s)" },
		{ OPT_COUNT, "print N frames as plain text, and exit" },
	},
	.run = top,
};
