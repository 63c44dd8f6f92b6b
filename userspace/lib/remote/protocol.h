/* SPDX-License-Identifier: MIT */
/*
 * How the library talks to syncobjd. docs/internals.md has the picture.
 *
 * Libraries of any release share a server, so these structures and numbers only grow, and are
 * the same for 32-bit and 64-bit programs. The protocol knows nothing of any ioctl's arguments.
 */
#ifndef SO_PROTOCOL_H
#define SO_PROTOCOL_H

#include <linux/types.h>

#define SO_PROTOCOL_VERSION 1

/* What the server's ioctls return where the kernel would restart them. */
#define SO_RESTART_UNLESS_HANDLED (-512)
#define SO_RESTART		  (-513)

/* The answer to a connection. Unless there is an error, a descriptor of the device comes too. */
struct so_greeting {
	__u32 protocol;
	__s32 err;
};

/*
 * A descriptor is a socket whose address is SO_LABEL_PREFIX and then these, each as a dot and 16
 * hexadecimal digits. @name is a hash of the object's name, or 0. Anyone can read an address, so
 * to use a file a process must have sent a note through the socket itself.
 */
struct so_label {
	__u64 server;
	__u64 file;
	__u64 name;
};

#define SO_LABEL_PREFIX "syncobj"
#define SO_LABEL_SIZE	(sizeof(SO_LABEL_PREFIX) + 3 * 17)

enum so_note_type {
	SO_NOTE_JOIN = 0x736f0001, /* with a socket, which gets a struct so_welcome */
	SO_NOTE_SHOW,
	SO_NOTE_SOCKET, /* with a socket, which gets the descriptor that the call makes */
	SO_NOTE_DRAIN,	/* with the descriptor itself, whose bytes only its holder can remove */
};

/**
 * struct so_note - what is sent through a descriptor
 * @type: enum so_note_type
 * @reserved: zero
 * @key: to join, a secret of the process's; afterwards, the thread's ticket
 * @serial: the call that it is for
 * @pid_ns: to join, the inode of the PID namespace, or 0 if that is not known
 * @pid: to join, the process's id in there
 * @tid: and the thread's
 */
struct so_note {
	__u32 type;
	__u32 reserved;
	__aligned_u64 key;
	__aligned_u64 serial;
	__aligned_u64 pid_ns;
	__s32 pid;
	__s32 tid;
};

/**
 * struct so_welcome - comes with a thread's mailbox
 * @ticket: names the thread in its notes
 * @now: the server's monotonic clock
 * @witness: the process has ended when this mapping is gone, so it must stay
 * @reserved: zero
 */
struct so_welcome {
	__aligned_u64 ticket;
	__aligned_u64 now;
	__u32 witness;
	__u32 reserved;
};

enum so_op {
	/* From the client. */
	SO_OP_HELLO = 1, /* @arg: its clock's lead. EAGAIN: a fork has a copy of the witness. */
	SO_OP_IOCTL,	 /* @fd, @cmd and @arg; with no @fd, a command for the thread alone */
	SO_OP_MAP,	 /* @fd, the offset in @arg, and @size; gives a memfd */
	SO_OP_POLL,	 /* from now on, @fd shows whether it is ready */
	SO_OP_COLLECT,	 /* the result of call @serial, which a signal handler's call displaced */
	SO_OP_ANSWER,	 /* to any of the following but the first */
	/* From the server. */
	SO_OP_DONE = 0x100, /* @result, with stores */
	SO_OP_STORE,	    /* stores that did not fit in there */
	SO_OP_FETCH,	    /* a record of the @size bytes at @arg, for the access in @cmd */
	SO_OP_NOTE,	    /* send a note of type @cmd through @fd, and a record of that file */
	/* For these, a file is in the call's SO_NOTE_SOCKET. The answer is the bytes moved. */
	SO_OP_WRITE, /* write the @size bytes at @arg to it, at offset @result */
	SO_OP_READ,  /* read them from it */
};

/* The mailbox held another call, whose thread has yet to see its end. */
#define SO_DISPLACES 0x1
/* With SO_OP_DONE: the result is the descriptor that is in the call's SO_NOTE_SOCKET. */
#define SO_USED_SOCKET 0x2

/* @priority is the caller's real-time one, or 0. @length is that of the records. */
struct so_message {
	__u32 op;
	__u32 flags;
	__aligned_u64 serial;
	__s32 fd;
	__u32 cmd;
	__aligned_u64 arg;
	__aligned_u64 size;
	__s64 result;
	__u32 priority;
	__u32 length;
};

#define SO_BYTES_FOLLOW 0x1 /* @size of them, padded to a multiple of 8 */
#define SO_WRITABLE	0x2
#define SO_FILE		0x4 /* not memory: descriptor @size is the file @addr */

/* From the client, memory that the call may use. From the server, a store to it. */
struct so_record {
	__aligned_u64 addr;
	__u32 size;
	__u32 flags;
};

enum so_turn {
	SO_CLIENTS_TURN,
	SO_SERVERS_TURN,
	SO_ASLEEP, /* still the server's, and the call has to wait */
};

#define SO_MAILBOX_SIZE (128 * 1024)
#define SO_RECORDS_SIZE (SO_MAILBOX_SIZE - 512)
#define SO_CHUNK_SIZE	(SO_RECORDS_SIZE - sizeof(struct so_record))

/**
 * struct so_mailbox - shared by a client's thread and the server's thread that serves it
 * @client_word: a robust futex that the client's thread holds for life, and the server sleeps on
 * @client_area: the rest of that mutex, and whatever else the client wants there
 * @server_word: the same, the other way round
 * @turn: enum so_turn; who may write @message and @records
 * @interrupted: the client wants the call to end as it would for a signal
 * @retired: the server has exited
 * @message: the latest
 * @reserved: zero
 * @records: that go with it
 *
 * Each side sleeps on the other's word, so the one futex brings both its news and its death.
 */
struct so_mailbox {
	__u32 client_word;
	__u32 client_area[63];
	__u32 server_word;
	__u32 turn;
	__u32 interrupted;
	__u32 retired;
	struct so_message message;
	__u32 reserved[46];
	char records[SO_RECORDS_SIZE];
};

_Static_assert(sizeof(struct so_mailbox) == SO_MAILBOX_SIZE, "the layout is released");

static inline __u64 so_record_size(__u32 size, __u32 flags)
{
	return sizeof(struct so_record) + (flags & SO_BYTES_FOLLOW ? (size + 7ULL) & ~7ULL : 0);
}

#endif /* SO_PROTOCOL_H */
