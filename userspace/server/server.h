/* SPDX-License-Identifier: GPL-2.0 */
/*
 * syncobjd: the module's own source, compiled for a process. shim/ stands in for the kernel.
 *
 *	main.c		options, leaving the starter behind, and the main thread
 *	listen.c	becoming the one server of a place, and greeting
 *	notes.c		what arrives on a descriptor's socket
 *	process.c	a client's process, and hearing of its end
 *	client.c	the thread that serves one of a client's threads
 *	call.c		what each request does
 *	files.c		the caller's descriptors, as the module looks them up and makes them
 *	memory.c	the caller's memory; in place of module/kinds/queue/copy.c too
 *	body.c		in place of module/kinds/queue/body.c
 *	mailbox.c	messages to and from the caller
 *	descriptor.c	the sockets that stand for open files
 *	create.c	what the server refuses to create; names.c remembers a killed server's names
 *	block.c		in place of module/wait/block.c, as boost.c is of boost.c and policy.c
 *	pages.c		memfds; in place of module/object/area.c too
 *	events.c	epoll
 *
 * Unless a function says otherwise, its caller holds the big lock (shim/sched.c), which guards
 * everything. Nothing that a client sends or maps is trusted, and the server never waits for a
 * client while it holds that lock.
 */
#ifndef SO_SERVER_H
#define SO_SERVER_H

#include <linux/fs.h>
#include <linux/random.h>
#include <linux/slab.h>
#include <linux/syncobj.h>

#include "remote/place.h"
#include "remote/wire.h"

struct so_object;
struct so_wait;

/* A descriptor of the server's own that epoll watches. */
struct source {
	int fd;
	void (*ready)(struct source *source, u32 events);
};

/**
 * struct descriptor - an open file, and the socket whose other end clients have
 * @source: the server's end
 * @file: with a reference; NULL once the other end is closed
 * @node: in the list of open descriptors
 * @label: the other end's address
 * @has_path: that is a file in the server's directory
 * @grants: the processes that have shown that they have it
 * @poll: its entry in the file's wait queue, once clients may be polling
 * @shown: bytes that have been sent to say that it is ready, and not drained
 * @has_news: @update is queued
 * @was_woken: since @update last began
 * @update: looks at the file again once the present visit is over
 */
struct descriptor {
	struct source source;
	struct file *file;
	struct list_head node;
	struct so_label label;
	bool has_path;
	struct list_head grants;
	poll_table poll;
	unsigned int shown;
	bool has_news;
	bool was_woken;
	struct rcu_head update;
};

/**
 * struct process - a client's process, until it exits or calls exec
 * @pid: for the module, and the count of references
 * @secret: what its threads join with
 * @by_secret: in the table, once its first thread has said hello
 * @by_watch: in another, if @watch is not negative
 * @node: among all that have not ended
 * @unwatched: among those whose end inotify will not report, or empty
 * @looks: how often it has been looked at since
 * @watch: of the file that it keeps mapped
 * @memfd: that file
 * @witness: the server's mapping of it, which lasts as long as the process or its threads
 * @clients: its threads, until it ends
 * @nr_clients: those that have not finished
 * @grants: the files that it has shown
 */
struct process {
	struct pid pid;
	u64 secret;
	struct hlist_node by_secret;
	struct hlist_node by_watch;
	struct list_head node;
	struct list_head unwatched;
	unsigned int looks;
	int watch;
	int memfd;
	struct so_mailbox *witness;
	struct list_head clients;
	unsigned long nr_clients;
	struct list_head grants;
};

/**
 * struct call - one request, until its result has been collected
 * @request: a copy
 * @result: once it has ended
 * @flags: of SO_OP_DONE
 * @socket: where the descriptor that it makes is to go, or -1
 * @ends: of that descriptor, the client's and then the server's; or -1
 * @offers: records of memory and files, the latest first
 * @stores: records, for the client to apply
 * @length: of those
 * @capacity: of the allocation
 * @applied: how much of them the client has had
 * @error: if not 0, a failure that the module could not be told of
 * @displaced: the mailbox holds a later request, so the client answers nothing for this one
 * @kept: in its client's list, while it waits to be collected
 */
