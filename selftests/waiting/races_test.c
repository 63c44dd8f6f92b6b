// SPDX-License-Identifier: GPL-2.0
/* Narrow interleavings, each held still at the step that matters. */
#include <poll.h>
#include <sched.h>
#include <sys/mman.h>
#include <time.h>

#include "../../userspace/lib/handle.h"
#include "baseline.h"
#include "compound.h"
#include "numbers.h"
#include "routed.h"

static void take_word(__u64 *word, __u64 id)
{
	CHECK(__sync_bool_compare_and_swap(word, 0, id));
}

/* Leaves the caller as if it had been preempted in a send at the front. */
static long take_both_ends(void *q, int64_t unused)
{
	struct syncobj_queue_page *page = map_first_page(q);
	__u64 id;

	MUST(bare_ioctl(fd_of(q), SYNCOBJ_IOC_REGISTER, (uintptr_t)&id));
	take_word(&page->back.owner, id);
	take_word(&page->front.owner, id);
	return munmap(page, sizeof(*page));
}

static long try_to_receive(void *q, int64_t unused)
{
	int message;

	return t_recv(q, &message, sizeof(message), 0, 0);
}

TEST(signals_do_not_prolong_a_try_for_a_busy_end)
{
	struct syncobj *q = new_queue(0, 1, sizeof(int));
	struct peer *trier = peer_start(PEER_THREAD);

	MUST(job_send(q, 1));
	MUST(take_both_ends(q, 0));
	peer_begin(trier, try_to_receive, q, 0);
	while (!peer_done(trier))
		peer_interrupt(trier, false);
	EXPECT_EQ(-EAGAIN, peer_result(trier));
}

static short events_of(struct syncobj *obj)
{
	struct pollfd entry = { .fd = syncobj_fd(obj), .events = POLLIN | POLLRDHUP };

	MUST(poll(&entry, 1, 0));
	return entry.revents;
}

TEST(queue_is_not_finished_during_a_send_at_the_front)
{
	struct syncobj *q = new_queue(0, 1, sizeof(int));

	MUST(take_both_ends(q, 0));
	MUST(syncobj_queue_shutdown(q));
	EXPECT_EQ(shown(POLLRDHUP), events_of(q));
	MUST(bare_ioctl(fd_of(q), SYNCOBJ_IOC_QUEUE_UNLOCK, 0));
	EXPECT_EQ(shown(POLLIN | POLLRDHUP | POLLHUP), events_of(q));
}

static long receive_into_a_new_page(void *q, int64_t unused)
{
	int *message = shared_alloc(sizeof(*message));

	MUST(t_recv(q, message, sizeof(*message), 0, FOREVER));
	return *message;
}

ROUTED_TEST(receiver_keeps_its_turn_with_an_untouched_buffer)
{
	struct syncobj *q = new_queue(SYNCOBJ_FIFO, 2, sizeof(int));
	struct peer *first = peer_start(PEER_THREAD), *second = peer_start(PEER_THREAD);

	peer_block(first, receive_into_a_new_page, q, 0);
	peer_block(second, job_recv, q, 0);
	MUST(job_send(q, 1));
	MUST(job_send(q, 2));
	EXPECT_EQ(1, peer_result(first));
	EXPECT_EQ(2, peer_result(second));
}

static void wait_on_condition(struct peer *peer, struct syncobj *mon)
{
	MUST(peer_do(peer, job_enter, mon, 0));
	peer_block(peer, job_wait, mon, 0);
}

ROUTED_TEST(signal_and_leave_outlives_its_waiter)
{
	struct syncobj *mon = new_monitor(0, 1);
	struct peer *doomed = peer_start(PEER_PROCESS), *heir = peer_start(PEER_PROCESS);

	wait_on_condition(doomed, mon);
	wait_on_condition(heir, mon);
	peer_stop(doomed);
	MUST(t_enter(mon, FOREVER));
	MUST(t_signal_leave(mon, 0));
	peer_kill(doomed);
	EXPECT_EQ(-EOWNERDEAD, peer_result(heir));
}

ROUTED_TEST(signal_that_is_passed_on_can_close_a_cycle)
{
	struct syncobj *mon = new_monitor(0, 1), *outer = new_monitor(0, 0);
	struct peer *doomed = peer_start(PEER_PROCESS), *heir = peer_start(PEER_PROCESS);
	struct peer *owner = peer_start(PEER_PROCESS);

	wait_on_condition(doomed, mon);
	MUST(peer_do(heir, job_enter, outer, 0));
	wait_on_condition(heir, mon);
	peer_stop(doomed);
	MUST(peer_do(owner, job_enter, mon, 0));
	MUST(peer_do(owner, job_signal, mon, 0));
	peer_block(owner, job_enter, outer, 0);
	/* Both have searched, and found no cycle. */
	AWAIT(task_state(peer_tid(owner)) == 'S' && task_state(peer_tid(heir)) == 'S');

	peer_kill(doomed);
	EXPECT_EQ(-EDEADLK, peer_result(owner));
	MUST(peer_do(owner, job_leave, mon, 0));
	EXPECT_EQ(0, peer_result(heir));
}

