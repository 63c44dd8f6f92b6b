// SPDX-License-Identifier: GPL-2.0
/*
 * The fast paths of a queue. A message is one letter, repeated, so a string stands
 * for the whole queue. The rivals take nothing, which keeps the order certain.
 */
#include <string.h>

#include "../../../userspace/lib/handle.h"
#include "../../../userspace/lib/self.h"
#include "path.h"
#include "users.h"

#define CAPACITY 6
#define LENGTH	 40
#define EXTRA	 'z'
#define RESERVED 'r'

/**
 * struct story - what an operation does to a queue
 * @before: the messages at first, and again at the end if it never happened
 * @after: the messages at the end if it did, once every claim is back
 * @others: how many of them a survivor has claimed
 * @own: how many the victim has claimed, after those
 * @options: of the queue. If it is in place, a survivor has reserved a buffer. With long
 *	messages every letter is one, and if it grows then three fill the ring.
 * @reserved: how many buffers the victim has reserved, after that one
 */
struct story {
	const char *before;
	const char *after;
	int others;
	int own;
	unsigned int options;
	int reserved;
};

static struct syncobj_claim others[CAPACITY], own[CAPACITY];
static char buffers[2][LENGTH];
static uint64_t others_token, own_tokens[CAPACITY];
static bool has_extra;
static char borrowed, borrowed_last;
static long bytes_when_empty;

static const struct story *story(void)
{
	return trial.path->data;
}

/* Letters go in pairs, the earliest at the highest priority. The victim's are with c and d. */
static unsigned int priority_of(char letter)
{
	if (!(story()->options & SYNCOBJ_PRIORITIZED))
		return 0;
	if (letter == 'x')
		letter = 'c';
	return letter >= 'a' && letter <= 'f' ? SYNCOBJ_PRIORITY(3 - (letter - 'a') / 2) : 0;
}

static void put(struct syncobj *q, char letter, unsigned int flags)
{
	char msg[LENGTH];

	memset(msg, letter, LENGTH);
	MUST(syncobj_queue_send(q, msg, LENGTH, flags | priority_of(letter), 0));
}

static char letter_of(const char *msg, ssize_t length)
{
	CHECK(length == LENGTH && !memcmp(msg, msg + 1, LENGTH - 1));
	return *msg;
}

/* Return: 0 if there is none. */
static char get(struct syncobj *q, unsigned int flags)
{
	char msg[LENGTH];
	ssize_t length = syncobj_queue_recv(q, msg, LENGTH, flags, 0);

	return length == -EAGAIN ? 0 : letter_of(msg, length);
}

static void claim_into(struct syncobj *q, struct syncobj_claim *claim)
{
	CHECK(syncobj_queue_claim(q, buffers[1], LENGTH, claim, FOREVER) == LENGTH);
}

static uint64_t reserve_for(struct syncobj *q, char letter)
{
	uint64_t token;
	void *buf;

	MUST(syncobj_queue_reserve(q, &buf, &token, 0));
	memset(buf, letter, LENGTH);
	return token;
}

/* With priorities, those that nobody claims come later, so that they have yet to be filed. */
static size_t early_letters(void)
{
	return story()->options & SYNCOBJ_PRIORITIZED ? story()->others + story()->own :
							strlen(story()->before);
}

static void put_late_letters(void)
{
	for (unsigned int priority = 1; priority <= 3; priority++) {
		for (const char *letter = story()->before + early_letters(); *letter; letter++) {
			if (priority_of(*letter) == SYNCOBJ_PRIORITY(priority))
				put(trial.obj, *letter, 0);
		}
	}
}

/* The messages are made to wrap round the end of the ring. */
static struct syncobj *open_queue(void)
{
	unsigned int options = story()->options;
	struct syncobj *q = new_queue(options, options & SYNCOBJ_GROWABLE ? 1 : CAPACITY,
				      options & SYNCOBJ_LONG_MESSAGES ? 1 : LENGTH);

