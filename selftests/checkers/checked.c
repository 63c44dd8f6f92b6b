// SPDX-License-Identifier: GPL-2.0
/*
 * checked PART...: a program for a checker to watch. It fails if a correct part (mapped,
 * isolated, posix) draws a report, or if one fault of "races" or "misuse" draws none.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <valgrind/valgrind.h>

#include "checked.h"

enum progress {
	STARTED,
	HOLDING,
	GIVEN
};

struct telling {
	const struct story *story;
	unsigned int timing;
	struct syncobj *first, *second;
	long progress;
	long variable;
};

static unsigned int tsan_reports;

__attribute__((no_sanitize("thread"))) void __tsan_on_report(void *report)
{
	tsan_reports++;
}

__attribute__((no_sanitize("thread"), noinline)) unsigned int reports(void)
{
	return tsan_reports + VALGRIND_COUNT_ERRORS;
}

/* To no checker is a relaxed exchange either a race or an ordering. */
static void reach(struct telling *telling, enum progress progress)
{
	__atomic_exchange_n(&telling->progress, progress, __ATOMIC_RELAXED);
}

static void await(struct telling *telling, enum progress progress)
{
	AWAIT(__atomic_load_n(&telling->progress, __ATOMIC_RELAXED) >= progress);
}

static void step(step_fn fn, struct syncobj *obj)
{
	if (fn)
		fn(obj);
}

static void *first_thread(void *arg)
{
	struct telling *telling = arg;

	step(telling->story->hold, telling->first);
	reach(telling, HOLDING);
	if (telling->timing == ASLEEP)
		AWAIT_WAITERS(telling->first, 1);
	telling->variable++;
	step(telling->story->give, telling->first);
	reach(telling, GIVEN);
	return NULL;
}

/* Each thread has its own handle. The second is the main thread, which outlives its holds. */
static void tell(const struct story *story, unsigned int timing, unsigned int flags)
{
	struct telling *telling = calloc(1, sizeof(*telling));
	pthread_t first;

	*telling = (struct telling){ story, timing, story->open(flags) };
	MUST(syncobj_from_fd(&telling->second, dup(syncobj_fd(telling->first))));
	CHECK(!pthread_create(&first, NULL, first_thread, telling));
	if (timing != UNPROMPTED)
		await(telling, timing == ASLEEP ? HOLDING : GIVEN);
	step(story->take, telling->second);
	CHECK(++telling->variable == 2);
	step(story->finish, telling->second);
	CHECK(!pthread_join(first, NULL));
	MUST(syncobj_close(telling->first));
	MUST(syncobj_close(telling->second));
	free(telling);
}

static bool tell_all(const struct story *stories, unsigned int flags, bool racy)
{
	bool passed = true;

	for (const struct story *story = stories; story->name; story++) {
		for (unsigned int timing = AFTERWARDS; timing <= UNPROMPTED; timing *= 2) {
			unsigned int before = reports();

			if (!(story->timings & timing))
				continue;
			tell(story, timing, flags);
			if ((reports() > before) == racy)
				continue;
			printf("%s: %s, timing %u, flags %#x\n", racy ? "missed" : "reported",
			       story->name, timing, flags);
			passed = false;
		}
	}
	return passed;
}

static bool run_correct(unsigned int flags)
{
	close_under_the_waker();
	use_what_the_kernel_wrote(flags);
	return tell_all(correct_stories, flags, false) && !reports();
}

static bool run(const char *part)
{
	if (!strcmp(part, "mapped"))
		return run_correct(0);
	if (!strcmp(part, "isolated"))
		return run_correct(SYNCOBJ_ISOLATED);
	if (!strcmp(part, "posix"))
		return tell_all(posix_stories, 0, false) && !reports();
	dprintf(STDERR_FILENO, "faults follow\n");
	if (!strcmp(part, "races"))
		return tell_all(racy_stories, 0, true);
	CHECK(!strcmp(part, "misuse"));
	misuse_memory();
	return true;
}

int main(int argc, char **argv)
{
	CHECK(argc > 1);
	while (*++argv) {
		if (!run(*argv))
			return 1;
	}
	return 0;
}