ROUTED_TEST(reset_clears_a_death_that_nobody_has_seen)
{
	struct syncobj *ev = new_event(0);
	struct peer *adopter = peer_start(PEER_PROCESS);

	MUST(peer_do(adopter, job_adopt, ev, 0));
	peer_kill(adopter);
	MUST(t_event_reset(ev));
	EXPECT_EQ(-EAGAIN, t_event_wait(ev, 0));
}

static int refuse(const void *msg, size_t len, void *arg)
{
	return -ENOMSG;
}

TEST(snapshot_waits_for_a_transfer_at_either_end)
{
	struct syncobj *q = new_queue(0, 1, sizeof(int));
	struct syncobj_queue_page *page = map_pages_of(q);

	ASSERT_EQ(0, job_send(q, 1));
	for (int front = 0; front < 2; front++) {
		struct peer *peer = peer_start(PEER_THREAD);

		ASSERT_EQ(0, peer_do(peer, take_both_ends, q, 0));
		*(front ? &page->back.owner : &page->front.owner) = 0;
		EXPECT_EQ(-ETIMEDOUT, syncobj_queue_for_each(q, refuse, NULL, MS));
		peer_exit(peer);
		EXPECT_EQ(-ENOMSG, syncobj_queue_for_each(q, refuse, NULL, FOREVER));
	}
}

static struct syncobj *guarded;
static char *guard_page;
static volatile int holders_at_guard = -1;

static void pass_the_guard(int sig)
{
	holders_at_guard = state_of(guarded).holders;
	MUST(mprotect(guard_page, getpagesize(), PROT_READ | PROT_WRITE));
}

TEST(snapshot_holds_both_ends_to_the_last_byte)
{
	size_t size = getpagesize();
	char *message = shared_alloc(2 * size), *last;

	guarded = new_queue(0, 1, 2 * size);
	ASSERT_EQ(0, t_send(guarded, message, 2 * size, 0, 0));
	last = guarded->ring.buffers + sizeof(struct syncobj_message) + 2 * size - 1;
	guard_page = last - (uintptr_t)last % size;
	signal(SIGSEGV, pass_the_guard);
	MUST(mprotect(guard_page, size, PROT_NONE));
	EXPECT_EQ(-ENOMSG, syncobj_queue_for_each(guarded, refuse, NULL, 0));
	EXPECT_EQ(2, holders_at_guard);
}

static long claim_one(void *q, int64_t unused)
{
	struct syncobj_claim claim;
	int message;

	return t_claim(q, &message, sizeof(message), &claim, 0);
}

/* As the fast path does, and so with no visit. */
static void release_word(__u64 *word)
{
	AWAIT(so_cas(word, READ_ONCE(*word) & SYNCOBJ_WORD_OWNER, 0));
}

/*
 * Wait until the module's worker has dealt with the deaths so far. A query would do that work
 * itself. But the worker takes a user's deaths in turn, so watch for the effect of one more.
 */
static void await_reaping(void)
{
	struct syncobj *q = new_number_queue(1, 1);
	struct peer *claimer = peer_start(PEER_PROCESS);

	MUST(peer_do(claimer, claim_one, q, 0));
	CHECK(!ring_view(&q->ring).queued);
	peer_kill(claimer);
	AWAIT(ring_view(&q->ring).queued);
	MUST(syncobj_close(q));
}

/* The reaping finds the front held, and has to leave message 1 for later. */
static struct syncobj *queue_with_a_dead_claim(void)
{
	struct syncobj *q = new_number_queue(2, 1);
	struct peer *claimer = peer_start(PEER_PROCESS);

	MUST(peer_do(claimer, claim_one, q, 0));
	MUST(take_both_ends(q, 0));
	peer_kill(claimer);
	await_reaping();
	release_word(&q->ring.page->front.owner);
	release_word(&q->ring.page->back.owner);
	return q;
}

TEST(wait_for_any_does_not_pass_over_a_dead_claimers_message)
{
	EXPECT_EQ(0, job_wait_any(ITEMS({ queue_with_a_dead_claim(), SYNCOBJ_READ },
					{ new_sem(0, 1) }),
				  0));
}

