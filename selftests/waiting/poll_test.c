// SPDX-License-Identifier: GPL-2.0
/* Objects in poll(), select() and epoll. */
#include <poll.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/select.h>

#include "compound.h"
#include "routed_holders.h"

#define EVERYTHING shown(POLLIN | POLLOUT | POLLPRI | POLLRDHUP)
/* Milliseconds. Unlike poll(), epoll does not look again when its time is up. */
#define PATIENCE 60000

static atomic_bool about_to_sleep;

static int poll_for(struct syncobj *obj, int events, int timeout_ms)
{
	struct pollfd pfd = { syncobj_fd(obj), events };

	MUST(poll(&pfd, 1, timeout_ms));
	return pfd.revents;
}

static int readiness(struct syncobj *obj)
{
	return poll_for(obj, EVERYTHING, 0);
}

static int watch(struct syncobj *obj, uint32_t events)
{
	int epoll = MUST(epoll_create1(0));

	MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, syncobj_fd(obj), &(struct epoll_event){ events }));
	return epoll;
}

static int next_event(int epoll, int timeout_ms)
{
	struct epoll_event event = {};

	MUST(epoll_wait(epoll, &event, 1, timeout_ms));
	return event.events;
}

static long sleep_in_poll(void *obj, int64_t events)
{
	about_to_sleep = true;
	return poll_for(obj, events, -1);
}

static long sleep_in_select(void *obj, int64_t events)
{
	int fd = syncobj_fd(obj);
	fd_set set;

	FD_ZERO(&set);
	FD_SET(fd, &set);
	about_to_sleep = true;
	MUST(select(fd + 1, events == POLLIN ? &set : NULL, events == POLLOUT ? &set : NULL, NULL,
		    NULL));
	return FD_ISSET(fd, &set) ? events : 0;
}

static long sleep_in_epoll(void *obj, int64_t events)
{
	int epoll = watch(obj, events);

	about_to_sleep = true;
	events = next_event(epoll, PATIENCE);
	close(epoll);
	return events;
}

static const job_fn sleeps[] = { sleep_in_poll, sleep_in_select, sleep_in_epoll };

/* A poller is not among an object's waiters. */
static void put_to_sleep(struct peer *thread, job_fn sleep, struct syncobj *obj, int events)
{
	about_to_sleep = false;
	peer_begin(thread, sleep, obj, events);
	AWAIT(about_to_sleep && task_state(peer_tid(thread)) == 'S');
	CHECK(!peer_done(thread));
}

static long claim_one(void *q, int64_t unused)
{
	struct syncobj_claim claim;
	int value;

	return t_claim(q, &value, sizeof(value), &claim, 0) == sizeof(value) ? 0 : -1;
}

ROUTED_TEST(semaphore_monitor_and_event_are_readable_when_free)
{
	struct syncobj *objs[] = { new_sem(0, 1), new_sem(SYNCOBJ_OWNED, 1), new_monitor(0, 0),
				   new_event(SYNCOBJ_AUTO_RESET) };

	ASSERT_EQ(0, t_event_set(objs[3]));
	for (int i = 0; i < ARRAY_SIZE(objs); i++) {
		EXPECT_EQ(POLLIN, readiness(objs[i]));
		ASSERT_EQ(0, job_wait_any(ITEMS({ objs[i] }), 0));
		EXPECT_EQ(0, readiness(objs[i]));
	}
}

ROUTED_TEST(rwlock_tells_reading_from_writing)
{
	struct syncobj *rw = new_rwlock(0);
	struct peer *writer = peer_start(PEER_THREAD);

	EXPECT_EQ(shown(POLLIN | POLLOUT), readiness(rw));
	ASSERT_EQ(0, t_read(rw, 0));
	EXPECT_EQ(POLLIN, readiness(rw));
	peer_block(writer, job_write, rw, 0);
	EXPECT_EQ(0, readiness(rw));
	ASSERT_EQ(0, t_unlock(rw));
	ASSERT_EQ(0, peer_result(writer));
	EXPECT_EQ(0, readiness(rw));
}