	bytes_when_empty = options & RING_KEEPING ? job_bytes_charged(NULL, 0) : 0;
	for (int i = 0; i < CAPACITY - 2; i++) {
		put(q, '-', 0);
		get(q, 0);
	}
	for (size_t i = 0; i < early_letters(); i++)
		put(q, story()->before[i], 0);
	if (story()->options & SYNCOBJ_IN_PLACE)
		others_token = reserve_for(q, RESERVED);
	for (int i = 0; i < story()->others; i++)
		claim_into(q, &others[i]);
	memset(buffers[0], 'x', LENGTH);
	has_extra = false;
	borrowed = 0;
	borrowed_last = 0;
	return q;
}

static void claim_own(void)
{
	for (int i = 0; i < story()->own; i++)
		claim_into(own_handle(), &own[i]);
	for (int i = 0; i < story()->reserved; i++)
		own_tokens[i] = reserve_for(own_handle(), 'x');
	put_late_letters();
	memset(buffers[1], 'y', LENGTH);
}

static void send_back(void)
{
	MUST(syncobj_queue_send(trial.obj, buffers[0], LENGTH, priority_of('x'), FOREVER));
}

static void send_front(void)
{
	MUST(syncobj_queue_send(trial.obj, buffers[0], LENGTH, SYNCOBJ_FRONT, FOREVER));
}

static struct syncobj_msg batch[] = { { buffers[0], LENGTH, LENGTH },
				      { buffers[1], LENGTH, LENGTH } };

static void send_batch(void)
{
	CHECK(syncobj_queue_send_batch(trial.obj, batch, 2, 0, FOREVER) == 2);
}

static void recv_batch(void)
{
	CHECK(syncobj_queue_recv_batch(trial.obj, batch, 2, 0, FOREVER) == 2);
}

static void recv_with(unsigned int flags)
{
	CHECK(syncobj_queue_recv(trial.obj, buffers[0], LENGTH, flags, FOREVER) == LENGTH);
}

static void recv_front(void)
{
	recv_with(0);
}

static void recv_back(void)
{
	recv_with(SYNCOBJ_BACK);
}

static void peek(void)
{
	recv_with(SYNCOBJ_PEEK);
}

static void claim_next(void)
{
	claim_into(own_handle(), &own[story()->own]);
}

static void ack_first(void)
{
	MUST(syncobj_queue_ack(own_handle(), own[0].token));
}

static void unclaim_first(void)
{
	MUST(syncobj_queue_unclaim(own_handle(), own[0].token));
}

static void reserve_next(void)
{
	void *buf;

	MUST(syncobj_queue_reserve(own_handle(), &buf, &own_tokens[story()->reserved], FOREVER));
}

static void commit_first(void)
{
	MUST(syncobj_queue_commit(own_handle(), own_tokens[0], LENGTH, 0));
}

static void cancel_first(void)
{
	MUST(syncobj_queue_cancel(own_handle(), own_tokens[0]));
}

/* This needs a message and both ends. */
static int peek_at_the_back(int64_t timeout_ns)
{
	char msg[LENGTH];

	letter_of(msg, syncobj_queue_recv(trial.obj, msg, LENGTH, SYNCOBJ_BACK | SYNCOBJ_PEEK,
					  timeout_ns));
	return 0;
}

static bool is_held_by(const struct syncobj_queue_end *end, __u64 id)
{
	return (READ_ONCE(end->owner) & SYNCOBJ_WORD_OWNER) == id;
}

/* No call keeps an end, so do as one that is preempted in the middle. */
static void linger_at_the_ends(void)
{
	const struct ring *ring = &trial.obj->ring;
	__u64 id = so_id(fd_of(trial.obj));
	unsigned int ends = ring_lock(ring, RING_BOTH, id);

	linger();
	CHECK(!(ends & RING_BACK) || is_held_by(&ring->page->back, id));
	CHECK(!(ends & RING_FRONT) || is_held_by(&ring->page->front, id));
	if (!ring_unlock(ring, ends, id))
		MUST(bare_ioctl(fd_of(trial.obj), SYNCOBJ_IOC_QUEUE_UNLOCK, 0));
}

