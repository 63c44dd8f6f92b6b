/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The state of a queue and every transition of it, shared by the module and the
 * library.
 *
 * The slots of the ring hold a permutation of the buffers, in three regions:
 *
 *	... free | claimed | queued | free ...
 *	         ^         ^        ^
 *	 head - claimed   head     tail
 *
 * The back cursor holds tail; the front cursor holds head and claimed. Positions
 * run to twice the capacity, which tells a full ring from an empty one.
 *
 * An operation holds the end whose cursor it moves, and both ends if it takes
 * from what the other end counts on. It prepares where nobody looks, and then
 * one compare-and-swap of the cursor makes all of it happen. The exception is a
 * swap of two slots, needed only while there are claims: it is written down
 * first, and ring_finish() takes it back if the cursor never moved. So a thread
 * can die at any instruction.
 *
 * Everything read from the page may be garbage. Each index is bounded by the
 * private copy of the shape in struct ring before it is used.
 *
 * The includer provides READ_ONCE(), WRITE_ONCE(), so_load_acquire(), a so_cas()
 * that acquires and releases, so_copy_in() and so_copy_out().
 */
#ifndef SO_RING_H
#define SO_RING_H

#include <linux/syncobj.h>

#define RING_BACK  0x1
#define RING_FRONT 0x2
#define RING_BOTH  (RING_BACK | RING_FRONT)

#define RING_TOKEN_SHIFT    20
#define RING_CLAIMER_PROBES 16

struct ring {
	struct syncobj_queue_page *page;
	struct syncobj_queue_entry *entries;
	char *buffers;
	__u32 capacity;
	__u32 msg_size;
	__u32 stride;
};

/* The cursors at one moment, within bounds and consistent with each other. */
struct ring_view {
	__u32 head;
	__u32 claimed;
	__u32 queued;
	__u32 room;
};

/**
 * struct ring_move - the commit of a prepared operation
 * @cursor: the word to change, or NULL if nothing changes
 * @from: its value now, with only those routing bits that may stay set
 * @to: its value afterwards
 * @guard: the other cursor, if the move may satisfy those who sleep on it
 */
struct ring_move {
	__u64 *cursor;
	__u64 from;
	__u64 to;
	__u64 *guard;
};

/**
 * struct ring_transfer - messages to send or receive
 * @vec: their buffers
 * @count: entries in @vec
 * @flags: flags of a transfer
 * @stopped: set to the error that kept the next message from being copied, or 0
 * @token: result of a claim
 * @deliveries: result of a claim
 */
struct ring_transfer {
	struct syncobj_buffer *vec;
	__u32 count;
	__u32 flags;
	int stopped;
	__u64 token;
	__u32 deliveries;
};

static inline __u32 ring_min(__u32 a, __u32 b)
{
	return a < b ? a : b;
}

static inline __u32 ring_record_size(__u32 length)
{
	return sizeof(struct syncobj_message) + ((length + 7) & ~7U);
}

static inline __u64 ring_bytes(__u32 capacity, __u32 msg_size)
{
	return sizeof(struct syncobj_queue_page) +
	       (__u64)capacity * (sizeof(struct syncobj_queue_entry) + ring_record_size(msg_size));
}

static inline void ring_init(struct ring *ring, void *page, __u32 capacity, __u32 msg_size)
{
	ring->page = page;
	ring->entries = (struct syncobj_queue_entry *)(ring->page + 1);
	ring->buffers = (char *)(ring->entries + capacity);
	ring->capacity = capacity;
	ring->msg_size = msg_size;
	ring->stride = ring_record_size(msg_size);
}

static inline __u32 ring_after(const struct ring *ring, __u32 position, __u32 n)
{
	position += n;
	return position < 2 * ring->capacity ? position : position - 2 * ring->capacity;
}

static inline __u32 ring_before(const struct ring *ring, __u32 position, __u32 n)
{
	return ring_after(ring, position, 2 * ring->capacity - n);
}

static inline __u32 ring_slot(const struct ring *ring, __u32 position)
{
	return position < ring->capacity ? position : position - ring->capacity;
}

static inline __u32 ring_position(const struct ring *ring, __u64 cursor)
{
	return ring_min((__u32)cursor >> SYNCOBJ_WORD_SHIFT, 2 * ring->capacity - 1);
}

