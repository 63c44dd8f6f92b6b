// SPDX-License-Identifier: GPL-2.0
/*
 * A client's process, and hearing of its end.
 *
 * A socket would outlive it in a forked child, a pidfd says nothing of exec, and a robust futex
 * misses an exec by any thread but the first. But all of those end its address space. So a process
 * keeps a mapping that no child gets, of a file that was opened for it alone: its witness.
 *
 * The kernel releases that file before waitpid() or exec returns. inotify announces the release,
 * and an flock() on the file confirms it. A user may have run out of inotify instances, and then
 * the server just tries the lock, before each request and on a timer.
 */
#include <linux/tracepoint.h>
#include <linux/workqueue.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "server.h"

/* The lock goes a moment after inotify has spoken, so the first looks come sooner. */
#define EARLY_LOOKS   8
#define EARLY_LOOK_MS 1
#define LOOK_MS	      20
/* A thread of the server's can be kept from waking by garbage in its mailbox. */
#define EXITS_NS (200 * NSEC_PER_MSEC)

static DEFINE_HASHTABLE(by_secret, 12);
static DEFINE_HASHTABLE(by_watch, 12);
static LIST_HEAD(processes);
static LIST_HEAD(unwatched);
static LIST_HEAD(exiting);
static LIST_HEAD(await_exits);
static u64 own_pid_ns;

static void release_witness(struct process *process)
{
	if (!process->pid.leader && !process->nr_clients)
		munmap(process->witness, SO_MAILBOX_SIZE);
}

static void end_threads(struct process *process)
{
	struct client *client, *next;

	list_for_each_entry_safe(client, next, &process->clients, node) {
		task_mark_exited(&client->task);
		/* Whatever garbage the client has left in the word. */
		WRITE_ONCE(client->box->client_word, FUTEX_OWNER_DIED);
		syscall(SYS_futex, &client->box->client_word, FUTEX_WAKE, 1);
		list_move(&client->node, &exiting);
	}
}

/* To the module this is an exec by a thread that it does not know, which ends the holders. */
static void process_end(struct process *process)
{
	void (*probe)(void *data, struct task_struct *task, pid_t pid, struct linux_binprm *binprm);
	struct task_struct *leader = process->pid.leader, *caller = current;

	end_threads(process);
	current = leader;
	probe = task_exec_point.probe;
	probe(NULL, leader, 0, NULL);
	current = caller;
	process->pid.leader = NULL;
	descriptors_revoke(process);
	if (process->by_secret.link)
		hash_del(&process->by_secret);
	if (process->watch >= 0)
		hash_del(&process->by_watch);
	list_del(&process->node);
	list_del(&process->unwatched);
	close(process->memfd);
	release_witness(process);
	put_task_struct(leader);
}

static void stop_watching(struct process *process)
{
	list_move(&process->unwatched, &unwatched);
	wake_main_thread();
}

static bool has_ended(struct process *process)
{
	return !flock(process->memfd, LOCK_EX | LOCK_NB);
}

void processes_look(void)
{
	bool before = forbid_resched(true);
	struct process *process, *next;

	list_for_each_entry_safe(process, next, &unwatched, unwatched) {
		if (has_ended(process))
			process_end(process);
	}
	forbid_resched(before);
}

/* Return: milliseconds, or -1 for never. */
int processes_next_look(void)
{
	struct process *newest = list_first_entry_or_null(&unwatched, struct process, unwatched);

	if (!newest)
		return -1;
	return newest->looks++ < EARLY_LOOKS ? EARLY_LOOK_MS : LOOK_MS;
}

static void witness_closed(int watch)
{
	struct process *process;

	hash_for_each_possible(by_watch, process, by_watch, watch) {
		if (process->watch == watch)
			break;
	}
	if (process && has_ended(process))
		process_end(process);
	else if (process)
		stop_watching(process);
}

static void events_lost(void)
{
	struct process *process, *next;

	list_for_each_entry_safe(process, next, &processes, node)
		witness_closed(process->watch);
}

/* A watch of a file gives events with no name, and ends when the file does. */
static void inotify_ready(struct source *source, u32 unused)
{
	struct inotify_event events[64];
	ssize_t length;

	while ((length = read(source->fd, events, sizeof(events))) > 0) {
		for (size_t i = 0; i < length / sizeof(*events); i++) {
			if (events[i].mask & IN_Q_OVERFLOW)
				events_lost();
			else
				witness_closed(events[i].wd);
		}
	}
}

static struct source inotify = { .ready = inotify_ready };

int processes_init(void)
{
	own_pid_ns = so_namespace("/proc/self/ns/pid");
	inotify.fd = inotify_init1(IN_NONBLOCK);
	return inotify.fd < 0 ? 0 : events_watch(&inotify);
}

