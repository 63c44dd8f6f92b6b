// SPDX-License-Identifier: MIT
/* syncobj map */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "access/explain.h"
#include "access/map.h"
#include "args/guess.h"
#include "base/text.h"
#include "commands.h"
#include "input.h"

#define OPTION(id) (1ULL << (id))

struct request {
	const struct args *args;
	const char *name, *key;
	size_t key_len;
	const char *value; /* NULL if it was left out */
	struct syncobj_map *map;
	int64_t ttl_ns, timeout_ns;
};

static int get(const struct request *request)
{
	struct syncobj_map_item item = { .value_len = BUFSIZ };
	char *buf = NULL;
	int err;

	do {
		buf = resize(buf, item.value_len, 1);
		err = syncobj_map_get_item(request->map, request->key, request->key_len, buf,
					   item.value_len, &item, request->timeout_ns);
	} while (err == -EMSGSIZE);
	if (!err) {
		fwrite(buf, 1, item.value_len, stdout);
		if (!request->args->given[OPT_RAW])
			putchar('\n');
	}
	free(buf);
	return err;
}

/* Return: all of the input, or a little more than @limit bytes of it. */
static char *read_input(size_t limit, size_t *len)
{
	size_t room = 0;
	char *bytes = NULL;
	ssize_t got = 1;

	for (*len = 0; got && *len <= limit;) {
		if (*len == room) {
			room += room / 2 + BUFSIZ;
			bytes = resize(bytes, room, 1);
		}
		got = read(STDIN_FILENO, bytes + *len, room - *len);
		if (got < 0 && !worth_retrying(STDIN_FILENO, POLLIN))
			die_errno("standard input");
		*len += got < 0 ? 0 : got;
	}
	return bytes;
}

static int set(const struct request *request)
{
	const char *const *given = request->args->given;
	const char *value = request->value, *old = given[OPT_IF_EQUAL];
	size_t len = value ? strlen(value) : 0;
	struct syncobj_map_stats stats;
	char *input = NULL;
	int err = syncobj_map_stats(request->map, &stats);

	if (err)
		return err;
	if (!value) {
		input = read_input(stats.capacity, &len);
		value = input;
	}
	if (old)
		err = syncobj_map_replace(request->map, request->key, request->key_len, old,
					  strlen(old), value, len, request->ttl_ns,
					  request->timeout_ns);
	else
		err = syncobj_map_set(request->map, request->key, request->key_len, value, len,
				      request->ttl_ns,
				      (given[OPT_IF_ABSENT] ? SYNCOBJ_IF_ABSENT : 0) |
					      (given[OPT_IF_PRESENT] ? SYNCOBJ_IF_PRESENT : 0),
				      request->timeout_ns);
	free(input);
	return err;
}

static int add(const struct request *request)
{
	const char *text = request->value ?: "1";
	int64_t amount, sum;
	char *end;
	int err;

	errno = 0;
	amount = strtoll(text, &end, 10);
	if (errno || end == text || *end)
		die_usage("NUMBER must be a whole number of 64 bits, not '%s'", text);
	err = syncobj_map_add(request->map, request->key, request->key_len, amount, &sum,
			      request->ttl_ns, request->timeout_ns);
	if (!err)
		printf("%lld\n", (long long)sum);
	return err;
}

static int expire(const struct request *request)
{
	if (!request->args->given[OPT_TTL])
		die_usage("give the new time to live with --ttl");
	return syncobj_map_expire(request->map, request->key, request->key_len, request->ttl_ns,
				  request->timeout_ns);
}

static int ttl(const struct request *request)
{
	struct syncobj_map_item item;
	int err = syncobj_map_get_item(request->map, request->key, request->key_len, NULL, 0, &item,
				       request->timeout_ns);

	if (!err && item.ttl_ns == SYNCOBJ_FOREVER)
		puts("forever");
	else if (!err)
		printf("%lld\n", (item.ttl_ns - 1) / NS_PER_S + 1);
	return err;
}