static int rival_peeker(int64_t timeout_ns)
{
	if (trial.overtaking)
		linger_at_the_ends();
	return peek_at_the_back(timeout_ns);
}

static int rival_wanting_room(int64_t timeout_ns)
{
	struct syncobj_wait_item room = { trial.obj, SYNCOBJ_WRITE };
	size_t index;

	/* To a server the victim is a thread, whose loans may outlast the news of its end. */
	if (!timeout_ns)
		await_news_of_deaths(trial.obj);
	return syncobj_wait_any(&room, 1, &index, timeout_ns);
}

static void add_extra(void)
{
	put(trial.obj, EXTRA, 0);
	has_extra = true;
}

static void borrow_front(void)
{
	borrowed = get(trial.obj, 0);
}

/* Where the mapping shows it ready, this makes no call that could wake the rival. */
static bool is_ready(uint32_t mode)
{
	struct syncobj_wait_item item = { trial.obj, mode };
	size_t index;

	return !syncobj_wait_any(&item, 1, &index, 0);
}

static void fill_if_empty(void)
{
	if (!is_ready(SYNCOBJ_READ))
		add_extra();
}

static void make_room_if_full(void)
{
	if (!is_ready(SYNCOBJ_WRITE))
		borrow_front();
}

static void make_room_at_the_back(void)
{
	if (!is_ready(SYNCOBJ_WRITE))
		borrowed_last = get(trial.obj, SYNCOBJ_BACK);
}

/* This needs only the front, so it reaps no victim that has just the back. */
static void peek_at_all_and_make_room(void)
{
	struct syncobj_msg all[CAPACITY];
	char msgs[CAPACITY][LENGTH];
	int count;

	for (int i = 0; i < CAPACITY; i++)
		all[i] = (struct syncobj_msg){ msgs[i], LENGTH };
	count = MUST(syncobj_queue_recv_batch(trial.obj, all, CAPACITY, SYNCOBJ_PEEK, 0));
	for (int i = 0; i < count; i++)
		CHECK(letter_of(msgs[i], all[i].len) == story()->before[i]);
	make_room_if_full();
}

static void undo_survivors(struct syncobj *q)
{
	CHECK(!has_extra || get(q, SYNCOBJ_BACK) == EXTRA);
	if (others_token) {
		MUST(syncobj_queue_commit(q, others_token, LENGTH, 0));
		CHECK(get(q, SYNCOBJ_BACK) == RESERVED);
	}
	if (borrowed)
		put(q, borrowed, SYNCOBJ_FRONT);
	if (borrowed_last)
		put(q, borrowed_last, 0);
	for (int i = story()->others; i--;)
		MUST(syncobj_queue_unclaim(q, others[i].token));
}

/* A swap that was left half done would have two slots share a buffer. */
static void verify_every_slot(struct syncobj *q)
{
	for (int i = 0; i < CAPACITY; i++)
		put(q, 'A' + i, 0);
	CHECK((story()->options & SYNCOBJ_GROWABLE) ||
	      syncobj_queue_send(q, "", 0, 0, 0) == -EAGAIN);
	for (int i = 0; i < CAPACITY; i++)
		CHECK(get(q, 0) == 'A' + i);
}

/* Wherever a return was cut short, it counts once. Return: 0 if there is no message. */
static char get_and_count_deliveries(struct syncobj *q)
{
	int claimed = story()->others + story()->own, place;
	struct syncobj_claim claim;
	char msg[LENGTH];
	ssize_t length = syncobj_queue_claim(q, msg, LENGTH, &claim, 0);

	if (length == -EAGAIN)
		return 0;
	place = strchrnul(story()->before, letter_of(msg, length)) - story()->before;
	if (place == claimed && trial.path->take == claim_next && trial.phase != BEFORE)
		CHECK(claim.deliveries == 2 || (claim.deliveries == 1 && trial.phase != AFTER));
	else
		CHECK(claim.deliveries == (place < claimed ? 2 : 1));
	MUST(syncobj_queue_ack(q, claim.token));
	return *msg;
}