TEST(send_at_the_front_goes_before_a_dead_claimers_message)
{
	struct syncobj *q = queue_with_a_dead_claim();

	ASSERT_EQ(0, t_send(q, &(int){ 2 }, sizeof(int), SYNCOBJ_FRONT, 0));
	EXPECT_EQ(2, try_recv_number(q));
	EXPECT_EQ(1, try_recv_number(q));
}

static long reserve_many(void *q, int64_t count)
{
	uint64_t token;
	void *buf;
	int err = 0;

	while (count-- && !err)
		err = syncobj_queue_reserve(q, &buf, &token, 0);
	return err;
}

/* The caller has one reservation. The reaping of all the others finds @ends held. */
static struct syncobj *queue_with_dead_reservations(uint32_t capacity, unsigned int ends)
{
	struct syncobj *q = new_queue(SYNCOBJ_IN_PLACE, capacity, 1);
	struct peer *reserver;
	__u64 id;

	MUST(reserve_many(q, 1));
	MUST(bare_ioctl(q->fd, SYNCOBJ_IOC_REGISTER, (uintptr_t)&id));
	reserver = peer_start(PEER_PROCESS);
	MUST(peer_do(reserver, reserve_many, q, SYNCOBJ_MAX_CLAIMS - 1));
	CHECK(ring_lock(&q->ring, ends, id) == ends);
	peer_kill(reserver);
	await_reaping();
	if (!ring_unlock(&q->ring, ends, id))
		MUST(bare_ioctl(q->fd, SYNCOBJ_IOC_QUEUE_UNLOCK, 0));
	return q;
}

TEST(wait_for_any_does_not_pass_over_a_dead_reservers_buffer)
{
	struct syncobj *q = queue_with_dead_reservations(SYNCOBJ_MAX_CLAIMS, RING_BACK);

	EXPECT_EQ(0, job_wait_any(ITEMS({ q, SYNCOBJ_WRITE }, { new_sem(0, 1) }), 0));
}

TEST(dead_reservations_do_not_count_against_the_limit)
{
	const uint32_t capacity = SYNCOBJ_MAX_CLAIMS + 1;

	EXPECT_EQ(0, reserve_many(queue_with_dead_reservations(capacity, RING_BACK), 1));
	EXPECT_EQ(0, reserve_many(queue_with_dead_reservations(capacity, RING_BOTH), 1));
}

/* The joiner preempts a thread of this class as soon as it is woken. */
static long claim_and_give_way(void *q, int64_t unused)
{
	MUST(claim_one(q, 0));
	return sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){});
}

/* pthread_join() returns before the kernel has marked the thread's queues. */
static struct syncobj *queue_of_a_joined_claimer(void)
{
	struct syncobj *q = new_number_queue(1, 1);
	struct peer *claimer;

	stay_on_this_cpu();
	claimer = peer_start(PEER_THREAD);
	MUST(peer_do(claimer, claim_and_give_way, q, 0));
	peer_exit(claimer);
	return q;
}

ROUTED_TEST(joined_claimer_has_given_its_message_back)
{
	for (int round = 0; round < 10; round++) {
		ASSERT_EQ(1, state_of(queue_of_a_joined_claimer()).value);
		ASSERT_EQ(1, try_recv_number(queue_of_a_joined_claimer()));
	}
}

struct meeting {
	struct syncobj *rw;
	int64_t moment;
};

static long write_until_moment(void *what, int64_t unused)
{
	struct meeting *meeting = what;

	return syncobj_rwlock_write_until(meeting->rw, CLOCK_MONOTONIC, meeting->moment);
}

static long read_before_moment(void *what, int64_t lead_ns)
{
	struct meeting *meeting = what;

	while (now_ns() < meeting->moment - lead_ns)
		;
	return t_read(meeting->rw, FOREVER) ?: t_unlock(meeting->rw);
}

/* This one cannot be held still: the writer must give up during the reader's visit. */
TEST(reader_gets_in_when_the_writer_gives_up_as_it_arrives)
{
	struct peer *writer = peer_start(PEER_THREAD), *reader = peer_start(PEER_THREAD);
	struct meeting meeting = { new_rwlock(SYNCOBJ_ISOLATED) };

	MUST(syncobj_set_waiting(meeting.rw, SYNCOBJ_SPIN_ONLY));
	ASSERT_EQ(0, t_read(meeting.rw, 0));
	for (long round = scaled(100, 1000, 100000); round; round--) {
		meeting.moment = now_ns() + MS / 2;
		peer_begin(writer, write_until_moment, &meeting, 0);
		peer_begin(reader, read_before_moment, &meeting, round % 100 * 100);
		ASSERT_EQ(-ETIMEDOUT, peer_result(writer));
		ASSERT_EQ(0, peer_result(reader));
	}
}

TEST_HARNESS_MAIN
