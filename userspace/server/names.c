// SPDX-License-Identifier: GPL-2.0
/*
 * The names that the clients of a killed server still have. One of those may be inside a lock,
 * so a new lock of that name would have a second owner.
 *
 * A descriptor's socket is bound to an address that has a hash of the name. The address outlasts
 * the server, and the kernel will say whether the socket is still open anywhere.
 */
#include <dirent.h>
#include <unistd.h>

#include "server.h"

struct orphan {
	struct hlist_node by_name;
	u64 name;
	bool abstract;
	char address[SO_LABEL_SIZE];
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

/*
 * An abstract address can be bound again once its socket is closed. A path cannot, but there a
 * connection of the wrong type fails differently. The path is removed if its socket is closed.
 */
static bool is_open(const struct orphan *orphan)
{
	int sock = socket(AF_UNIX, orphan->abstract ? SOCK_SEQPACKET : SOCK_DGRAM, 0);
	struct sockaddr_un addr;
	socklen_t length = so_address(&addr, orphan->address, orphan->abstract);
	bool closed;

	if (sock < 0)
		return true;
	if (orphan->abstract)
		closed = !bind(sock, &addr, length);
	else
		closed = connect(sock, &addr, length) && (errno == ECONNREFUSED || errno == ENOENT);
	close(sock);
	if (closed && !orphan->abstract)
		unlink(orphan->address);
	return !closed;
}

static void remember(const char *address, bool abstract)
{
	struct orphan *orphan;
	struct so_label label;

	if (!so_label_parse(address, &label) || !label.name)
		return;
	orphan = malloc(sizeof(*orphan));
	if (!orphan)
		abort();
	*orphan = (struct orphan){ .name = label.name, .abstract = abstract };
	strscpy(orphan->address, address, sizeof(orphan->address));
	if (is_open(orphan))
		hash_add(orphans, &orphan->by_name, label.name);
	else
		free(orphan);
}

static void read_directory(void)
{
	DIR *directory = opendir(".");

	if (!directory)
		return;
	for (struct dirent *entry; (entry = readdir(directory));)
		remember(entry->d_name, false);
	closedir(directory);
}

static void read_abstract_addresses(void)
{
	FILE *list = fopen("/proc/net/unix", "r");
	char line[256];

	if (!list)
		return;
	while (fgets(line, sizeof(line), list)) {
		const char *at = strchr(line, '@');

		if (at)
			remember(at + 1, true);
	}
	fclose(list);
}

void names_init(const struct so_place *place, bool has_directory)
{
	seed = hash_text(0xcbf29ce484222325ULL, place->abstract ?: "");
	if (has_directory)
		read_directory();
	else
		read_abstract_addresses();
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
		if (!orphan || is_open(orphan))
			return orphan;
		hash_del(&orphan->by_name);
		free(orphan);
	}
}