static inline __u32 ring_claimed(const struct ring *ring, __u64 cursor)
{
	return ring_min(cursor >> SYNCOBJ_CURSOR_CLAIMED_SHIFT,
			ring_min(ring->capacity, SYNCOBJ_MAX_CLAIMS));
}

static inline __u64 ring_cursor(__u32 position, __u32 claimed)
{
	return (__u64)claimed << SYNCOBJ_CURSOR_CLAIMED_SHIFT | position << SYNCOBJ_WORD_SHIFT;
}

static inline struct ring_view ring_view(const struct ring *ring)
{
	/* Both pair with ring_commit(): a cursor is seen after the buffers it covers. */
	__u64 front = so_load_acquire(&ring->page->front.cursor);
	__u32 tail = ring_position(ring, so_load_acquire(&ring->page->back.cursor));
	struct ring_view view;

	view.head = ring_position(ring, front);
	view.claimed = ring_claimed(ring, front);
	view.queued = ring_min(ring_before(ring, tail, view.head), ring->capacity - view.claimed);
	view.room = ring->capacity - view.claimed - view.queued;
	return view;
}

static inline __u32 ring_buffer_in(const struct ring *ring, __u32 slot)
{
	return ring_min(READ_ONCE(ring->entries[slot].buffer) ^ slot, ring->capacity - 1);
}

static inline __u32 ring_buffer_at(const struct ring *ring, __u32 position)
{
	return ring_buffer_in(ring, ring_slot(ring, position));
}

static inline struct syncobj_message *ring_message(const struct ring *ring, __u32 buffer)
{
	return (struct syncobj_message *)(ring->buffers + (size_t)buffer * ring->stride);
}

static inline struct syncobj_message *ring_message_at(const struct ring *ring, __u32 position)
{
	return ring_message(ring, ring_buffer_at(ring, position));
}

static inline __u32 ring_length(const struct ring *ring, struct syncobj_message *msg)
{
	return ring_min(READ_ONCE(msg->length), ring->msg_size);
}

/* The claim that is @n places behind the head, counting from 0. */
static inline struct syncobj_queue_entry *ring_claim_at(const struct ring *ring, __u32 head,
							__u32 n)
{
	return &ring->entries[ring_buffer_at(ring, ring_before(ring, head, n + 1))];
}

static inline void ring_place(const struct ring *ring, __u32 slot, __u32 buffer)
{
	slot = ring_min(slot, ring->capacity - 1);
	buffer = ring_min(buffer, ring->capacity - 1);
	WRITE_ONCE(ring->entries[slot].buffer, buffer ^ slot);
	WRITE_ONCE(ring->entries[buffer].slot, slot);
}

/*
 * Program order is enough here and in ring_finish(): the only other reader of
 * the record is the kernel, once this thread is dead or has called it.
 */
static inline void ring_swap(const struct ring *ring, __u64 front, __u32 slot0, __u32 slot1)
{
	struct syncobj_queue_undo *undo = &ring->page->undo;
	__u32 buffer0, buffer1;

	if (slot0 == slot1)
		return;
	buffer0 = ring_buffer_in(ring, slot0);
	buffer1 = ring_buffer_in(ring, slot1);
	WRITE_ONCE(undo->slot[0], slot0);
	WRITE_ONCE(undo->slot[1], slot1);
	WRITE_ONCE(undo->buffer[0], buffer0);
	WRITE_ONCE(undo->buffer[1], buffer1);
	WRITE_ONCE(undo->cursor, front + 1);
	ring_place(ring, slot0, buffer1);
	ring_place(ring, slot1, buffer0);
}

/* Before the front end is given up, whether by its holder or for a dead one. */
static inline void ring_finish(const struct ring *ring)
{
	struct syncobj_queue_undo *undo = &ring->page->undo;
	__u64 before = READ_ONCE(undo->cursor);

	if (!before)
		return;
	if (before - 1 == (READ_ONCE(ring->page->front.cursor) & ~(__u64)SYNCOBJ_WORD_ROUTED)) {
		ring_place(ring, READ_ONCE(undo->slot[0]), READ_ONCE(undo->buffer[0]));
		ring_place(ring, READ_ONCE(undo->slot[1]), READ_ONCE(undo->buffer[1]));
	}
	WRITE_ONCE(undo->cursor, 0);
}