static void verify_queue(int result)
{
	char found[CAPACITY + 2] = {};

	CHECK(!result && state_of(trial.obj).claimed == story()->others);
	undo_survivors(trial.obj);
	for (int i = 0; i <= CAPACITY && (!i || found[i - 1]); i++)
		found[i] = get_and_count_deliveries(trial.obj);
	CHECK((trial.phase != AFTER && !strcmp(found, story()->before)) ||
	      (trial.phase != BEFORE && !strcmp(found, story()->after)));
	verify_every_slot(trial.obj);
	CHECK(!bytes_when_empty || job_bytes_charged(NULL, 0) <= bytes_when_empty);
}

static struct syncobj *open_with_dead_receiver(void)
{
	struct syncobj *q = open_queue();

	q->ring.page->front.owner = DEAD_ID;
	return q;
}

/* The victim gets the back, finds the front taken, and lets go to ask the kernel. */
const struct path path_half_locked = {
	.open = open_with_dead_receiver,
	.take = recv_back,
	.rival = rival_peeker,
	.verify = verify_queue,
	.data = &(const struct story){ "abc", "ab" },
	.deaths = 1,
};

static struct syncobj *open_with_dead_reserver(void)
{
	struct syncobj *q = open_queue();

	q->ring.entries[ring_token_buffer(&q->ring, others_token)].claimer = DEAD_ID;
	others_token = 0;
	return q;
}

static void try_to_send(void)
{
	put(trial.obj, 'x', 0);
}

static void reap_the_dead(void)
{
	state_of(trial.obj);
}

/* The only room is a dead thread's buffer. Whenever that is taken back, the try must get it. */
const struct path path_try_after_death = {
	.open = open_with_dead_reserver,
	.take = try_to_send,
	.rival = peek_at_the_back, /* a try would give up on one that lingered */
	.meanwhile = reap_the_dead,
	.verify = verify_queue,
	.data = &(const struct story){ "abcde", "abcdex", .options = SYNCOBJ_IN_PLACE },
	.deaths = 1,
	.is_long = true,
};

#define QUEUE_PATH(name, op, opponent, while_stopped, after_kill, ...) \
	STORY_PATH(name, op, opponent, while_stopped, after_kill, false, __VA_ARGS__)
#define LONG_PATH(name, op, opponent, while_stopped, after_kill, ...) \
	STORY_PATH(name, op, opponent, while_stopped, after_kill, true, __VA_ARGS__)
#define STORY_PATH(name, op, opponent, while_stopped, after_kill, long_one, ...) \
	const struct path path_##name = {                                        \
		.open = open_queue,                                              \
		.prologue = claim_own,                                           \
		.take = op,                                                      \
		.rival = opponent,                                               \
		.meanwhile = while_stopped,                                      \
		.nudge = after_kill,                                             \
		.verify = verify_queue,                                          \
		.is_long = long_one,                                             \
		.data = &(const struct story){ __VA_ARGS__ },                    \
	}

QUEUE_PATH(send, send_back, rival_peeker, borrow_front, NULL, "ab", "abx");
QUEUE_PATH(send_to_empty, send_back, rival_peeker, NULL, fill_if_empty, "", "x");
QUEUE_PATH(send_batch, send_batch, rival_peeker, borrow_front, NULL, "ab", "abxy");
QUEUE_PATH(send_front, send_front, rival_peeker, NULL, NULL, "abcd", "abxcd", 1, 1);
QUEUE_PATH(recv, recv_front, rival_peeker, add_extra, NULL, "abc", "bc");
QUEUE_PATH(recv_from_full, recv_front, rival_wanting_room, NULL, make_room_if_full, "abcdef",
	   "bcdef");
