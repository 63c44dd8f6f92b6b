// SPDX-License-Identifier: GPL-2.0
/*
 * The thread that serves one of a client's threads, and is "current" for its calls. It sleeps on
 * the client's robust futex, so it is the first to hear of that thread's death.
 */
#include <linux/tracepoint.h>
#include <linux/workqueue.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "server.h"

#define STACK_SIZE	 SZ_256K
#define MESSAGE_SPIN_NS	 3000
#define MAX_HANDSHAKE_MS 999
/* Signal handlers nest no deeper. The rest have jumped out of their calls. */
#define MAX_KEPT 16

static DEFINE_HASHTABLE(clients, 12);
static pthread_attr_t thread_attr;

void clients_init(void)
{
	cpu_set_t cpus;

	pthread_attr_init(&thread_attr);
	pthread_attr_setstacksize(&thread_attr, STACK_SIZE);
	pthread_attr_setdetachstate(&thread_attr, PTHREAD_CREATE_DETACHED);
	if (sched_getaffinity(0, sizeof(cpus), &cpus) || CPU_COUNT(&cpus) > 1)
		mailbox_spin_ns = MESSAGE_SPIN_NS;
}

struct client *client_find(u64 ticket)
{
	struct client *client;

	hash_for_each_possible(clients, client, by_ticket, ticket) {
		if (client->ticket == ticket)
			break;
	}
	return client;
}

static void call_free(struct call *call)
{
	list_del(&call->kept);
	free(call->stores);
	free(call);
}

static void describe_caller(struct task_struct *task, const struct so_message *request)
{
	task->away = false;
	task->normal_prio = request->priority ? MAX_RT_PRIO - 1 - min(request->priority, 99U) :
						MAX_RT_PRIO;
}

/* A question that went unanswered looks like bad input to the module, which has changed nothing. */
static long unless_unanswered(const struct call *call, long ret)
{
	return call->displaced && (ret == -EFAULT || ret == -EBADF) ? -ERESTARTNOINTR : ret;
}

static void run(struct client *client, struct call *call)
{
	*call = (struct call){ client->message, .socket = -1, .ends = { -1, -1 },
			       .kept = LIST_HEAD_INIT(call->kept) };
	client->call = call;
	memory_accept_offers();
	describe_caller(&client->task, &call->request);
	processes_await_exits();
	task_set_in_call(current, true);
	/* It may have died meanwhile, and then others may have taken what it held. */
	call->result = fatal_signal_pending(current) ? -EINTR : call_run(&call->request);
	task_set_in_call(current, false);
	call->result = unless_unanswered(call, call->result);
	call->result = call->error ?: call->result;
	client->asleep_in = NULL;
	files_end_call();
	files_clear_polls();
	memory_forget_offers(call);
	if (list_empty(&descriptors))
		wake_main_thread();
}

/* Return: the length of as many whole stores as fit in a message. */
static u32 next_stores(const struct call *call)
{
	u32 length = 0;

	while (call->stores && call->applied + length < call->length) {
		const struct so_record *store = (void *)call->stores + call->applied + length;
		u64 size = so_record_size(store->size, store->flags);

		if (length + size > SO_RECORDS_SIZE)
			break;
		length += size;
	}
	return length;
}

/* Give the result, and get the next request. Return: false if the client has died. */
static bool reply(struct call *call)
{
	struct so_message message = { .flags = call->flags, .result = call->result };

	while (!call->displaced && !fatal_signal_pending(current)) {
		const char *stores = call->stores ? call->stores + call->applied : NULL;

		message.length = next_stores(call);
		/* A large result is not kept while the client is idle, so it ends with an empty part. */
		if (call->length <= SO_RECORDS_SIZE || !message.length) {
			message.op = SO_OP_DONE;
			return mailbox_exchange(&message, stores);
		}
		message.op = SO_OP_STORE;
		if (mailbox_ask(&message, stores))
			call->applied += message.length;
		if (call->applied == call->length) {
			free(call->stores);
			call->stores = NULL;
		}
	}
	return !fatal_signal_pending(current);
}

static struct call *take_kept(struct client *client, u64 serial)
{
	struct call *call;

	list_for_each_entry(call, &client->kept, kept) {
		if (call->request.serial == serial) {
			list_del_init(&call->kept);
			call->displaced = false;
			return call;
		}
	}
	return NULL;
}

static void keep(struct client *client, struct call *call)
{
	unsigned int count = 0;

	list_add_tail(&call->kept, &client->kept);
	list_for_each_entry(call, &client->kept, kept)
		count++;
	if (count > MAX_KEPT)
		call_free(list_first_entry(&client->kept, struct call, kept));
}

static bool refuse(int err)
{
	const struct so_message message = { .op = SO_OP_DONE, .result = err };

	return mailbox_exchange(&message, NULL);
}