/* The back is always taken first and given up last. Returns the ends taken. */
static inline unsigned int ring_lock(const struct ring *ring, unsigned int ends, __u64 id)
{
	if ((ends & RING_BACK) && !so_cas(&ring->page->back.owner, 0, id))
		return 0;
	if ((ends & RING_FRONT) && !so_cas(&ring->page->front.owner, 0, id))
		return ends & RING_BACK;
	return ends;
}

/* False if an end is still held, because its release is routed. */
static inline bool ring_unlock(const struct ring *ring, unsigned int ends, __u64 id)
{
	if (ends & RING_FRONT) {
		ring_finish(ring);
		if (!so_cas(&ring->page->front.owner, id, 0))
			return false;
	}
	return !(ends & RING_BACK) || so_cas(&ring->page->back.owner, id, 0);
}

/*
 * False if the move is routed. A sleeper that marks @guard after it is read here
 * has found an end held, and so routes the release of that end instead.
 */
static inline bool ring_commit(const struct ring_move *move)
{
	if (move->guard && (READ_ONCE(*move->guard) & SYNCOBJ_WORD_ROUTED))
		return false;
	return !move->cursor || so_cas(move->cursor, move->from, move->to);
}

static inline void ring_plan(struct ring_move *move, __u64 *cursor, __u64 from, __u64 to,
			     __u64 *guard)
{
	move->cursor = cursor;
	move->from = from;
	move->to = to;
	move->guard = guard;
}

/* The ring takes only these; a batch is the caller's own business. */
static inline bool ring_flags_valid(__u32 flags, bool sending)
{
	if (sending)
		return !(flags & ~SYNCOBJ_FRONT);
	if (flags & SYNCOBJ_PEEK)
		return !(flags & ~(SYNCOBJ_BACK | SYNCOBJ_PEEK | SYNCOBJ_TRUNCATE));
	return flags == SYNCOBJ_TRANSFER_CLAIM || !(flags & ~SYNCOBJ_BACK);
}

static inline unsigned int ring_send_ends(__u32 flags)
{
	return flags & SYNCOBJ_FRONT ? RING_BOTH : RING_BACK;
}

static inline unsigned int ring_recv_ends(__u32 flags)
{
	return flags & SYNCOBJ_BACK ? RING_BOTH : RING_FRONT;
}

static inline int ring_write(const struct ring *ring, __u32 position,
			     const struct syncobj_buffer *from)
{
	struct syncobj_message *msg = ring_message_at(ring, position);

	if (from->size > ring->msg_size)
		return -EMSGSIZE;
	if (!so_copy_in(msg + 1, from->addr, from->size))
		return -EFAULT;
	WRITE_ONCE(msg->length, from->size);
	WRITE_ONCE(msg->returns, 0);
	return 0;
}

static inline int ring_read(const struct ring *ring, __u32 position, struct syncobj_buffer *to,
			    __u32 flags)
{
	struct syncobj_message *msg = ring_message_at(ring, position);

	to->length = ring_length(ring, msg);
	if (to->length > to->size && !(flags & SYNCOBJ_TRUNCATE))
		return -EMSGSIZE;
	return so_copy_out(to->addr, msg + 1, ring_min(to->length, to->size)) ? 0 : -EFAULT;
}

/*
 * Copy up to @n messages, to or from @position and on, or else those before it.
 * An error after the first message only ends the run, and will come up again.
 */
static inline int ring_copy(const struct ring *ring, struct ring_transfer *xfer, __u32 n,
			    __u32 position, bool backwards, bool writing)
{
	struct syncobj_buffer *vec = xfer->vec;
	int err = -EAGAIN;
	__u32 i;

	for (i = 0; i < n; i++) {
		__u32 at = backwards ? ring_before(ring, position, i + 1) :
				       ring_after(ring, position, i);

		err = writing ? ring_write(ring, at, &vec[i]) :
				ring_read(ring, at, &vec[i], xfer->flags);
		if (err)
			break;
	}
	xfer->stopped = err;
	return i ? (int)i : err;
}

/* One record covers one swap, so with claims to step over a move is one message. */
static inline __u32 ring_front_limit(__u32 count, __u32 claimed)
{
	return claimed ? 1 : count;
}

/*
 * The operations. Each prepares @move, and returns how many messages it covers
 * or a negative errno. Credit saves a look at the other end's cache line. It is
 * lowered before the commit, so it may be too low but never too high.
 */