static int rm(const struct request *request)
{
	const char *old = request->args->given[OPT_IF_EQUAL];
	int err = old ? syncobj_map_delete_if(request->map, request->key, request->key_len, old,
					      strlen(old), request->timeout_ns) :
			syncobj_map_delete(request->map, request->key, request->key_len,
					   request->timeout_ns);

	return err == -ENOENT && request->args->given[OPT_FORCE] ? 0 : err;
}

static int compare_keys(const void *first, const void *second)
{
	const struct syncobj_map_item *a = first, *b = second;

	return memcmp(a->key, b->key, a->key_len < b->key_len ? a->key_len : b->key_len) ?:
		       (a->key_len > b->key_len) - (a->key_len < b->key_len);
}

/* A listed key ends with a NUL, and may have others inside. */
static void put_key(const char *key, size_t len)
{
	put_text(stdout, key);
	for (size_t at = strlen(key); at < len; at += 1 + strlen(key + at + 1)) {
		fputs("\\x00", stdout);
		put_text(stdout, key + at + 1);
	}
	putchar('\n');
}

static int ls(const struct request *request)
{
	struct syncobj_map_item *items;
	int count = syncobj_map_list(request->map, &items, SYNCOBJ_KEYS_ONLY, request->timeout_ns);

	if (count < 0)
		return count;
	qsort(items, count, sizeof(*items), compare_keys);
	for (int i = 0; i < count; i++) {
		if (request->args->given[OPT_NULL])
			fwrite(items[i].key, 1, items[i].key_len + 1, stdout);
		else
			put_key(items[i].key, items[i].key_len);
	}
	free(items);
	return 0;
}

static int clear(const struct request *request)
{
	return syncobj_map_clear(request->map, request->timeout_ns);
}

static const struct action {
	const char *name, *operands;
	int least, most; /* after the map's name */
	uint64_t options;
	int (*run)(const struct request *request);
} actions[] = {
	{ "get", " KEY", 1, 1, OPTION(OPT_RAW), get },
	{ "set", " KEY [VALUE]", 1, 2,
	  OPTION(OPT_TTL) | OPTION(OPT_IF_ABSENT) | OPTION(OPT_IF_PRESENT) | OPTION(OPT_IF_EQUAL),
	  set },
	{ "add", " KEY [NUMBER]", 1, 2, OPTION(OPT_TTL), add },
	{ "expire", " KEY", 1, 1, OPTION(OPT_TTL), expire },
	{ "ttl", " KEY", 1, 1, 0, ttl },
	{ "rm", " KEY", 1, 1, OPTION(OPT_IF_EQUAL) | OPTION(OPT_FORCE), rm },
	{ "ls", "", 0, 0, OPTION(OPT_NULL), ls },
	{ "clear", "", 0, 0, 0, clear },
};

_Static_assert(NR_OPTIONS <= 64, "an action has a bit for each");

static const struct action *find_action(const char *name)
{
	static const struct synonym synonyms[] = { { "put", "set" },
						   { "incr", "add" },
						   { "del", "rm" },
						   { "delete", "rm" },
						   { "keys", "ls" },
						   { "list", "ls" },
						   {} };
	struct guess guess = { .typed = name, .length = strlen(name) };

	for (size_t i = 0; i < ARRAY_SIZE(actions); i++) {
		if (!strcmp(name, actions[i].name))
			return &actions[i];
		consider(&guess, actions[i].name);
	}
	consider_synonyms(&guess, synonyms);
	die_usage("there is no action '%s': choose %s%s", name,
		  "get, set, add, expire, ttl, rm, ls or clear", suggestion(&guess));
}

