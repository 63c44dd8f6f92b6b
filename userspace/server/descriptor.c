// SPDX-License-Identifier: GPL-2.0
/*
 * An open file is a pair of sockets. Clients pass their end around as they would any descriptor,
 * and the server's end hangs up when the last copy of that is closed.
 *
 * The client's end is readable while it has a byte in it. The server can add a byte, but needs
 * that end to take one out, so it borrows the end during the next call that is made on it.
 */
#include <linux/workqueue.h>
#include <unistd.h>

#include "dev/dev.h"
#include "server.h"
#include "wait/report.h"

/* An edge-triggered poller needs a byte for each change, and a socket has room for about 270. */
#define MAX_SHOWN   64
#define MAX_DRAINED 1024

struct grant {
	struct hlist_node by_pair;
	struct list_head in_descriptor;
	struct list_head in_process;
	struct descriptor *descriptor;
	struct process *process;
};

LIST_HEAD(descriptors);
static u64 server_id;
static bool paths_work;
static void (*notes_arrived)(struct descriptor *descriptor);
static DEFINE_HASHTABLE(grants, 16);

void descriptors_init(void (*read_notes)(struct descriptor *descriptor), bool has_directory)
{
	server_id = random_id();
	notes_arrived = read_notes;
	paths_work = has_directory;
}

struct file *anon_inode_getfile(const char *name, const struct file_operations *f_op, void *data,
				int flags)
{
	static struct address_space no_pages;
	struct file *file = malloc(sizeof(*file));

	if (!file)
		return ERR_PTR(-ENOMEM);
	*file = (struct file){ { 1 }, flags & O_RDWR ? FMODE_WRITE : 0, f_op, &no_pages, data };
	return file;
}

void fput(struct file *file)
{
	struct so_object *obj = so_is_object_file(file) ? so_file_object(file) : NULL;

	if (!refcount_dec_and_test(&file->count))
		return;
	if (obj && obj->persistent && obj->handles == 1 && so_file_base(file) == file)
		pages_unused(obj);
	if (file->f_op->release)
		file->f_op->release(NULL, file);
	free(file);
}

/* Return: NULL unless the process has shown that it has the file. */
struct descriptor *descriptor_find(u64 id, struct process *process)
{
	struct grant *grant;

	hash_for_each_possible(grants, grant, by_pair, id ^ (uintptr_t)process) {
		if (grant->process == process && grant->descriptor->label.file == id)
			return grant->descriptor;
	}
	return NULL;
}

int descriptor_grant(struct descriptor *descriptor, struct process *process)
{
	struct grant *grant;

	if (!process->pid.leader || descriptor_find(descriptor->label.file, process))
		return 0;
	grant = malloc(sizeof(*grant));
	if (!grant)
		return -ENOMEM;
	grant->descriptor = descriptor;
	grant->process = process;
	hash_add(grants, &grant->by_pair, descriptor->label.file ^ (uintptr_t)process);
	list_add(&grant->in_descriptor, &descriptor->grants);
	list_add(&grant->in_process, &process->grants);
	return 0;
}

static void end_grant(struct grant *grant)
{
	hash_del(&grant->by_pair);
	list_del(&grant->in_descriptor);
	list_del(&grant->in_process);
	free(grant);
}

void descriptors_revoke(struct process *process)
{
	struct grant *grant, *next;

	list_for_each_entry_safe(grant, next, &process->grants, in_process)
		end_grant(grant);
}

static bool is_ready(struct descriptor *descriptor)
{
	struct file *file = descriptor->file;

	return file->f_op->poll(file, &descriptor->poll) & (EPOLLIN | EPOLLHUP | EPOLLERR);
}

/* News that comes of the poll itself is passed on unchecked, or a peer could keep this looping. */
static void update(struct rcu_head *head)
{
	struct descriptor *descriptor = container_of(head, struct descriptor, update);
	bool ready;

	if (!descriptor->file) {
		free(descriptor);
		return;
	}
	descriptor->was_woken = false;
	ready = is_ready(descriptor) || descriptor->was_woken;
	descriptor->has_news = false;
	if (ready && so_send(descriptor->source.fd, "", 1, NULL, 0, MSG_DONTWAIT) > 0)
		descriptor->shown++;
}

static void update_later(struct descriptor *descriptor)
{
	if (!descriptor->has_news)
		call_rcu(&descriptor->update, update);
	descriptor->has_news = true;
	descriptor->was_woken = true;
}

static int woken(wait_queue_entry_t *entry, unsigned int mode, int flags, void *events)
{
	if (!events || ((uintptr_t)events & (EPOLLIN | EPOLLHUP)))
		update_later(container_of(entry, struct descriptor, poll.entry));
	return 0;
}