static inline int ring_send_back(const struct ring *ring, struct ring_transfer *xfer,
				 struct ring_move *move)
{
	struct syncobj_queue_end *back = &ring->page->back;
	__u32 tail = ring_position(ring, READ_ONCE(back->cursor));
	__u32 room = ring_min(READ_ONCE(back->credit), ring->capacity);
	int n;

	if (room < xfer->count)
		room = ring_view(ring).room;
	n = ring_copy(ring, xfer, ring_min(room, xfer->count), tail, false, true);
	if (n < 0)
		return n;
	WRITE_ONCE(back->credit, room - n);
	ring_plan(move, &back->cursor, ring_cursor(tail, 0),
		  ring_cursor(ring_after(ring, tail, n), 0), NULL);
	return n;
}

static inline int ring_send_front(const struct ring *ring, struct ring_transfer *xfer,
				  struct ring_move *move)
{
	struct ring_view view = ring_view(ring);
	__u32 edge = ring_before(ring, view.head, view.claimed);
	__u64 from = ring_cursor(view.head, view.claimed);
	__u32 head;
	int n;

	n = ring_copy(ring, xfer, ring_min(view.room, ring_front_limit(xfer->count, view.claimed)),
		      edge, true, true);
	if (n < 0)
		return n;
	head = ring_before(ring, view.head, n);
	WRITE_ONCE(ring->page->back.credit, 0);
	ring_swap(ring, from, ring_slot(ring, ring_before(ring, edge, n)), ring_slot(ring, head));
	ring_plan(move, &ring->page->front.cursor, from, ring_cursor(head, view.claimed),
		  &ring->page->back.cursor);
	return n;
}

static inline void ring_stake(const struct ring *ring, struct ring_transfer *xfer, __u32 head,
			      __u64 id)
{
	__u32 buffer = ring_buffer_at(ring, head);
	struct syncobj_queue_entry *claim = &ring->entries[buffer];
	__u64 serial = READ_ONCE(ring->page->claims) + 1;

	xfer->token = serial << RING_TOKEN_SHIFT | buffer;
	xfer->deliveries = READ_ONCE(ring_message(ring, buffer)->returns) + 1;
	WRITE_ONCE(ring->page->claims, serial);
	WRITE_ONCE(claim->slot, ring_slot(ring, head));
	WRITE_ONCE(claim->claimer, id);
	WRITE_ONCE(claim->token, xfer->token);
	WRITE_ONCE(claim->deliveries, xfer->deliveries);
}

static inline int ring_recv_front(const struct ring *ring, struct ring_transfer *xfer, __u64 id,
				  struct ring_move *move)
{
	struct syncobj_queue_end *front = &ring->page->front;
	__u64 cursor = READ_ONCE(front->cursor);
	__u32 head = ring_position(ring, cursor), claimed = ring_claimed(ring, cursor);
	__u32 queued = ring_min(READ_ONCE(front->credit), ring->capacity);
	__u64 from = ring_cursor(head, claimed), keep = 0;
	__u32 count = xfer->count;
	int n;

	if (!(xfer->flags & SYNCOBJ_PEEK))
		count = ring_front_limit(count, claimed);
	if ((xfer->flags & SYNCOBJ_TRANSFER_CLAIM) && claimed == SYNCOBJ_MAX_CLAIMS)
		return -ENOLCK;
	if (queued < count)
		queued = ring_view(ring).queued;
	n = ring_copy(ring, xfer, ring_min(queued, count), head, false, false);
	if (n < 0 || (xfer->flags & SYNCOBJ_PEEK))
		return n;

	WRITE_ONCE(front->credit, queued - n);
	if (xfer->flags & SYNCOBJ_TRANSFER_CLAIM) {
		ring_stake(ring, xfer, head, id);
		claimed++;
		/* A claim makes no room, so sleeping senders need not hear of it. */
		keep = cursor & SYNCOBJ_WORD_WAKE;
	} else if (claimed) {
		ring_swap(ring, from, ring_slot(ring, head),
			  ring_slot(ring, ring_before(ring, head, claimed)));
	}
	ring_plan(move, &front->cursor, from | keep,
		  ring_cursor(ring_after(ring, head, n), claimed) | keep, NULL);
	return n;
}

static inline int ring_recv_back(const struct ring *ring, struct ring_transfer *xfer,
				 struct ring_move *move)
{
	struct ring_view view = ring_view(ring);
	__u32 tail = ring_after(ring, view.head, view.queued);
	int n;

