// SPDX-License-Identifier: MIT
#include <grp.h>
#include <limits.h>
#include <pwd.h>

#include "base.h"
#include "labels.h"

const struct flag_name shape_options[] = {
	{ SYNCOBJ_OWNED, "owned" },
	{ SYNCOBJ_FIFO, "fifo" },
	{ SYNCOBJ_ISOLATED, "isolated" },
	{ SYNCOBJ_HOARE, "hoare" },
	{ SYNCOBJ_PRIO_INHERIT, "prio-inherit" },
	{ SYNCOBJ_ROLLBACK, "rollback" },
	{ SYNCOBJ_PREFER_READERS, "prefer-readers" },
	{ SYNCOBJ_AUTO_RESET, "auto-reset" },
	{ SYNCOBJ_PRIORITIZED, "prioritized" },
	{ SYNCOBJ_IN_PLACE, "in-place" },
	{ SYNCOBJ_LONG_MESSAGES, "long-messages" },
	{ SYNCOBJ_GROWABLE, "growable" },
	{},
};

/* Entry 0 of each table stands for whatever a newer module adds. */
static const struct {
	const char *name, *phrase;
} kinds[] = {
	{ "unknown", "of an unknown kind" },
	[SYNCOBJ_KIND_SEM] = { "sem", "a counting semaphore" },
	[SYNCOBJ_KIND_MONITOR] = { "monitor", "a monitor" },
	[SYNCOBJ_KIND_RWLOCK] = { "rwlock", "a reader-writer lock" },
	[SYNCOBJ_KIND_QUEUE] = { "queue", "a queue" },
	[SYNCOBJ_KIND_EVENT] = { "event", "an event" },
};

static const struct role roles[] = {
	{ "unknown", "something", "something" },
	[SYNCOBJ_ROLE_LOCK] = { "lock", "the lock", "the lock" },
	[SYNCOBJ_ROLE_UNITS] = { "units", "permit", "unit" },
	[SYNCOBJ_ROLE_READ] = { "read", "a read lock", "a read lock" },
	[SYNCOBJ_ROLE_WRITE] = { "write", "the write lock", "the write lock" },
	[SYNCOBJ_ROLE_CONDITION] = { "condition", "condition", "condition" },
	[SYNCOBJ_ROLE_URGENT] = { "urgent", "the lock", "the lock, after signalling" },
	[SYNCOBJ_ROLE_SEND] = { "send", "room", "room to send" },
	[SYNCOBJ_ROLE_RECV] = { "recv", "a message", "a message" },
	[SYNCOBJ_ROLE_END] = { "end", "an end of the queue", "an end of the queue" },
	[SYNCOBJ_ROLE_CLAIM] = { "claim", "a claim, delivery", "a claim" },
	[SYNCOBJ_ROLE_EVENT] = { "event", "the promise to set it", "the event" },
	[SYNCOBJ_ROLE_RESERVATION] = { "reservation", "a reserved buffer", "a buffer" },
	[SYNCOBJ_ROLE_SENDER] = { "sender", "a sender", "a sender" },
	[SYNCOBJ_ROLE_RECEIVER] = { "receiver", "a receiver", "a receiver" },
};

const char *kind_name(uint32_t kind)
{
	return kinds[kind < ARRAY_SIZE(kinds) ? kind : 0].name;
}

const char *kind_phrase(const struct syncobj_info *info)
{
	if (info->flags & SYNCOBJ_OWNED)
		return "an owned semaphore";
	return kinds[info->kind < ARRAY_SIZE(kinds) ? info->kind : 0].phrase;
}

const struct role *find_role(uint32_t role)
{
	return &roles[role < ARRAY_SIZE(roles) ? role : 0];
}

const char *detail_name(const struct syncobj_party *party)
{
	bool waiting = party->flags & SYNCOBJ_PARTY_WAITING;

	switch (party->role) {
	case SYNCOBJ_ROLE_LOCK:
		return waiting ? NULL : "depth";
	case SYNCOBJ_ROLE_UNITS:
		return waiting ? "units" : "permit";
	case SYNCOBJ_ROLE_CONDITION:
		return "condition";
	case SYNCOBJ_ROLE_CLAIM:
		return "deliveries";
	}
	return NULL;
}

/* A look-up can cross the network, and neighbouring objects mostly share an owner. */
struct name_cache {
	uint32_t id;
	char name[LOGIN_NAME_MAX];
};

static void remember(struct name_cache *cache, uint32_t id, const char *name)
{
	cache->id = id;
	if (name)
		snprintf(cache->name, sizeof(cache->name), "%s", name);
	else
		snprintf(cache->name, sizeof(cache->name), "%u", id);
}

const char *user_name(uint32_t uid)
{
	static struct name_cache cache;

	if (!cache.name[0] || cache.id != uid) {
		const struct passwd *user = getpwuid(uid);

		remember(&cache, uid, user ? user->pw_name : NULL);
	}
	return cache.name;
}

const char *group_name(uint32_t gid)
{
	static struct name_cache cache;

	if (!cache.name[0] || cache.id != gid) {
		const struct group *group = getgrgid(gid);

		remember(&cache, gid, group ? group->gr_name : NULL);
	}
	return cache.name;
}