/* From now on the server polls the file, as epoll would. */
void descriptor_show_readiness(struct descriptor *descriptor)
{
	if (!descriptor->file->f_op->poll || descriptor->poll.entry.func)
		return;
	init_waitqueue_func_entry(&descriptor->poll.entry, woken);
	update_later(descriptor);
}

/* The descriptor of a wait is closed once it has been ready. */
bool descriptor_is_stale(struct descriptor *descriptor)
{
	return descriptor->shown && so_is_object_file(descriptor->file) &&
	       (descriptor->shown > MAX_SHOWN || !is_ready(descriptor));
}

void descriptor_drain(struct descriptor *descriptor, int clients_end)
{
	char byte;

	if (!descriptor->shown)
		return;
	for (int i = 0; i < MAX_DRAINED && recv(clients_end, &byte, 1, MSG_DONTWAIT) > 0; i++)
		;
	descriptor->shown = 0;
	update_later(descriptor);
}

static char *format_label(char text[SO_LABEL_SIZE], const struct so_label *label)
{
	snprintf(text, SO_LABEL_SIZE, SO_LABEL_PREFIX ".%016llx.%016llx.%016llx", label->server,
		 label->file, label->name);
	return text;
}

static void remove_path(struct descriptor *descriptor)
{
	char text[SO_LABEL_SIZE];

	if (descriptor->has_path)
		unlink(format_label(text, &descriptor->label));
}

/* A call that its thread has jumped out of would keep the file. A report finds who is away. */
static void end_abandoned_calls(struct file *file)
{
	struct syncobj_state state = {};
	struct so_report report = { .state = &state };

	if (so_is_object_file(file) && refcount_read(&file->count) > 1)
		so_report(so_file_object(file), &report);
}

static void hung_up(struct descriptor *descriptor)
{
	struct file *file = descriptor->file;
	struct grant *grant, *next;

	list_for_each_entry_safe(grant, next, &descriptor->grants, in_descriptor)
		end_grant(grant);
	if (descriptor->poll.queue)
		remove_wait_queue(descriptor->poll.queue, &descriptor->poll.entry);
	events_close(&descriptor->source);
	remove_path(descriptor);
	descriptor->file = NULL;
	list_del(&descriptor->node);
	update_later(descriptor);
	end_abandoned_calls(file);
	fput(file);
	if (list_empty(&descriptors))
		wake_main_thread();
}

static void socket_ready(struct source *source, u32 events)
{
	struct descriptor *descriptor = container_of(source, struct descriptor, source);

	notes_arrived(descriptor);
	if (events & (EPOLLHUP | EPOLLRDHUP))
		hung_up(descriptor);
}

static bool bind_label(int sock, const struct so_label *label, bool abstract)
{
	char text[SO_LABEL_SIZE];
	struct sockaddr_un addr;

	return !bind(sock, &addr, so_address(&addr, format_label(text, label), abstract));
}

/* A path is seen from every network namespace, which matters only for a name; see names.c. */
static bool give_label(struct descriptor *descriptor, int clients_end)
{
	struct file *file = descriptor->file;
	const char *name = so_is_object_file(file) ? so_file_object(file)->name : "";

	descriptor->label = (struct so_label){ server_id, random_id(),
					       *name ? name_hash(name) : 0 };
	descriptor->has_path = *name && paths_work &&
			       bind_label(clients_end, &descriptor->label, false);
	return descriptor->has_path || bind_label(clients_end, &descriptor->label, true);
}

/**
 * descriptor_add() - make a pair of sockets stand for a file
 * @file: its reference is taken over, even on failure
 * @clients_end: stays the caller's to close
 * @own_end: is taken over, like @file
 * @process: has the client's end; or NULL if that is not known
 *
 * Return: 0 or -ENOMEM.
 */
int descriptor_add(struct file *file, int clients_end, int own_end, struct process *process)
{
	struct descriptor *descriptor = malloc(sizeof(*descriptor));

	if (!descriptor) {
		close(own_end);
		fput(file);
		return -ENOMEM;
	}
	*descriptor = (struct descriptor){ { own_end, socket_ready },
					   file,
					   .grants = LIST_HEAD_INIT(descriptor->grants) };
	list_add(&descriptor->node, &descriptors);
	if (!give_label(descriptor, clients_end) || events_watch(&descriptor->source) ||
	    (process && descriptor_grant(descriptor, process))) {
		hung_up(descriptor);
		return -ENOMEM;
	}
	if (!so_is_object_file(file))
		descriptor_show_readiness(descriptor);
	return 0;
}
