// SPDX-License-Identifier: MIT
#include <grp.h>
#include <limits.h>
#include <pwd.h>

#include "describe.h"
#include "text.h"

const struct flag_name shape_options[] = {
	{ SYNCOBJ_OWNED, "owned" },
	{ SYNCOBJ_FIFO, "fifo" },
	{ SYNCOBJ_ISOLATED, "isolated" },
	{ SYNCOBJ_HOARE, "hoare" },
	{ SYNCOBJ_PREFER_READERS, "prefer-readers" },
	{ SYNCOBJ_AUTO_RESET, "auto-reset" },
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

static const struct role {
	const char *name, *held, *wanted;
} roles[] = {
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

static const struct role *find_role(uint32_t role)
{
	return &roles[role < ARRAY_SIZE(roles) ? role : 0];
}

const char *role_name(uint32_t role)
{
	return find_role(role)->name;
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

void put_duration(FILE *out, uint64_t ns)
{
	unsigned long long ms = ns / NS_PER_MS, s = ns / NS_PER_S;

	if (!ns)
		fputc('0', out);
	else if (!ms)
		fprintf(out, "%lluus", (unsigned long long)ns / 1000);
	else if (!s)
		fprintf(out, "%llums", ms);
	else if (s < 60)
		fprintf(out, "%llu.%llus", s, ms % 1000 / 100);
	else if (s < 3600)
		fprintf(out, "%llum%02llus", s / 60, s % 60);
	else
		fprintf(out, "%lluh%02llum", s / 3600, s / 60 % 60);
}

void put_name(FILE *out, const struct object *obj)
{
	put_text(out, is_anonymous(obj) ? "-" : obj->info.name);
}

void put_name_mark(FILE *out, const struct object *obj)
{
	if (is_anonymous(obj) || is_unlinked(obj))
		fprintf(out, " (%s, id %llu)", is_unlinked(obj) ? "unlinked" : "anonymous",
			obj->info.id);
}

static const char *plural(uint32_t count)
{
	return count == 1 ? "" : "s";
}

static void put_value(FILE *out, const struct syncobj_info *info, const struct syncobj_state *state)
{
	switch (info->kind) {
	case SYNCOBJ_KIND_SEM:
		if (info->flags & SYNCOBJ_OWNED)
			fprintf(out, "%u/%u free", state->value, info->count);
		else
			fprintf(out, "value %u", state->value);
		break;
	case SYNCOBJ_KIND_MONITOR:
		fputs(state->value ? "locked" : "free", out);
		break;
	case SYNCOBJ_KIND_RWLOCK:
		if (state->flags & SYNCOBJ_STATE_WRITE_LOCKED)
			fputs("writing", out);
		else if (state->value)
			fprintf(out, "%u reader%s", state->value, plural(state->value));
		else
			fputs("free", out);
		break;
	case SYNCOBJ_KIND_QUEUE:
		fprintf(out, "%u/%u queued", state->value, info->count);
		break;
	case SYNCOBJ_KIND_EVENT:
		fputs(state->value ? "set" : "not set", out);
		break;
	default:
		fprintf(out, "value %u", state->value);
	}
}

void put_state(FILE *out, const struct object *obj)
{
	put_value(out, &obj->info, &obj->state);
	if (obj->state.claimed)
		fprintf(out, ", %u claimed", obj->state.claimed);
	if (obj->state.flags & SYNCOBJ_STATE_SHUTDOWN)
		fputs(", shut down", out);
	if (obj->state.flags & SYNCOBJ_STATE_OWNER_DEAD)
		fputs(", owner died", out);
}

void put_thread_id(FILE *out, const struct syncobj_party *party)
{
	if (!party->tid)
		fputs("[other PID namespace]", out);
	else if (party->tid == party->pid)
		fprintf(out, "[%u]", party->pid);
	else
		fprintf(out, "[%u/%u]", party->pid, party->tid);
}

void put_thread(FILE *out, const struct syncobj_party *party)
{
	put_text(out, party->comm);
	put_thread_id(out, party);
}

void put_threads(FILE *out, const struct syncobj_party *parties, size_t count, size_t total,
		 size_t shown)
{
	size_t i;

	if (!total)
		fputc('-', out);
	for (i = 0; i < count; i++) {
		if (i && parties[i].tid && parties[i].tid == parties[i - 1].tid)
			continue;
		if (!shown--)
			break;
		if (i)
			fputc(' ', out);
		put_thread(out, &parties[i]);
	}
	if (i < total)
		fprintf(out, " +%zu", total - i);
}

void put_role(FILE *out, const struct syncobj_party *party)
{
	const struct role *role = find_role(party->role);
	bool waiting = party->flags & SYNCOBJ_PARTY_WAITING;
	const char *what = waiting ? role->wanted : role->held;

	if (party->role == SYNCOBJ_ROLE_UNITS && waiting)
		fprintf(out, "%u %s%s", party->detail, what, plural(party->detail));
	else if (party->role == SYNCOBJ_ROLE_LOCK && !waiting && party->detail > 1)
		fprintf(out, "%s, %u deep", what, party->detail);
	else if (party->role != SYNCOBJ_ROLE_LOCK && detail_name(party))
		fprintf(out, "%s %u", what, party->detail);
	else
		fputs(what, out);
	if (party->flags & SYNCOBJ_PARTY_ANY)
		fputs(", or another object", out);
	if (party->flags & SYNCOBJ_PARTY_ALL)
		fputs(", and other objects", out);
}
