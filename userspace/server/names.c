// SPDX-License-Identifier: GPL-2.0
/*
 * The names that the clients of a killed server still have. One of those may be inside a lock,
 * so a new lock of that name would have a second owner.
 *
 * A descriptor's socket is bound to an address that has a hash of the name. The address outlasts
 * the server, and the kernel will say whether the socket is still open anywhere. There are two
 * lists of such addresses. The server's directory has those of every network namespace, but may
 * have been emptied or may not exist. The kernel's own list has those of this namespace.
 */
#include <dirent.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <linux/unix_diag.h>
#include <unistd.h>

#include "server.h"

/* The socket is known by its @inode if that is not 0, and otherwise by its @path. */
struct orphan {
	struct hlist_node by_name;
	u64 name;
	u32 inode;
	u32 cookie[2];
	char path[SO_LABEL_SIZE];
};

static DEFINE_HASHTABLE(orphans, 12);
static u64 seed;

/* FNV-1a. A collision only refuses a name for longer than it need be. */
static u64 hash_text(u64 hash, const char *text)
{
	while (*text)
		hash = (hash ^ (u8)*text++) * 0x100000001b3ULL;
	return hash;
}

u64 name_hash(const char *name)
{
	return hash_text(seed, name) | 1;
}

/* About one socket, or with NULL about all. Return: where the answer is to be read, or -1. */
static int ask_kernel(const struct orphan *orphan)
{
	struct {
		struct nlmsghdr header;
		struct unix_diag_req body;
	} request = {
		{ sizeof(request), SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST | (orphan ? 0 : NLM_F_DUMP) },
		{ AF_UNIX, .udiag_states = ~0U, .udiag_show = UDIAG_SHOW_NAME | UDIAG_SHOW_UID },
	};
	int sock = socket(AF_NETLINK, SOCK_DGRAM, NETLINK_SOCK_DIAG);

	if (orphan) {
		request.body.udiag_ino = orphan->inode;
		memcpy(request.body.udiag_cookie, orphan->cookie, sizeof(orphan->cookie));
	}
	if (sock >= 0 && send(sock, &request, sizeof(request), 0) < 0)
		close_and_forget(&sock);
	return sock;
}

static bool is_listed(const struct orphan *orphan)
{
	int sock = ask_kernel(orphan);
	struct nlmsghdr answer = {};

	if (sock >= 0 && recv(sock, &answer, sizeof(answer), 0) < 0)
		answer.nlmsg_type = 0;
	close_and_forget(&sock);
	return answer.nlmsg_type != NLMSG_ERROR;
}

/* A connection of the wrong type fails differently if the socket is closed. Then the path goes. */
static bool is_bound(const char *path)
{
	int sock = socket(AF_UNIX, SOCK_DGRAM, 0);
	struct sockaddr_un addr;
	bool closed = sock >= 0 && connect(sock, &addr, so_address(&addr, path, false)) &&
		      (errno == ECONNREFUSED || errno == ENOENT);

	close_and_forget(&sock);
	if (closed)
		unlink(path);
	return !closed;
}

/* Return: NULL unless the address is that of a named object's descriptor. */
static struct orphan *remember(const char *address)
{
	struct orphan *orphan;
	struct so_label label;

	if (!so_label_parse(address, &label) || !label.name)
		return NULL;
	orphan = malloc(sizeof(*orphan));
	if (!orphan)
		abort();
	*orphan = (struct orphan){ .name = label.name };
	strscpy(orphan->path, address, sizeof(orphan->path));
	hash_add(orphans, &orphan->by_name, label.name);
	return orphan;
}

static void read_directory(void)
{
	DIR *directory = opendir(".");
	struct so_label label;

	if (!directory)
		return;
	for (struct dirent *entry; (entry = readdir(directory));) {
		if (so_label_parse(entry->d_name, &label) && is_bound(entry->d_name))
			remember(entry->d_name);
	}
	closedir(directory);
}

/* Another user could bind any address, but the sockets that a server has made are its user's. */
static void consider(const struct nlmsghdr *header)
{
	const struct unix_diag_msg *sock = NLMSG_DATA(header);
	char address[SO_LABEL_SIZE + 2] = {};
	struct orphan *orphan;
	u32 uid = -1;

	for (size_t at = NLMSG_SPACE(sizeof(*sock)); at < header->nlmsg_len;) {
		const struct nlattr *field = (const void *)header + at;
		size_t size = field->nla_len - sizeof(*field);

		if (field->nla_type == UNIX_DIAG_NAME)
			memcpy(address, field + 1, min(size, sizeof(address) - 1));
		else if (field->nla_type == UNIX_DIAG_UID)
			memcpy(&uid, field + 1, sizeof(uid));
		at += NLA_ALIGN(field->nla_len);
	}
	orphan = uid == current_euid() ? remember(address + !*address) : NULL;
	if (orphan) {
		orphan->inode = sock->udiag_ino;
		memcpy(orphan->cookie, sock->udiag_cookie, sizeof(orphan->cookie));
	}
}

static void read_kernels_list(void)
{
	static struct nlmsghdr buffer[2048];
	int sock = ask_kernel(NULL);
	bool more = sock >= 0;

	while (more) {
		ssize_t left = recv(sock, buffer, sizeof(buffer), 0);

		more = left > 0;
		for (struct nlmsghdr *header = buffer; more && NLMSG_OK(header, left);
		     header = NLMSG_NEXT(header, left)) {
			more = header->nlmsg_type == SOCK_DIAG_BY_FAMILY;
			if (more)
				consider(header);
		}
	}
	close_and_forget(&sock);
}

/* The user's other servers have names of their own. */
void names_init(const struct so_place *place, bool has_directory)
{
	char *directory = place->abstract ? NULL : getcwd(NULL, 0);

	seed = hash_text(0xcbf29ce484222325ULL, directory ?: place->directory);
	free(directory);
	if (has_directory)
		read_directory();
	read_kernels_list();
}

bool name_is_orphaned(const char *name)
{
	u64 hash = name_hash(name);
	struct orphan *orphan;

	for (;;) {
		hash_for_each_possible(orphans, orphan, by_name, hash) {
			if (orphan->name == hash)
				break;
		}
		if (!orphan || (orphan->inode ? is_listed(orphan) : is_bound(orphan->path)))
			return orphan;
		hash_del(&orphan->by_name);
		free(orphan);
	}
}