/* Serve the request that has been received, and receive the next. Return: as reply(). */
static bool serve(struct client *client)
{
	bool collects = client->message.op == SO_OP_COLLECT, alive;
	struct call *call = collects ? take_kept(client, client->message.serial) :
				       malloc(sizeof(*call));

	if (!call)
		return refuse(-ENOMEM);
	client->call = call;
	if (!collects)
		run(client, call);
	alive = reply(call);
	client->call = NULL;
	if (alive && (client->message.flags & SO_DISPLACES))
		keep(client, call);
	else
		call_free(call);
	return alive;
}

/* A robust list of the server's own making, since glibc's would have pointers in the mailbox. */
static void hold_for_life(u32 *word)
{
	static __thread struct robust_list_head head;
	static __thread struct robust_list entry;

	entry.next = &head.list;
	head.list.next = word ? &entry : &head.list;
	head.futex_offset = (uintptr_t)word - (uintptr_t)&entry;
	if (word)
		WRITE_ONCE(*word, gettid());
	syscall(SYS_set_robust_list, &head, sizeof(head));
}

/*
 * Without the big lock. The client closes the socket once it has locked its mutex, and closed the
 * mailbox's descriptor. Return: false if the socket has stayed open, and so a fork has copied it.
 */
static bool shake_hands(struct client *client)
{
	const struct so_welcome welcome = { client->ticket, ktime_get(),
					    client->box == process_of(client)->witness };
	bool closed = so_send(client->handshake, &welcome, sizeof(welcome), &client->mailbox_fd, 1,
			      MSG_DONTWAIT) < 0;

	close(client->mailbox_fd);
	for (int ms = 1, late = false; !closed && !late; ms = min(2 * ms, MAX_HANDSHAKE_MS)) {
		late = READ_ONCE(client->box->turn) || fatal_signal_pending(current);
		closed = so_hung_up(client->handshake, late ? 0 : ms);
	}
	close(client->handshake);
	return closed;
}

/* Takes the big lock. Return: true once the first request has been received. */
static bool hear_hello(struct client *client, bool closed)
{
	struct so_message done = { .op = SO_OP_DONE };

	if (!READ_ONCE(client->box->client_word)) {
		big_lock();
		return false;
	}
	if (!mailbox_receive())
		return false;
	client->task.clock_offset = (ktime_t)client->message.arg;
	if (client->box != process_of(client)->witness)
		return mailbox_exchange(&done, NULL);
	if (closed) {
		process_confirm(process_of(client));
		return mailbox_exchange(&done, NULL);
	}
	done.result = -EAGAIN;
	client->box->message = done;
	smp_store_release(&client->box->turn, SO_CLIENTS_TURN); /* after the message */
	return false;
}

static void finish(struct client *client)
{
	void (*probe)(void *data, struct task_struct *task) = task_exit_point.probe;
	struct call *call, *next;

	task_forget_mailbox(current);
	probe(NULL, current);
	hash_del(&client->by_ticket);
	close_and_forget(&client->socket);
	list_for_each_entry_safe(call, next, &client->kept, kept)
		call_free(call);
	if (xchg(&client->box->server_word, FUTEX_OWNER_DIED) & FUTEX_WAITERS)
		syscall(SYS_futex, &client->box->server_word, FUTEX_WAKE, 1);
	hold_for_life(NULL);
	/* The sleepers that the probe has alerted come before the clearing up. */
	big_unlock();
	big_lock();
	process_leave(client);
	current = &init_task;
	put_task_struct(&client->task);
}

static void *client_main(void *arg)
{
	struct client *client = arg;

	current = &client->task;
	hold_for_life(&client->box->server_word);
	for (bool alive = hear_hello(client, shake_hands(client)); alive;)
		alive = serve(client);
	finish(client);
	big_unlock();
	return NULL;
}

/* Return: true if a thread has taken over the mailbox and the two descriptors. */
bool client_start(struct process *process, struct so_mailbox *box, int mailbox_fd, int handshake,
		  pid_t tid)
{
	struct client *client = malloc(sizeof(*client));
	pthread_t thread;

	if (!client)
		return false;
	*client = (struct client){ .box = box,
				   .ticket = random_id(),
				   .handshake = handshake,
				   .mailbox_fd = mailbox_fd,
				   .socket = -1,
				   .kept = LIST_HEAD_INIT(client->kept) };
	task_init(&client->task, &process->pid);
	client->task.pid = tid;
	client->task.life = (struct task_flags *)&box->client_word;
	task_set_in_call(&client->task, false);
	client->task.bell = &box->client_word;
	client->task.interrupted = &box->interrupted;
	if (pthread_create(&thread, &thread_attr, client_main, client)) {
		put_task_struct(&client->task);
		return false;
	}
	hash_add(clients, &client->by_ticket, client->ticket);
	list_add(&client->node, &process->clients);
	return true;
}
