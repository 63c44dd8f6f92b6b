/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The state of a queue and its transitions, shared by the module and the library.
 * sort.h adds priorities.
 *
 * The slots of the ring hold a permutation of the buffers, in four regions:
 *
 *	... free | claimed | queued | reserved | free ...
 *	         ^         ^        ^          ^
 *	 head - claimed   head     tail   tail + reserved
 *
 * The front cursor holds head and claimed; the back cursor holds tail and reserved.
 * Positions run to twice the capacity, which tells a full ring from an empty one.
 * Claims and reservations are both loans: the buffer's entry names whoever has it,
 * and the order within their regions means nothing.
 *
 * An operation holds the end whose cursor it moves, and both ends if it takes
 * from what the other end counts on. It prepares where nobody looks, and then
 * one compare-and-swap of the cursor makes all of it happen. The exception is a
 * swap of two slots, needed only while there are loans: it is written down
 * first, and ring_finish() takes it back if the cursor never moved. So a thread
 * can die at any instruction.
 *
 * Everything read from the page may be garbage. Each index is bounded by the
 * private copy of the shape in struct ring before it is used.
 *
 * The includer provides READ_ONCE(), WRITE_ONCE(), so_load_acquire(), a so_cas()
 * that acquires and releases, so_copy_in(), so_copy_out(), and so_resched() for
 * long loops.
 */
#ifndef SO_RING_H
#define SO_RING_H

#include <linux/syncobj.h>

#define RING_BACK  0x1
#define RING_FRONT 0x2
#define RING_BOTH  (RING_BACK | RING_FRONT)

#define RING_TOKEN_SHIFT    20
#define RING_TOKEN_RESERVED ((__u64)1 << 63)
#define RING_CLAIMER_PROBES 16

/* The options of a shape that change its layout. */
#define RING_EXTENDED (SYNCOBJ_PRIORITIZED | SYNCOBJ_IN_PLACE)

#define RING_PRIORITY_MASK SYNCOBJ_PRIORITY(SYNCOBJ_MAX_PRIORITY)

/* The flags of a transfer that reserves or borrows. No caller may pass them. */
#define RING_NO_COPY 0x8000
#define RING_LEND    (SYNCOBJ_TRANSFER_CLAIM | RING_NO_COPY)

/* @extension and @nodes are NULL, and @max_reserved is 0, if the shape has no use for them. */
struct ring {
	struct syncobj_queue_page *page;
	struct syncobj_queue_entry *entries;
	char *buffers;
	__u32 capacity;
	__u32 msg_size;
	__u32 stride;
	__u32 max_reserved;
	struct syncobj_queue_extension *extension;
	struct syncobj_queue_node *nodes;
};

/* Offsets in the mapping. */
struct ring_layout {
	__u32 entries;
	__u32 nodes;
	__u32 buffers;
	__u32 stride;
	__u32 bytes;
};