ROUTED_TEST(queue_reports_room_messages_and_shutdown)
{
	struct syncobj *q = new_queue(0, 2, sizeof(int));
	int epoll = watch(q, EPOLLRDHUP | EPOLLET);

	EXPECT_EQ(shown(POLLOUT), readiness(q));
	ASSERT_EQ(0, job_send(q, 1));
	EXPECT_EQ(shown(POLLIN | POLLOUT), readiness(q));
	ASSERT_EQ(0, job_send(q, 2));
	EXPECT_EQ(POLLIN, readiness(q));
	EXPECT_EQ(0, next_event(epoll, 0));

	ASSERT_EQ(0, syncobj_queue_shutdown(q));
	EXPECT_EQ(shown(EPOLLRDHUP), next_event(epoll, 0));
	EXPECT_EQ(shown(POLLIN | POLLOUT | POLLRDHUP), readiness(q));
	ASSERT_EQ(1, job_recv(q, 0));
	ASSERT_EQ(2, job_recv(q, 0));
	EXPECT_EQ(shown(EPOLLRDHUP | EPOLLHUP), next_event(epoll, 0));
	EXPECT_EQ(shown(POLLIN | POLLOUT | POLLRDHUP | POLLHUP), readiness(q));
}

ROUTED_TEST(inspecting_handle_reports_an_error)
{
	struct syncobj *sem, *inspector;
	char name[64];

	snprintf(name, sizeof(name), "poll_test.%d", getpid());
	MUST(syncobj_sem_open(&sem, name, route_flags(), 0600, 1));
	MUST(syncobj_open(&inspector, name, SYNCOBJ_INSPECT));
	EXPECT_EQ(on_server() ? POLLIN : POLLERR, readiness(inspector));
}

ROUTED_TEST(release_wakes_each_kind_of_loop)
{
	const struct {
		struct syncobj *obj;
		job_fn take, give;
		int events;
	} cases[] = {
		{ new_sem(0, 1), job_sem_wait, job_sem_post, POLLIN },
		{ new_sem(SYNCOBJ_OWNED, 1), job_sem_wait, job_sem_post, POLLIN },
		{ new_monitor(0, 0), job_enter, job_leave, POLLIN },
		{ new_rwlock(0), job_write, job_unlock, POLLIN },
		{ new_rwlock(0), job_read, job_unlock, POLLOUT },
		{ new_rwlock(SYNCOBJ_PREFER_READERS), job_read, job_unlock, POLLOUT },
		{ new_queue(0, 1, sizeof(int)), job_send, job_recv, POLLOUT },
	};
	struct peer *poller = peer_start(PEER_THREAD);

	for (int i = 0; i < ARRAY_SIZE(cases); i++) {
		for (int way = 0; shown(cases[i].events) && way < ARRAY_SIZE(sleeps); way++) {
			MUST(cases[i].take(cases[i].obj, 1));
			put_to_sleep(poller, sleeps[way], cases[i].obj, cases[i].events);
			MUST(cases[i].give(cases[i].obj, 1));
			ASSERT_EQ(cases[i].events, peer_result(poller));
		}
	}
}

ROUTED_TEST(level_repeats_and_edge_does_not)
{
	struct syncobj *ev = new_event(0);
	int level = watch(ev, EPOLLIN), edge = watch(ev, EPOLLIN | EPOLLET);

	for (int round = 0; round < 3; round++) {
		EXPECT_EQ(0, next_event(level, 0));
		EXPECT_EQ(0, next_event(edge, 0));
		ASSERT_EQ(0, t_event_set(ev));
		EXPECT_EQ(EPOLLIN, next_event(level, 0));
		EXPECT_EQ(EPOLLIN, next_event(edge, 0));
		EXPECT_EQ(EPOLLIN, next_event(level, 0));
		EXPECT_EQ(0, next_event(edge, 0));
		ASSERT_EQ(0, t_event_reset(ev));
	}
}

ROUTED_TEST(edge_is_rearmed_by_a_drain_and_renewed_by_each_arrival)
{
	struct syncobj *sem = new_sem(0, 0), *q = new_queue(0, 2, sizeof(int));
	int units = watch(sem, EPOLLIN | EPOLLET), messages = watch(q, EPOLLIN | EPOLLET);

	for (int round = 0; round < 4; round++) {
		for (int i = 0; i < 2; i++) {
			ASSERT_EQ(0, t_sem_post(sem, 1));
			ASSERT_EQ(EPOLLIN, next_event(units, 0));
			ASSERT_EQ(0, job_send(q, i));
			ASSERT_EQ(EPOLLIN, next_event(messages, 0));
		}
		for (int i = 0; i < 2; i++) {
			ASSERT_EQ(0, t_sem_wait(sem, 1, 0));
			ASSERT_EQ(0, next_event(units, 0));
			ASSERT_EQ(i, job_recv(q, 0));
			ASSERT_EQ(0, next_event(messages, 0));
		}
	}
}

static long send_numbers(void *q, int64_t count)
{
	for (int i = 0; i < count; i++)
		MUST(job_send(q, i));
	return 0;
}