struct call {
	struct so_message request;
	long result;
	u32 flags;
	int socket;
	int ends[2];
	struct offer *offers;
	char *stores;
	size_t length;
	size_t capacity;
	size_t applied;
	int error;
	bool displaced;
	struct list_head kept;
};

/**
 * struct client - one of a client's threads
 * @task: for the module, and the count of references
 * @box: its mailbox
 * @message: a copy of its latest
 * @ticket: names it in notes
 * @by_ticket: in the table
 * @node: in its process, or once that has ended, among those that requests wait for
 * @handshake: the socket for its welcome
 * @mailbox_fd: what goes with that
 * @socket: from its latest SO_NOTE_SOCKET, or -1
 * @socket_serial: the call that @socket is for
 * @call: in progress, or NULL
 * @kept: calls that were displaced, the oldest first
 * @asleep_in: the wait that it has slept in since it last spoke, or NULL
 * @seen_at: the turn of the big lock in which it was last found asleep
 */
struct client {
	struct task_struct task;
	struct so_mailbox *box;
	struct so_message message;
	u64 ticket;
	struct hlist_node by_ticket;
	struct list_head node;
	int handshake;
	int mailbox_fd;
	int socket;
	u64 socket_serial;
	struct call *call;
	struct list_head kept;
	const struct so_wait *asleep_in;
	u64 seen_at;
};

#define to_client(task_ptr) container_of(task_ptr, struct client, task)
#define process_of(client)  container_of((client)->task.tgid, struct process, pid)
#define this_client()	    to_client(current)
#define this_call()	    (this_client()->call)

/* listen.c */
int listen_at(const struct so_place *place, bool wait_for_turn);
void listen_open_log(void);
int listen_begin(void);
void listen_end(void);
bool server_is_in_use(void);

/* notes.c */
void notes_read(struct descriptor *descriptor);

/* process.c */
int processes_init(void);
void process_join(const struct so_note *note, int handshake);
void process_confirm(struct process *process);
void process_leave(struct client *client);
void processes_await_exits(void);
void processes_look(void);
int processes_next_look(void);
void processes_retire(void);

/* client.c */
void clients_init(void);
bool client_start(struct process *process, struct so_mailbox *box, int mailbox_fd, int handshake,
		  pid_t tid);
struct client *client_find(u64 ticket);

/* call.c */
int calls_init(void);
long call_run(const struct so_message *request);

/* files.c */
struct descriptor *files_find(int fd);
int files_get_socket(void);
int files_lend(int fd);
int files_pass(int fd);
void files_clear_polls(void);
void files_end_call(void);
void close_and_forget(int *fd);

/* memory.c */
void memory_accept_offers(void);
bool memory_next_file(const struct offer **cursor, int *fd, u64 *id);
void memory_forget_offers(struct call *call);

/* mailbox.c */
extern long mailbox_spin_ns;
bool mailbox_receive(void);
bool mailbox_exchange(const struct so_message *message, const void *records);
bool mailbox_ask(const struct so_message *question, const void *records);

/* descriptor.c */
extern struct list_head descriptors;
void descriptors_init(void (*read_notes)(struct descriptor *descriptor), bool has_directory);
int descriptor_add(struct file *file, int clients_end, int own_end, struct process *process);
int descriptor_grant(struct descriptor *descriptor, struct process *process);
struct descriptor *descriptor_find(u64 id, struct process *process);
void descriptors_revoke(struct process *process);
void descriptor_show_readiness(struct descriptor *descriptor);
bool descriptor_is_stale(struct descriptor *descriptor);
void descriptor_drain(struct descriptor *descriptor, int clients_end);

/* names.c */
void names_init(const struct so_place *place, bool has_directory);
u64 name_hash(const char *name);
bool name_is_orphaned(const char *name);

/* pages.c */
void pages_init(void);
int memfd_sealed(const char *name, size_t size);
bool descriptors_are_short(int fd);
bool bodies_have_room(int fd);
int pages_memfd(struct so_object *obj, u64 offset);
void pages_unused(struct so_object *obj);

/* events.c */
int events_init(void);
int events_watch(struct source *source);
void events_close(struct source *source);
void events_settle(void);
void events_wait(int timeout_ms);

static inline u64 random_id(void)
{
	u64 id;

	get_random_bytes(&id, sizeof(id));
	return id | 1;
}

#endif /* SO_SERVER_H */