static void identify(struct process *process, const struct so_note *note, int handshake)
{
	struct ucred peer = {};
	socklen_t size = sizeof(peer);

	getsockopt(handshake, SOL_SOCKET, SO_PEERCRED, &peer, &size);
	process->pid.nr = note->pid;
	process->pid.server_nr = peer.pid;
	if (note->pid_ns)
		process->pid.ns = note->pid_ns == own_pid_ns ? 0 : note->pid_ns;
	else /* It has no /proc. */
		process->pid.ns = peer.pid == note->pid ? 0 : random_id();
}

/* Return: a second open file of @memfd's, for the client, which has the lock; or -1. */
static int open_witness(int memfd, int *watch)
{
	char path[32];
	int fd;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", memfd);
	fd = open(path, O_RDWR);
	if (fd >= 0 && flock(fd, LOCK_SH | LOCK_NB)) {
		close(fd);
		return -1;
	}
	*watch = inotify_add_watch(inotify.fd, path, IN_CLOSE_WRITE);
	return fd;
}

/* On success it takes over @box and *@fd, which is replaced by what the client is to get. */
static struct process *process_new(const struct so_note *note, int handshake,
				   struct so_mailbox *box, int *fd)
{
	struct task_struct *leader = malloc(sizeof(*leader));
	struct process *process = malloc(sizeof(*process));
	int watch, witness = leader && process ? open_witness(*fd, &watch) : -1;

	if (witness < 0) {
		free(leader);
		free(process);
		return NULL;
	}
	*process = (struct process){
		.pid = { .count = { 1 }, .signal.live = ATOMIC_INIT(1), .leader = leader },
		.secret = note->key,
		.unwatched = LIST_HEAD_INIT(process->unwatched),
		.watch = watch,
		.memfd = *fd,
		.witness = box,
		.clients = LIST_HEAD_INIT(process->clients),
		.grants = LIST_HEAD_INIT(process->grants),
	};
	identify(process, note, handshake);
	task_init(leader, &process->pid);
	process->pid.count.count--; /* the leader's is the process's own */
	list_add(&process->node, &processes);
	if (watch < 0)
		stop_watching(process);
	else
		hash_add(by_watch, &process->by_watch, watch);
	*fd = witness;
	return process;
}

/* Its witness is sound, so further threads may join it. */
void process_confirm(struct process *process)
{
	if (process->pid.leader)
		hash_add(by_secret, &process->by_secret, process->secret);
}

static struct process *process_find(u64 secret)
{
	struct process *process;

	hash_for_each_possible(by_secret, process, by_secret, secret) {
		if (process->secret == secret)
			break;
	}
	return process;
}

/* Takes over @handshake. If this fails, the client finds that closed. */
void process_join(const struct so_note *note, int handshake)
{
	struct process *process = process_find(note->key);
	int fd = memfd_sealed("syncobj-mailbox", SO_MAILBOX_SIZE);
	struct so_mailbox *box = mmap(NULL, sizeof(*box), PROT_READ | PROT_WRITE, MAP_SHARED, fd,
				      0);

	if (box != MAP_FAILED && !process)
		process = process_new(note, handshake, box, &fd);
	if (box != MAP_FAILED && process && client_start(process, box, fd, handshake, note->tid)) {
		process->nr_clients++;
		return;
	}
	if (box != MAP_FAILED && !(process && process->witness == box))
		munmap(box, sizeof(*box));
	if (fd >= 0)
		close(fd);
	close(handshake);
}

void process_leave(struct client *client)
{
	struct process *process = process_of(client);

	list_del(&client->node);
	if (list_empty(&exiting))
		wake_up_all(&await_exits);
	if (client->box != process->witness)
		munmap(client->box, SO_MAILBOX_SIZE);
	process->nr_clients--;
	release_witness(process);
}

/*
 * Before a request. Whoever has seen a process end must not find an object that only its calls
 * keep open, or its threads' claims still out.
 */
void processes_await_exits(void)
{
	DECLARE_WAITQUEUE(entry, current);
	ktime_t deadline;

	processes_look();
	if (list_empty(&exiting))
		return;
	deadline = ktime_get() + EXITS_NS;
	add_wait_queue(&await_exits, &entry);
	while (prepare_to_sleep(), !list_empty(&exiting) && !fatal_signal_pending(current)) {
		if (ktime_get() < deadline)
			schedule_until(deadline, CLOCK_MONOTONIC);
		else
			list_del_init(exiting.next);
	}
	remove_wait_queue(&await_exits, &entry);
}

/* The server is exiting, so clients may unmap their witnesses. */
void processes_retire(void)
{
	struct process *process;

	list_for_each_entry(process, &processes, node)
		WRITE_ONCE(process->witness->retired, 1);
}
