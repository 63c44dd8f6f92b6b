// SPDX-License-Identifier: GPL-2.0
/* Exceptions out of the library's callbacks. AddressSanitizer reports what they leak. */
#include <cassert>
#include <pthread.h>
#include <syncobj.h>

static int visit_and_throw(const void *, size_t, void *)
{
	throw 1;
}

static void *visit_and_exit(void *q)
{
	auto leave = [](const void *, size_t, void *) -> int { pthread_exit(nullptr); };

	syncobj_queue_for_each(static_cast<syncobj *>(q), leave, nullptr, 0);
	return q;
}

static int throw_the_first_time(void *runs)
{
	if (!(*static_cast<int *>(runs))++)
		throw 1;
	return 0;
}

template <typename Call> static bool throws(Call call)
{
	try {
		call();
	} catch (int) {
		return true;
	}
	return false;
}

static void unwind_once(unsigned int flags)
{
	syncobj *ev;
	int runs = 0;

	assert(!syncobj_event_open(&ev, nullptr, SYNCOBJ_CREATE | flags, 0600));
	assert(throws([&] { syncobj_once(ev, throw_the_first_time, &runs, 0); }));
	assert(syncobj_event_wait(ev, 0) == -EOWNERDEAD);
	assert(!syncobj_once(ev, throw_the_first_time, &runs, 0));
	assert(!syncobj_once(ev, throw_the_first_time, &runs, 0));
	assert(runs == 2);
	syncobj_close(ev);
}

static void unwind_visits(unsigned int flags)
{
	pthread_t thread;
	void *result;
	syncobj *q;

	assert(!syncobj_queue_open(&q, nullptr, SYNCOBJ_CREATE | flags, 0600, 1, 1));
	assert(!syncobj_queue_send(q, "m", 1, 0, 0));
	assert(throws([&] { syncobj_queue_for_each(q, visit_and_throw, nullptr, 0); }));
	assert(!pthread_create(&thread, nullptr, visit_and_exit, q));
	assert(!pthread_join(thread, &result) && !result);
	syncobj_close(q);
}

int main()
{
	unwind_once(0);
	unwind_once(SYNCOBJ_ISOLATED);
	unwind_visits(0);
	unwind_visits(SYNCOBJ_ISOLATED);
}