	n = ring_copy(ring, xfer, ring_min(view.queued, xfer->count), tail, true, false);
	if (n < 0 || (xfer->flags & SYNCOBJ_PEEK))
		return n;
	WRITE_ONCE(ring->page->front.credit, 0);
	ring_plan(move, &ring->page->back.cursor, ring_cursor(tail, 0),
		  ring_cursor(ring_before(ring, tail, n), 0), &ring->page->front.cursor);
	return n;
}

static inline int ring_send(const struct ring *ring, struct ring_transfer *xfer,
			    struct ring_move *move)
{
	if (xfer->flags & SYNCOBJ_FRONT)
		return ring_send_front(ring, xfer, move);
	return ring_send_back(ring, xfer, move);
}

static inline int ring_recv(const struct ring *ring, struct ring_transfer *xfer, __u64 id,
			    struct ring_move *move)
{
	if (xfer->flags & SYNCOBJ_BACK)
		return ring_recv_back(ring, xfer, move);
	return ring_recv_front(ring, xfer, id, move);
}

/* An assignment, not an increment, so that a return which is repeated counts once. */
static inline void ring_count_return(const struct ring *ring, __u32 buffer)
{
	WRITE_ONCE(ring_message(ring, buffer)->returns,
		   READ_ONCE(ring->entries[buffer].deliveries));
}

/* End a claim, holding the front: free its buffer, or else put it back in front. */
static inline int ring_end_claim(const struct ring *ring, __u64 token, __u64 id, bool ack,
				 struct ring_move *move)
{
	__u64 cursor = READ_ONCE(ring->page->front.cursor);
	__u32 head = ring_position(ring, cursor), claimed = ring_claimed(ring, cursor);
	__u32 edge = ring_slot(ring, ring_before(ring, head, claimed));
	__u32 buffer = token & ((1U << RING_TOKEN_SHIFT) - 1);
	__u64 from = ring_cursor(head, claimed);
	struct syncobj_queue_entry *claim;
	__u32 slot;

	if (buffer >= ring->capacity)
		return -EPERM;
	claim = &ring->entries[ring_min(buffer, ring->capacity - 1)];
	slot = ring_min(READ_ONCE(claim->slot), ring->capacity - 1);
	if (READ_ONCE(claim->claimer) != id || READ_ONCE(claim->token) != token ||
	    ring_buffer_in(ring, slot) != buffer ||
	    ring_slot(ring, slot + ring->capacity - edge) >= claimed)
		return -EPERM;

	if (!ack) {
		ring_count_return(ring, buffer);
		head = ring_before(ring, head, 1);
		edge = ring_slot(ring, head);
	}
	ring_swap(ring, from, slot, edge);
	ring_plan(move, &ring->page->front.cursor, from, ring_cursor(head, claimed - 1),
		  ack ? NULL : &ring->page->back.cursor);
	return 0;
}

/*
 * Copy out every queued message, holding both ends. Returns the bytes that this
 * takes; if that is more than @size, the copy is incomplete.
 */
static inline __s64 ring_snapshot(const struct ring *ring, __u64 addr, __u64 size)
{
	struct ring_view view = ring_view(ring);
	__u64 bytes = 0;

	for (__u32 i = 0; i < view.queued; i++) {
		struct syncobj_message *msg = ring_message_at(ring, ring_after(ring, view.head, i));
		struct syncobj_message copy = { ring_length(ring, msg), READ_ONCE(msg->returns) };
		__u64 to = addr + bytes;

		bytes += ring_record_size(copy.length);
		if (bytes <= size && !(so_copy_out(to, &copy, sizeof(copy)) &&
				       so_copy_out(to + sizeof(copy), msg + 1, copy.length)))
			return -EFAULT;
	}
	return (__s64)bytes;
}

/* The slot among the claimers that holds @value, of those where @id may be. */
static inline __u64 *ring_claimer_slot(const struct ring *ring, __u64 id, __u64 value)
{
	__u32 home = id >> SYNCOBJ_WORD_SHIFT;

	for (__u32 i = 0; i < RING_CLAIMER_PROBES; i++) {
		__u64 *slot = &ring->page->claimers[(home + i) % SYNCOBJ_CLAIMER_SLOTS];

		if (READ_ONCE(*slot) == value)
			return slot;
	}
	return NULL;
}

#endif /* SO_RING_H */