static void check_usage(const struct action *action, const struct args *args)
{
	const char *const *given = args->given;
	int count = args->nr_operands - 2;

	if (count < action->least || count > action->most)
		die_usage("too %s arguments: map %s NAME%s", count < action->least ? "few" : "many",
			  action->name, action->operands);
	for (enum option_id id = 0; id < NR_OPTIONS; id++) {
		if (given[id] && id != OPT_TIMEOUT && !(action->options & OPTION(id)))
			die_usage("%s is not for 'map %s'", option_name(id), action->name);
	}
	if (!!given[OPT_IF_ABSENT] + !!given[OPT_IF_PRESENT] + !!given[OPT_IF_EQUAL] > 1)
		die_usage("choose one of --if-absent, --if-present and --if-equal");
}

static noreturn void die_of(const struct request *request, int err)
{
	const char *name = request->name, *key = request->key;

	switch (err) {
	case -ENOENT:
		die(STATUS_UNMET, "%s: there is no key '%.300s'", name, key);
	case -EEXIST:
		die(STATUS_UNMET, "%s: the key '%.300s' exists", name, key);
	case -ESTALE:
		die(STATUS_UNMET, "%s: the key '%.300s' has another value", name, key);
	case -EDOM:
		die(STATUS_FAILED, "%s: the value of '%.300s' is not a whole number; %s", name, key,
		    "it may have only a minus and digits, and no newline");
	case -EOVERFLOW:
		die(STATUS_LIMIT, "%s: the sum would not fit in 64 bits; nothing was added", name);
	case -EMSGSIZE:
		die(STATUS_LIMIT, "%s: the key and the value are larger than the whole map", name);
	case -ENOSPC:
		die(STATUS_LIMIT, "%s: the map is full; remove keys, or %s", name,
		    "use a map with a larger --size, or with --evict");
	default:
		die_explaining(name, err);
	}
}

static int map(const struct args *args)
{
	const struct action *action = find_action(args->operands[0]);
	struct request request = {
		.args = args,
		.name = args->operands[1],
		.ttl_ns = value_or(args, OPT_TTL, SYNCOBJ_FOREVER),
		.timeout_ns = timeout_of(args),
	};
	int err;

	check_usage(action, args);
	request.key = args->operands[2] ?: "";
	request.key_len = strlen(request.key);
	request.value = args->nr_operands > 3 ? args->operands[3] : NULL;
	request.map = open_map(request.name);
	err = action->run(&request);
	if (err)
		die_of(&request, err);
	syncobj_map_close(request.map);
	return STATUS_OK;
}

const struct command map_command = {
	.name = "map",
	.summary = "read and change the keys of a map",
	.synopsis = "ACTION NAME [KEY [VALUE]] [OPTION]...",
	.description = "Use a map that a program or 'syncobj create map' has made. The actions:\n\n"
		       "  get NAME KEY            print the value\n"
		       "  set NAME KEY [VALUE]    store VALUE, or else all of standard input\n"
		       "  add NAME KEY [NUMBER]   add NUMBER, or 1, to a counter; print the sum\n"
		       "  expire NAME KEY         give the key a new --ttl\n"
		       "  ttl NAME KEY            print the seconds that it has left, or forever\n"
		       "  rm NAME KEY             remove the key\n"
		       "  ls NAME                 print the keys in order\n"
		       "  clear NAME              remove every key\n",
	.example = "syncobj map add limits \"$USER\" --ttl 1m",
	.statuses = "3 no such map; 4 not a map; 7 past a limit;\n"
		    "  11 no such key, or an --if option failed; 124 timed out",
	.options = {
		{ OPT_TTL, "set, expire: the time to live; add: that of a new counter" },
		{ OPT_IF_ABSENT, "set: only if the key is missing" },
		{ OPT_IF_PRESENT, "set: only if the key is there" },
		{ OPT_IF_EQUAL, "set, rm: only if the key has this value" },
		{ OPT_FORCE, "rm: a key that is missing is no error" },
		{ OPT_RAW, "get: add no newline" },
		{ OPT_NULL, "ls: end each key with NUL, and escape nothing" },
		{ OPT_TIMEOUT, "give up if a transaction keeps the map this long" },
	},
	.min_operands = 2,
	.max_operands = 4,
	.takes_negatives = true,
	.run = map,
};