ROUTED_TEST(edge_triggered_loop_misses_no_message)
{
	struct syncobj *q = new_queue(0, 3, sizeof(int));
	struct peer *sender = peer_start(PEER_PROCESS);
	int epoll = watch(q, EPOLLIN | EPOLLET), count = scaled(100, 400, 200000);

	peer_begin(sender, send_numbers, q, count);
	for (int expected = 0; expected < count;) {
		int value;

		ASSERT_EQ(EPOLLIN, next_event(epoll, PATIENCE));
		while (t_recv(q, &value, sizeof(value), 0, 0) == sizeof(value))
			ASSERT_EQ(expected++, value);
	}
	EXPECT_EQ(0, peer_result(sender));
}

ROUTED_TEST(owners_death_is_an_edge)
{
	const struct {
		struct syncobj *obj;
		job_fn hold;
		int events;
	} cases[] = {
		{ new_queue(0, 1, sizeof(int)), claim_one, EPOLLIN },
		{ new_sem(SYNCOBJ_OWNED, 1), job_sem_wait, EPOLLIN },
		{ new_monitor(0, 0), job_enter, EPOLLIN | EPOLLPRI },
		{ new_rwlock(0), job_write, EPOLLIN | EPOLLOUT | EPOLLPRI },
		{ new_rwlock(0), job_read, EPOLLIN | EPOLLOUT },
		{ new_event(0), job_adopt, EPOLLIN | EPOLLPRI },
	};

	ASSERT_EQ(0, job_send(cases[0].obj, 1));
	for (int i = 0; i < ARRAY_SIZE(cases); i++) {
		/* The poller is there before the owner, and must follow the change of hands. */
		int epoll = watch(cases[i].obj, EVERYTHING | EPOLLET);
		struct peer *owner = peer_start(PEER_THREAD);

		ASSERT_EQ(0, peer_do(owner, cases[i].hold, cases[i].obj, 1));
		next_event(epoll, 0);
		ASSERT_EQ(0, next_event(epoll, 0));
		peer_exit(owner);
		/* A reader's death changes only POLLOUT. */
		if (cases[i].hold != job_read || shown(POLLOUT))
			EXPECT_EQ(shown(cases[i].events), next_event(epoll, PATIENCE));
	}
}

ROUTED_TEST(killing_the_owner_wakes_each_kind_of_loop)
{
	for (int way = 0; way < ARRAY_SIZE(sleeps); way++) {
		struct syncobj *mon = new_monitor(0, 0);
		struct peer *owner = peer_start(PEER_PROCESS), *poller = peer_start(PEER_THREAD);

		ASSERT_EQ(0, peer_do(owner, job_enter, mon, 0));
		put_to_sleep(poller, sleeps[way], mon, POLLIN);
		peer_kill(owner);
		EXPECT_EQ(POLLIN, peer_result(poller));
		EXPECT_EQ(-EOWNERDEAD, t_enter(mon, 0));
	}
}

TEST(fast_path_returns_after_the_poller_leaves)
{
	NEEDS_MODULE("seeing a poller leave");
	struct syncobj *sem = new_sem(0, 0), *mon = new_monitor(0, 0), *rw = new_rwlock(0);
	struct syncobj *q = new_queue(0, 1, sizeof(int));
	const struct {
		struct syncobj *obj;
		size_t word;
		job_fn first, second;
	} cases[] = {
		{ sem, offsetof(struct syncobj_sem_page, words), job_sem_post, job_sem_wait },
		{ mon, offsetof(struct syncobj_monitor_page, owner), job_enter, job_leave },
		{ rw, offsetof(struct syncobj_rwlock_page, writer), job_read, job_unlock },
		{ q, offsetof(struct syncobj_queue_page, back.cursor), job_send, job_recv },
		{ q, offsetof(struct syncobj_queue_page, front.cursor), job_send, job_recv },
	};

	for (int i = 0; i < ARRAY_SIZE(cases); i++) {
		const uint64_t *word = map_pages_of(cases[i].obj) + cases[i].word;
		int epoll = watch(cases[i].obj, EPOLLIN);

		EXPECT_NE(0, *word & SYNCOBJ_WORD_ROUTED);
		close(epoll);
		/* The kernel is not told of the leaving, and finds out at the next call. */
		MUST(cases[i].first(cases[i].obj, 1));
		MUST(cases[i].second(cases[i].obj, 1));
		EXPECT_EQ(0, *word & SYNCOBJ_WORD_ROUTED);
	}
}

TEST_HARNESS_MAIN
