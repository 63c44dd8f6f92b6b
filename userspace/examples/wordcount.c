// SPDX-License-Identifier: MIT
/*
 * wordcount FILE...: count lines, words and bytes with workers that keep being killed.
 *
 *	feeder --> queue --> workers, two at a time (semaphore) --> ledger (monitor)
 *
 * A worker claims a chunk and acknowledges it last of all, so the chunk of one who
 * dies goes to another. That may count a chunk twice, so the ledger remembers which
 * it has. An update that death cuts short is undone by the next to enter the monitor.
 */
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <syncobj.h>
#include <time.h>
#include <unistd.h>

#include "wordcount/text.h"

#define WORKERS	    4
#define PERMITS	    2
#define WITNESSES   3
#define CAPACITY    16
#define CHUNK_BYTES 2048
#define MAX_CHUNKS  (1 << 25)

struct chunk {
	uint32_t number;
	bool in_word;
	unsigned char text[CHUNK_BYTES];
};

#define CHUNK_HEADER offsetof(struct chunk, text)

struct ledger {
	struct counts totals;
	struct {
		bool needed;
		uint32_t chunk;
		struct counts totals;
	} undo;
	unsigned int redelivered;
	unsigned int repairs;
	bool counted[MAX_CHUNKS];
};

/* Shared, and guarded by the monitor. Volatile, since a kill exposes the order of stores. */
static volatile struct ledger *ledger;

static struct syncobj *queue, *limit, *monitor;
static pid_t workers[WORKERS];
static unsigned int chunks, kills;

static long must(long ret, const char *what)
{
	if (ret >= 0)
		return ret;
	/* Nobody is left waiting for a process that has given up. */
	syncobj_queue_shutdown(queue);
	errx(EXIT_FAILURE, "cannot %s: %s", what, syncobj_strerror(ret));
}

/* The ledger. */

static void begin_update(uint32_t chunk)
{
	ledger->undo.chunk = chunk;
	ledger->undo.totals = ledger->totals;
	ledger->undo.needed = true;
	ledger->counted[chunk] = true;
}

/* It does no harm to die in here too, and have the next process do it all again. */
static void undo_update(void)
{
	if (!ledger->undo.needed)
		return;
	ledger->totals = ledger->undo.totals;
	ledger->counted[ledger->undo.chunk] = false;
	ledger->undo.needed = false;
}

/* Return: whether the ledger had to be repaired. */
static bool enter_ledger(void)
{
	int ret = syncobj_monitor_enter(monitor, SYNCOBJ_FOREVER);

	if (ret != -EOWNERDEAD)
		return must(ret, "enter the monitor");
	undo_update();
	ledger->repairs++;
	must(syncobj_repaired(monitor), "repair the monitor");
	return true;
}

static void leave_ledger(void)
{
	must(syncobj_monitor_leave(monitor), "leave the monitor");
}

static void record(uint32_t chunk, struct counts counts, bool redelivered)
{
	enter_ledger();
	ledger->redelivered += redelivered;
	if (!ledger->counted[chunk]) {
		begin_update(chunk);
		ledger->totals.lines += counts.lines;
		ledger->totals.words += counts.words;
		ledger->totals.bytes += counts.bytes;
		ledger->undo.needed = false;
	}
	leave_ledger();
}

/* The workers. */

static void work(void)
{
	for (;;) {
		struct syncobj_claim claim;
		struct counts counts;
		struct chunk chunk;
		ssize_t length;

		length = syncobj_queue_claim(queue, &chunk, sizeof(chunk), &claim, SYNCOBJ_FOREVER);
		if (length == -EPIPE)
			return;
		must(length, "claim a chunk");
		must(syncobj_sem_wait(limit, 1, SYNCOBJ_FOREVER), "take a permit");
		counts = text_count(chunk.text, length - CHUNK_HEADER, chunk.in_word);
		must(syncobj_sem_post(limit, 1), "return a permit");
		record(chunk.number, counts, claim.deliveries > 1);
		must(syncobj_queue_ack(queue, claim.token), "acknowledge a chunk");
	}
}

static pid_t start(void (*role)(void))
{
	pid_t parent = getpid(), pid = fork();

	if (pid < 0)
		err(EXIT_FAILURE, "cannot fork");
	if (pid)
		return pid;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() == parent)
		role();
	exit(EXIT_SUCCESS);
}

static void reap(pid_t pid, int expected_status)
{
	int status;

	if (waitpid(pid, &status, 0) != pid || status != expected_status)
		errx(EXIT_FAILURE, "process %d failed", pid);
}

static void kill_and_reap(pid_t pid)
{
	kill(pid, SIGKILL);
	reap(pid, W_EXITCODE(0, SIGKILL));
}

/* The feeder. */

/* Kills thin out as the input goes on, so that a large one is not mostly forking. */
static void maybe_kill_worker(void)
{
	static unsigned int next_kill = 1;
	pid_t *victim = &workers[random() % WORKERS];

	if (chunks < next_kill)
		return;
	kill_and_reap(*victim);
	*victim = start(work);
	kills++;
	next_kill = chunks + 1 + random() % (8 + chunks / 16);
}

/* wc reads each file again, which rules out pipes. */
static int open_input(const char *path)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	struct stat status;

	if (fd < 0 || fstat(fd, &status))
		err(EXIT_FAILURE, "%s", path);
	if (!S_ISREG(status.st_mode))
		errx(EXIT_FAILURE, "%s: not a regular file", path);
	return fd;
}