/* The cursors at one moment, within bounds and consistent with each other. */
struct ring_view {
	__u32 head;
	__u32 claimed;
	__u32 queued;
	__u32 reserved;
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
 * @token: result of a claim or a reservation
 * @deliveries: result of a claim
 * @priority: that of the message received, if there is one only
 */
struct ring_transfer {
	struct syncobj_buffer *vec;
	__u32 count;
	__u32 flags;
	int stopped;
	__u64 token;
	__u32 deliveries;
	__u32 priority;
};

static inline __u32 ring_min(__u32 a, __u32 b)
{
	return a < b ? a : b;
}

static inline __u32 ring_record_size(__u32 length)
{
	return sizeof(struct syncobj_message) + ((length + 7) & ~7U);
}

static inline __u32 ring_align(__u32 offset)
{
	return (offset + SYNCOBJ_IN_PLACE_ALIGN - 1) & ~(SYNCOBJ_IN_PLACE_ALIGN - 1U);
}

/* The limits on a shape keep all of this far below 4 GiB. */
static inline struct ring_layout ring_layout(__u32 capacity, __u32 msg_size, __u32 options)
{
	const __u32 header = sizeof(struct syncobj_message);
	struct ring_layout at = { .entries = sizeof(struct syncobj_queue_page) };

	if (options & RING_EXTENDED)
		at.entries += sizeof(struct syncobj_queue_extension);
	at.nodes = at.entries + capacity * sizeof(struct syncobj_queue_entry);
	at.buffers = at.nodes;
	if (options & SYNCOBJ_PRIORITIZED)
		at.buffers += (capacity + SYNCOBJ_MAX_PRIORITY + 1) *
			      sizeof(struct syncobj_queue_node);
	at.stride = ring_record_size(msg_size);
	if (options & SYNCOBJ_IN_PLACE) {
		at.buffers = ring_align(at.buffers + header) - header;
		at.stride = ring_align(at.stride);
	}
	at.bytes = at.buffers + capacity * at.stride;
	return at;
}

static inline void ring_init(struct ring *ring, void *page, __u32 capacity, __u32 msg_size,
			     __u32 options)
{
	struct ring_layout at = ring_layout(capacity, msg_size, options);

	*ring = (struct ring){
		.page = page,
		.entries = page + at.entries,
		.buffers = page + at.buffers,
		.capacity = capacity,
		.msg_size = msg_size,
		.stride = at.stride,
	};
	if (options & RING_EXTENDED)
		ring->extension = (struct syncobj_queue_extension *)(ring->page + 1);
	if (options & SYNCOBJ_PRIORITIZED)
		ring->nodes = page + at.nodes;
	if (options & SYNCOBJ_IN_PLACE)
		ring->max_reserved = ring_min(capacity, SYNCOBJ_MAX_CLAIMS);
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

static inline __u32 ring_reserved(const struct ring *ring, __u64 cursor)
{
	return ring_min(cursor >> SYNCOBJ_CURSOR_CLAIMED_SHIFT, ring->max_reserved);
}

static inline __u64 ring_cursor(__u32 position, __u32 loans)
{
	return (__u64)loans << SYNCOBJ_CURSOR_CLAIMED_SHIFT | position << SYNCOBJ_WORD_SHIFT;
}

static inline struct ring_view ring_view(const struct ring *ring)
{
	/* Both pair with ring_commit(): a cursor is seen after the buffers it covers. */
	__u64 front = so_load_acquire(&ring->page->front.cursor);
	__u64 back = so_load_acquire(&ring->page->back.cursor);
	struct ring_view view;

	view.head = ring_position(ring, front);
	view.claimed = ring_claimed(ring, front);
	view.room = ring->capacity - view.claimed;
	view.queued = ring_min(ring_before(ring, ring_position(ring, back), view.head), view.room);
	view.room -= view.queued;
	view.reserved = ring_min(ring_reserved(ring, back), view.room);
	view.room -= view.reserved;
	return view;
}

static inline __u32 ring_tail(const struct ring *ring, struct ring_view view)
{
	return ring_after(ring, view.head, view.queued);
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
	return ring_min(READ_ONCE(msg->length) & ((1U << SYNCOBJ_LENGTH_BITS) - 1), ring->msg_size);
}

/* The claim that is @n places behind the head, counting from 0. */
static inline struct syncobj_queue_entry *ring_claim_at(const struct ring *ring, __u32 head,
							__u32 n)
{
	return &ring->entries[ring_buffer_at(ring, ring_before(ring, head, n + 1))];
}

/* The reservation that is @n places beyond the tail, counting from 0. */
static inline struct syncobj_queue_entry *ring_reservation_at(const struct ring *ring, __u32 tail,
							      __u32 n)
{
	return &ring->entries[ring_buffer_at(ring, ring_after(ring, tail, n))];
}

static inline __u32 ring_token_buffer(const struct ring *ring, __u64 token)
{
	return ring_min(token & ((1U << RING_TOKEN_SHIFT) - 1), ring->capacity - 1);
}

/* Where in the mapping the bytes of a loan are. */
static inline __u32 ring_token_offset(const struct ring *ring, __u64 token)
{
	return (char *)(ring_message(ring, ring_token_buffer(ring, token)) + 1) -
	       (char *)ring->page;
}

static inline void ring_place(const struct ring *ring, __u32 slot, __u32 buffer)
{
	slot = ring_min(slot, ring->capacity - 1);
	buffer = ring_min(buffer, ring->capacity - 1);
	WRITE_ONCE(ring->entries[slot].buffer, buffer ^ slot);
	WRITE_ONCE(ring->entries[buffer].slot, slot);
}

/* For the kernel, which cannot die halfway. */
static inline void ring_exchange(const struct ring *ring, __u32 slot0, __u32 slot1)
{
	__u32 buffer0 = ring_buffer_in(ring, slot0);

	ring_place(ring, slot0, ring_buffer_in(ring, slot1));
	ring_place(ring, slot1, buffer0);
}

static inline struct syncobj_queue_undo *ring_undo(const struct ring *ring, unsigned int end)
{
	return end == RING_FRONT ? &ring->page->undo : &ring->extension->undo;
}

/*
 * Swap two slots, provided that the cursor of @end goes on to move from @cursor.
 *
 * Program order is enough here and in ring_finish(): the only other reader of
 * the record is the kernel, once this thread is dead or has called it.
 */
static inline void ring_swap(const struct ring *ring, unsigned int end, __u64 cursor, __u32 slot0,
			     __u32 slot1)
{
	struct syncobj_queue_undo *undo = ring_undo(ring, end);
	__u32 buffer0, buffer1;

	if (slot0 == slot1)
		return;
	buffer0 = ring_buffer_in(ring, slot0);
	buffer1 = ring_buffer_in(ring, slot1);
	WRITE_ONCE(undo->slot[0], slot0);
	WRITE_ONCE(undo->slot[1], slot1);
	WRITE_ONCE(undo->buffer[0], buffer0);
	WRITE_ONCE(undo->buffer[1], buffer1);
	WRITE_ONCE(undo->cursor, cursor + 1);
	ring_place(ring, slot0, buffer1);
	ring_place(ring, slot1, buffer0);
}

/* Before an end is given up, whether by its holder or for a dead one. */
static inline void ring_finish(const struct ring *ring, unsigned int end)
{
	const __u64 *cursor = end == RING_FRONT ? &ring->page->front.cursor :
						  &ring->page->back.cursor;
	struct syncobj_queue_undo *undo;
	__u64 before;

	if (end == RING_BACK && !ring->max_reserved)
		return;
	undo = ring_undo(ring, end);
	before = READ_ONCE(undo->cursor);
	if (!before)
		return;
	if (before - 1 == (READ_ONCE(*cursor) & ~(__u64)SYNCOBJ_WORD_ROUTED)) {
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
	/* Before the front goes: a receive from the back has swapped a queued slot. */
	if (ends & RING_BACK)
		ring_finish(ring, RING_BACK);
	if (ends & RING_FRONT) {
		ring_finish(ring, RING_FRONT);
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
static inline bool ring_flags_valid(__u32 options, __u32 flags, bool sending)
{
	if (sending && (options & SYNCOBJ_PRIORITIZED))
		flags &= ~RING_PRIORITY_MASK;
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

static inline void ring_label(struct syncobj_message *msg, __u32 length, __u32 flags)
{
	WRITE_ONCE(msg->length, length | SYNCOBJ_PRIORITY_OF(flags) << SYNCOBJ_LENGTH_BITS);
	WRITE_ONCE(msg->returns, 0);
}

static inline int ring_write(const struct ring *ring, __u32 position,
			     const struct syncobj_buffer *from, __u32 flags)
{
	struct syncobj_message *msg = ring_message_at(ring, position);

	if (from->size > ring->msg_size)
		return -EMSGSIZE;
	if (!so_copy_in(msg + 1, from->addr, from->size))
		return -EFAULT;
	ring_label(msg, from->size, flags);
	return 0;
}

static inline int ring_read(const struct ring *ring, __u32 position, struct syncobj_buffer *to,
			    __u32 flags)
{
	struct syncobj_message *msg = ring_message_at(ring, position);

	to->length = ring_length(ring, msg);
	if (flags & RING_NO_COPY)
		return 0;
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

		err = writing ? ring_write(ring, at, &vec[i], xfer->flags) :
				ring_read(ring, at, &vec[i], xfer->flags);
		if (err)
			break;
	}
	xfer->stopped = err;
	return i ? (int)i : err;
}

/* One record covers one swap, so with loans to step over a move is one message. */
static inline __u32 ring_limit(__u32 count, __u32 loans)
{
	return loans ? ring_min(count, 1) : count;
}

/* Note who has the buffer at @position. Returns the token. */
static inline __u64 ring_lend(const struct ring *ring, __u32 position, __u64 id, __u64 *serials,
			      __u64 tag)
{
	__u32 buffer = ring_buffer_at(ring, position);
	struct syncobj_queue_entry *loan = &ring->entries[buffer];
	__u64 serial = READ_ONCE(*serials) + 1;
	__u64 token = tag | serial << RING_TOKEN_SHIFT | buffer;

	WRITE_ONCE(*serials, serial);
	WRITE_ONCE(loan->slot, ring_slot(ring, position));
	WRITE_ONCE(loan->claimer, id);
	WRITE_ONCE(loan->token, token);
	return token;
}

/* The slot of @id's loan, if it is among the @count from position @first on; or -EPERM. */
static inline int ring_find_loan(const struct ring *ring, __u64 token, __u64 id, __u32 first,
				 __u32 count)
{
	__u32 buffer = ring_token_buffer(ring, token);
	struct syncobj_queue_entry *loan = &ring->entries[buffer];
	__u32 slot = ring_min(READ_ONCE(loan->slot), ring->capacity - 1);

	if (READ_ONCE(loan->claimer) != id || READ_ONCE(loan->token) != token ||
	    ring_buffer_in(ring, slot) != buffer ||
	    ring_slot(ring, slot + ring->capacity - ring_slot(ring, first)) >= count)
		return -EPERM;
	return (int)slot;
}

/*
 * The operations. Each prepares @move, and returns how many messages it covers
 * or a negative errno. Credit saves a look at the other end's cache line. It is
 * lowered before the commit, so it may be too low but never too high.
 */

static inline __u32 ring_room_for(const struct ring *ring, __u32 count)
{
	__u32 room = ring_min(READ_ONCE(ring->page->back.credit), ring->capacity);

	return room < count ? ring_view(ring).room : room;
}

static inline int ring_send_back(const struct ring *ring, struct ring_transfer *xfer,
				 struct ring_move *move)
{
	struct syncobj_queue_end *back = &ring->page->back;
	__u64 cursor = READ_ONCE(back->cursor);
	__u32 tail = ring_position(ring, cursor), reserved = ring_reserved(ring, cursor);
	__u32 edge = ring_after(ring, tail, reserved), count = ring_limit(xfer->count, reserved);
	__u32 room = ring_room_for(ring, count);
	__u64 from = ring_cursor(tail, reserved);
	int n;

	n = ring_copy(ring, xfer, ring_min(room, count), edge, false, true);
	if (n < 0)
		return n;
	WRITE_ONCE(back->credit, room - n);
	if (reserved)
		ring_swap(ring, RING_BACK, from, ring_slot(ring, tail), ring_slot(ring, edge));
	ring_plan(move, &back->cursor, from, ring_cursor(ring_after(ring, tail, n), reserved),
		  NULL);
	return n;
}

static inline int ring_reserve(const struct ring *ring, struct ring_transfer *xfer, __u64 id,
			       struct ring_move *move)
{
	struct syncobj_queue_end *back = &ring->page->back;
	__u64 cursor = READ_ONCE(back->cursor);
	__u32 tail = ring_position(ring, cursor), reserved = ring_reserved(ring, cursor);
	__u32 room = ring_room_for(ring, 1);
	/* A reservation makes no message, so sleeping receivers need not hear of it. */
	__u64 keep = cursor & SYNCOBJ_WORD_WAKE;

	if (!room)
		return -EAGAIN;
	if (reserved == SYNCOBJ_MAX_CLAIMS)
		return -ENOLCK;
	WRITE_ONCE(back->credit, room - 1);
	xfer->token = ring_lend(ring, ring_after(ring, tail, reserved), id,
				&ring->extension->reservations, RING_TOKEN_RESERVED);
	ring_plan(move, &back->cursor, ring_cursor(tail, reserved) | keep,
		  ring_cursor(tail, reserved + 1) | keep, NULL);
	return 1;
}

static inline int ring_send_front(const struct ring *ring, struct ring_transfer *xfer,
				  struct ring_move *move)
{
	struct ring_view view = ring_view(ring);
	__u32 edge = ring_before(ring, view.head, view.claimed);
	__u64 from = ring_cursor(view.head, view.claimed);
	__u32 head;
	int n;

	n = ring_copy(ring, xfer, ring_min(view.room, ring_limit(xfer->count, view.claimed)), edge,
		      true, true);
	if (n < 0)
		return n;
	head = ring_before(ring, view.head, n);
	WRITE_ONCE(ring->page->back.credit, 0);
	ring_swap(ring, RING_FRONT, from, ring_slot(ring, ring_before(ring, edge, n)),
		  ring_slot(ring, head));
	ring_plan(move, &ring->page->front.cursor, from, ring_cursor(head, view.claimed),
		  &ring->page->back.cursor);
	return n;
}

static inline void ring_stake(const struct ring *ring, struct ring_transfer *xfer, __u32 head,
			      __u64 id)
{
	__u32 buffer = ring_buffer_at(ring, head);

	xfer->token = ring_lend(ring, head, id, &ring->page->claims, 0);
	xfer->deliveries = READ_ONCE(ring_message(ring, buffer)->returns) + 1;
	WRITE_ONCE(ring->entries[buffer].deliveries, xfer->deliveries);
}

static inline int ring_recv_front(const struct ring *ring, struct ring_transfer *xfer, __u32 count,
				  __u64 id, struct ring_move *move)
{
	struct syncobj_queue_end *front = &ring->page->front;
	__u64 cursor = READ_ONCE(front->cursor);
	__u32 head = ring_position(ring, cursor), claimed = ring_claimed(ring, cursor);
	__u32 queued = ring_min(READ_ONCE(front->credit), ring->capacity);
	__u64 from = ring_cursor(head, claimed), keep = 0;
	int n;

	if (!(xfer->flags & SYNCOBJ_PEEK))
		count = ring_limit(count, claimed);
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
		ring_swap(ring, RING_FRONT, from, ring_slot(ring, head),
			  ring_slot(ring, ring_before(ring, head, claimed)));
	}
	ring_plan(move, &front->cursor, from | keep,
		  ring_cursor(ring_after(ring, head, n), claimed) | keep, NULL);
	return n;
}

static inline int ring_recv_back(const struct ring *ring, struct ring_transfer *xfer, __u32 count,
				 struct ring_move *move)
{
	struct ring_view view = ring_view(ring);
	__u32 tail = ring_tail(ring, view);
	__u64 from = ring_cursor(tail, view.reserved);
	int n;

	if (!(xfer->flags & SYNCOBJ_PEEK))
		count = ring_limit(count, view.reserved);
	n = ring_copy(ring, xfer, ring_min(view.queued, count), tail, true, false);
	if (n < 0 || (xfer->flags & SYNCOBJ_PEEK))
		return n;
	tail = ring_before(ring, tail, n);
	WRITE_ONCE(ring->page->front.credit, 0);
	if (view.reserved)
		ring_swap(ring, RING_BACK, from, ring_slot(ring, tail),
			  ring_slot(ring, ring_after(ring, tail, view.reserved)));
	ring_plan(move, &ring->page->back.cursor, from, ring_cursor(tail, view.reserved),
		  &ring->page->front.cursor);
	return n;
}

static inline int ring_send(const struct ring *ring, struct ring_transfer *xfer, __u64 id,
			    struct ring_move *move)
{
	if (xfer->flags & RING_NO_COPY)
		return ring_reserve(ring, xfer, id, move);
	if (xfer->flags & SYNCOBJ_FRONT)
		return ring_send_front(ring, xfer, move);
	return ring_send_back(ring, xfer, move);
}

/* Up to @count messages, which is no more than @xfer has buffers for. */
static inline int ring_recv(const struct ring *ring, struct ring_transfer *xfer, __u32 count,
			    __u64 id, struct ring_move *move)
{
	if (xfer->flags & SYNCOBJ_BACK)
		return ring_recv_back(ring, xfer, count, move);
	return ring_recv_front(ring, xfer, count, id, move);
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
	__u32 edge = ring_before(ring, head, claimed);
	__u64 from = ring_cursor(head, claimed);
	int slot = ring_find_loan(ring, token, id, edge, claimed);

	if (slot < 0)
		return slot;
	if (!ack) {
		ring_count_return(ring, ring_token_buffer(ring, token));
		head = ring_before(ring, head, 1);
		edge = head;
	}
	ring_swap(ring, RING_FRONT, from, slot, ring_slot(ring, edge));
	ring_plan(move, &ring->page->front.cursor, from, ring_cursor(head, claimed - 1),
		  ack ? NULL : &ring->page->back.cursor);
	return 0;
}

/* Make a message of what is in a reserved buffer, which nobody sees yet. */
static inline void ring_label_reserved(const struct ring *ring,
				       const struct syncobj_commit_args *commit)
{
	ring_label(ring_message(ring, ring_token_buffer(ring, commit->token)), commit->length,
		   commit->flags);
}

/* End a reservation, holding the back: send its buffer, or else free it. */
static inline int ring_end_reservation(const struct ring *ring,
				       const struct syncobj_commit_args *commit, __u64 id,
				       bool send, struct ring_move *move)
{
	__u64 *back = &ring->page->back.cursor, cursor = READ_ONCE(*back);
	__u32 tail = ring_position(ring, cursor), reserved = ring_reserved(ring, cursor);
	__u64 from = ring_cursor(tail, reserved), keep = cursor & SYNCOBJ_WORD_WAKE;
	int slot = ring_find_loan(ring, commit->token, id, tail, reserved);

	if (slot < 0)
		return slot;
	ring_swap(ring, RING_BACK, from, slot,
		  ring_slot(ring, ring_after(ring, tail, send ? 0 : reserved - 1)));
	if (send) {
		ring_label_reserved(ring, commit);
		ring_plan(move, back, from, ring_cursor(ring_after(ring, tail, 1), reserved - 1),
			  NULL);
	} else {
		ring_plan(move, back, from | keep, ring_cursor(tail, reserved - 1) | keep,
			  &ring->page->front.cursor);
	}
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