QUEUE_PATH(recv_back, recv_back, rival_peeker, NULL, NULL, "abc", "ab");
QUEUE_PATH(recv_batch, recv_batch, rival_peeker, add_extra, NULL, "abc", "c");
QUEUE_PATH(recv_past_claims, recv_front, rival_peeker, add_extra, NULL, "abcde", "abce", 1, 2);
QUEUE_PATH(peek, peek, rival_peeker, add_extra, NULL, "ab", "ab");
QUEUE_PATH(claim, claim_next, rival_peeker, add_extra, NULL, "abcd", "abcd", 1, 1);
QUEUE_PATH(ack, ack_first, rival_peeker, add_extra, NULL, "abcd", "acd", 1, 2);
QUEUE_PATH(unclaim, unclaim_first, rival_peeker, add_extra, NULL, "abcd", "acbd", 1, 2);
QUEUE_PATH(unclaim_to_empty, unclaim_first, rival_peeker, NULL, NULL, "abc", "acb", 1, 2);

/* If the victim dies while it files d, then c comes back to the other end of the same list. */
LONG_PATH(sorted_recv, recv_front, rival_peeker, add_extra, NULL, "cde", "ce", 0, 1,
	  SYNCOBJ_PRIORITIZED);
LONG_PATH(sorted_recv_back, recv_back, rival_peeker, NULL, NULL, "acd", "ac", 0, 0,
	  SYNCOBJ_PRIORITIZED);
LONG_PATH(sorted_send, send_back, rival_peeker, NULL, NULL, "ace", "acxe", 0, 0,
	  SYNCOBJ_PRIORITIZED);
LONG_PATH(reserve, reserve_next, rival_peeker, borrow_front, NULL, "ab", "ab", 0, 0,
	  SYNCOBJ_IN_PLACE, 1);
LONG_PATH(commit, commit_first, rival_peeker, NULL, fill_if_empty, "", "x", 0, 0, SYNCOBJ_IN_PLACE,
	  1);
LONG_PATH(cancel, cancel_first, rival_wanting_room, NULL, NULL, "abc", "abc", 0, 0,
	  SYNCOBJ_IN_PLACE, 2);
LONG_PATH(send_past_reservation, send_back, rival_peeker, borrow_front, NULL, "ab", "abx", 0, 0,
	  SYNCOBJ_IN_PLACE);
LONG_PATH(recv_past_reservation, recv_back, rival_peeker, NULL, NULL, "abc", "ab", 0, 0,
	  SYNCOBJ_IN_PLACE);
/* A sleeping sender routes the commit, so the victim has to take its swap back. */
LONG_PATH(recv_back_undone, recv_back, rival_wanting_room, NULL, peek_at_all_and_make_room, "abcde",
	  "abcd", 0, 0, SYNCOBJ_IN_PLACE);

/* Each of these goes on in the kernel, most after a look at the ring with an end held. */
LONG_PATH(send_and_pack, send_back, rival_peeker, NULL, NULL, "abc", "abcx", 0, 0,
	  SYNCOBJ_GROWABLE);
LONG_PATH(recv_from_run, recv_front, rival_peeker, NULL, NULL, "abcde", "bcde", 0, 0,
	  SYNCOBJ_GROWABLE);
LONG_PATH(send_long, send_back, rival_peeker, NULL, fill_if_empty, "", "x", 0, 0,
	  SYNCOBJ_LONG_MESSAGES);
LONG_PATH(claim_long, claim_next, rival_peeker, add_extra, NULL, "abcd", "abcd", 1, 1,
	  SYNCOBJ_LONG_MESSAGES);
LONG_PATH(ack_long, ack_first, rival_wanting_room, NULL, make_room_at_the_back, "abcdef", "acdef",
	  1, 2, SYNCOBJ_LONG_MESSAGES);