static void feed(const char *path)
{
	struct chunk chunk = {};
	int fd = open_input(path);
	ssize_t length;

	while ((length = read(fd, chunk.text, sizeof(chunk.text))) > 0) {
		if (chunks == MAX_CHUNKS)
			errx(EXIT_FAILURE, "%s: too much input", path);
		chunk.number = chunks++;
		must(syncobj_queue_send(queue, &chunk, CHUNK_HEADER + length, 0, SYNCOBJ_FOREVER),
		     "send a chunk");
		chunk.in_word = text_ends_in_word(chunk.text, length, chunk.in_word);
		maybe_kill_worker();
	}
	if (length < 0)
		err(EXIT_FAILURE, "%s", path);
	close(fd);
}

static void count_files(char **paths, int count)
{
	printf("Counting %d file%s with %d workers, %d at a time, and killing them at random.\n",
	       count, count == 1 ? "" : "s", WORKERS, PERMITS);
	for (int i = 0; i < WORKERS; i++)
		workers[i] = start(work);
	for (int i = 0; i < count; i++)
		feed(paths[i]);
	must(syncobj_queue_shutdown(queue), "shut the queue down");
	for (int i = 0; i < WORKERS; i++)
		reap(workers[i], 0);

	enter_ledger();
	printf("  %u chunks, %u workers killed, %u chunks delivered again, %u monitor repairs\n",
	       chunks, kills, ledger->redelivered, ledger->repairs);
	leave_ledger();
}

/* A death at the worst moment, on purpose. */

static void stop_halfway(void)
{
	enter_ledger();
	begin_update(0);
	ledger->totals.lines += 1000000;
	raise(SIGSTOP);
}

static void witness(void)
{
	bool repaired = enter_ledger();

	printf("  process %d %s: %llu lines\n", getpid(),
	       repaired ? "got EOWNERDEAD and undid the update" : "entered as usual",
	       ledger->totals.lines);
	leave_ledger();
}

static unsigned int monitor_waiters(void)
{
	struct syncobj_state state;

	must(syncobj_query(monitor, &state, NULL, 0), "query the monitor");
	return state.waiters;
}

static void kill_inside_monitor(void)
{
	pid_t victim, witnesses[WITNESSES];
	int status;

	puts("\nKilling a process inside the monitor.");
	victim = start(stop_halfway);
	if (waitpid(victim, &status, WUNTRACED) != victim || !WIFSTOPPED(status))
		errx(EXIT_FAILURE, "process %d failed", victim);
	printf("  process %d is halfway through an update: %llu lines\n", victim,
	       ledger->totals.lines);
	for (int i = 0; i < WITNESSES; i++)
		witnesses[i] = start(witness);
	while (monitor_waiters() < WITNESSES)
		usleep(1000);
	printf("  %d others are waiting to enter; kill -9 %d\n", WITNESSES, victim);
	kill_and_reap(victim);
	for (int i = 0; i < WITNESSES; i++)
		reap(witnesses[i], 0);
}

/* Checking. */

static struct counts ask_wc(char **paths, int count)
{
	struct counts sum = {};

	for (int i = 0; i < count; i++) {
		int fd = open_input(paths[i]);
		struct counts counts = wc_count(fd);

		sum.lines += counts.lines;
		sum.words += counts.words;
		sum.bytes += counts.bytes;
		close(fd);
	}
	return sum;
}

static void print_counts(const char *label, struct counts counts)
{
	printf("  %-9s %9llu lines %9llu words %9llu bytes\n", label, counts.lines, counts.words,
	       counts.bytes);
}

static void compare(struct counts expected)
{
	struct counts totals;

	enter_ledger();
	totals = ledger->totals;
	leave_ledger();
	print_counts("wordcount", totals);
	print_counts("wc", expected);
	if (memcmp(&totals, &expected, sizeof(totals)) != 0)
		errx(EXIT_FAILURE, "the totals differ from wc's");
	puts("The totals match.");
}

/* The objects need no names, since every process inherits them. */
static void set_up(void)
{
	must(syncobj_queue_open(&queue, NULL, SYNCOBJ_CREATE, 0600, CAPACITY, sizeof(struct chunk)),
	     "create the queue");
	must(syncobj_sem_open(&limit, NULL, SYNCOBJ_CREATE | SYNCOBJ_OWNED, 0600, PERMITS),
	     "create the semaphore");
	must(syncobj_monitor_open(&monitor, NULL, SYNCOBJ_CREATE, 0600, 0), "create the monitor");
	ledger = mmap(NULL, sizeof(*ledger), PROT_READ | PROT_WRITE,
		      MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (ledger == MAP_FAILED)
		err(EXIT_FAILURE, "cannot map the ledger");
	/* A child must not inherit output that is still to be written. */
	setlinebuf(stdout);
	srandom(time(NULL) ^ getpid());
}

int main(int argc, char **argv)
{
	struct counts expected;

	if (argc < 2) {
		fputs("usage: wordcount FILE...\n", stderr);
		return 2;
	}
	text_init();
	expected = ask_wc(argv + 1, argc - 1);
	set_up();
	count_files(argv + 1, argc - 1);
	compare(expected);
	kill_inside_monitor();
	compare(expected);
	return EXIT_SUCCESS;
}
