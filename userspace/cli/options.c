// SPDX-License-Identifier: MIT
/*
 * Parsing a command's arguments, and its --help. Unlike getopt_long(), this
 * takes no abbreviations, which any later option could make ambiguous.
 */
#include <stdlib.h>
#include <string.h>

#include "cli.h"
#include "labels.h"

#define DIGITS "0123456789"

struct option_type;
typedef int64_t parse_fn(const struct option_type *option, const char *text);

struct option_type {
	const char *name;
	const char *placeholder; /* NULL if it takes no value */
	parse_fn *parse;
	int64_t min, max;
	const char *short_name;
};

struct unit {
	const char *suffix;
	int64_t factor;
};

static const struct unit no_units[] = { { "", 1 }, {} };
static const struct unit byte_units[] = { { "", 1 }, { "K", 1 << 10 }, { "M", 1 << 20 }, {} };
static const struct unit time_units[] = {
	{ "", NS_PER_S },
	{ "us", 1000 },
	{ "ms", NS_PER_MS },
	{ "s", NS_PER_S },
	{ "m", 60 * NS_PER_S },
	{ "h", 3600 * NS_PER_S },
	{},
};

/* Return: 0 if @suffix is none of @units. */
static int64_t factor_of(const struct unit *units, const char *suffix)
{
	while (units->suffix && strcmp(units->suffix, suffix) != 0)
		units++;
	return units->factor;
}

static int64_t parse_scaled(const struct option_type *option, const char *text,
			    const struct unit *units)
{
	size_t digits = strspn(text, DIGITS);
	int64_t factor = factor_of(units, text + digits);
	unsigned long long number = strtoull(text, NULL, 10);

	if (!digits || !factor)
		die_usage("%s takes a whole number, not '%s'", option->name, text);
	if (number > (uint64_t)(option->max / factor))
		die(STATUS_LIMIT, "%s %s is past the limit of %lld", option->name, text,
		    (long long)option->max);
	if ((int64_t)number < option->min)
		die_usage("%s must be at least %lld", option->name, (long long)option->min);
	return (int64_t)number * factor;
}

static int64_t parse_number(const struct option_type *option, const char *text)
{
	return parse_scaled(option, text, no_units);
}

static int64_t parse_bytes(const struct option_type *option, const char *text)
{
	return parse_scaled(option, text, byte_units);
}

static int64_t parse_time(const struct option_type *option, const char *text)
{
	size_t length = strspn(text, DIGITS ".");
	int64_t factor = factor_of(time_units, text + length);
	char *end;
	double ns = strtod(text, &end) * (double)factor;

	if (!length || end != text + length || !factor)
		die_usage("%s takes a time such as 1.5s, 200ms, 5m or 2h, not '%s'", option->name,
			  text);
	if (ns >= (double)INT64_MAX)
		die(STATUS_LIMIT, "%s %s is past the limit of 292 years", option->name, text);
	if (ns < (double)option->min)
		die_usage("%s must be at least %lldms", option->name, option->min / NS_PER_MS);
	return (int64_t)ns;
}

static int64_t parse_mode(const struct option_type *option, const char *text)
{
	unsigned long mode = strtoul(text, NULL, 8);

	if (!*text || text[strspn(text, "01234567")] || mode > 0777)
		die_usage("%s takes an octal mode up to 777, not '%s'", option->name, text);
	return (int64_t)mode;
}

uint32_t parse_kind(const char *word)
{
	for (uint32_t kind = SYNCOBJ_KIND_SEM; kind <= SYNCOBJ_KIND_EVENT; kind++) {
		if (!strcmp(word, kind_name(kind)))
			return kind;
	}
	die_usage("there is no kind '%s': choose sem, monitor, rwlock, queue or event", word);
}

static const struct option_type types[NR_OPTIONS] = {
	[OPT_AUTO_RESET] = { .name = "--auto-reset" },
	[OPT_CAPACITY] = { "--capacity", "N", parse_number, .min = 1, SYNCOBJ_MAX_CAPACITY },
	[OPT_CONDITIONS] = { "--conditions", "N", parse_number, .max = SYNCOBJ_MAX_CONDITIONS },
	[OPT_COUNT] = { "--count", "N", parse_number, .min = 1, SYNCOBJ_MAX_VALUE },
	[OPT_DOT] = { .name = "--dot" },
	[OPT_EXIST_OK] = { .name = "--exist-ok" },
	[OPT_FIFO] = { .name = "--fifo" },
	[OPT_FRONT] = { .name = "--front" },
	[OPT_HOARE] = { .name = "--hoare" },
	[OPT_PRIO_INHERIT] = { .name = "--prio-inherit" },
	[OPT_ID] = { "--id", "ID", parse_number, .min = 1, INT64_MAX },
	[OPT_INTERVAL] = { "--interval", "TIME", parse_time, .min = 10 * NS_PER_MS },
	[OPT_ISOLATED] = { .name = "--isolated" },
	[OPT_JSON] = { .name = "--json" },
	[OPT_KIND] = { "--kind", .placeholder = "KIND" },
	[OPT_LOCK] = { "--lock", .placeholder = "NAME" },
	[OPT_MODE] = { "--mode", "MODE", .parse = parse_mode },
	[OPT_NAMES] = { .name = "--names" },
	[OPT_NULL] = { "--null", .short_name = "-0" },
	[OPT_PERMITS] = { "--permits", "N", parse_number, .min = 1, SYNCOBJ_MAX_PERMITS },
	[OPT_PERSIST] = { .name = "--persist" },
	[OPT_PREFER_READERS] = { .name = "--prefer-readers" },
	[OPT_READ] = { "--read", .placeholder = "NAME" },
	[OPT_SEM] = { "--sem", .placeholder = "NAME" },
	[OPT_SIZE] = { "--size", "BYTES", parse_bytes, .min = 1, SYNCOBJ_MAX_MSG_SIZE },
	[OPT_TIMEOUT] = { "--timeout", "TIME", .parse = parse_time },
	[OPT_VALUE] = { "--value", "N", parse_number, .max = SYNCOBJ_MAX_VALUE },
	[OPT_WRITE] = { "--write", .placeholder = "NAME" },
};

const char *option_name(enum option_id id)
{
	return types[id].name;
}

static void print_option(const struct option_type *type, const char *help)
{
	char spelling[32];

	snprintf(spelling, sizeof(spelling), "%s %s", type->name, type->placeholder ?: "");
	printf("  %2s%c %-18s%s\n", type->short_name ?: "", type->short_name ? ',' : ' ', spelling,
	       help);
}

static noreturn void exit_with_help(const struct command *command)
{
	static const struct option_type help = { "--help", .short_name = "-h" };

	printf("Usage: syncobj %s %s\n\n%s\nOptions:\n", command->name, command->synopsis,
	       command->description);
	for (const struct command_option *option = command->options; option->id; option++)
		print_option(&types[option->id], option->help);
	print_option(&help, "print this help");
	printf("\nExample:\n  %s\n\nExit status:\n", command->example);
	if (!command->wraps)
		puts("  0 done; 1 failed; 2 bad usage; 5 no permission; 6 module not loaded");
	if (command->statuses)
		printf("  %s\n", command->statuses);
	flush_output();
	exit(STATUS_OK);
}

static bool spells(const char *word, size_t length, const char *name)
{
	return name && strlen(name) == length && !memcmp(word, name, length);
}

static enum option_id find_option(const struct command *command, const char *word, size_t length)
{
	for (const struct command_option *option = command->options; option->id; option++) {
		const struct option_type *type = &types[option->id];

		if (spells(word, length, type->name) || spells(word, length, type->short_name))
			return option->id;
	}
	die_usage("there is no option '%.*s'", (int)length, word);
}

/* Return: how many words of @argv the option takes up. */
static int parse_option(const struct command *command, char **argv, struct args *args)
{
	size_t length = strcspn(argv[0], "=");
	enum option_id id = find_option(command, argv[0], length);
	const struct option_type *type = &types[id];
	bool attached = argv[0][length];

	if (!type->placeholder) {
		if (attached)
			die_usage("%s takes no value", type->name);
		args->given[id] = argv[0];
		return 1;
	}
	if (args->given[id])
		die_usage("%s is given twice", type->name);
	if (!attached && (!argv[1] || !strncmp(argv[1], "--", 2)))
		die_usage("%s needs its %s", type->name, type->placeholder);
	args->given[id] = attached ? argv[0] + length + 1 : argv[1];
	if (type->parse)
		args->value[id] = type->parse(type, args->given[id]);
	return attached ? 1 : 2;
}

/* Gathers the operands at the start of @argv. */
void parse_args(const struct command *command, char **argv, struct args *args)
{
	bool options_ended = false;

	*args = (struct args){ .operands = argv };
	while (*argv) {
		if (options_ended || argv[0][0] != '-' || !argv[0][1]) {
			args->operands[args->nr_operands++] = *argv++;
			options_ended |= command->wraps;
		} else if (!strcmp(*argv, "--")) {
			options_ended = true;
			argv++;
		} else if (!strcmp(*argv, "--help") || !strcmp(*argv, "-h")) {
			exit_with_help(command);
		} else {
			argv += parse_option(command, argv, args);
		}
	}
	args->operands[args->nr_operands] = NULL;
	if (args->nr_operands < command->min_operands)
		die_usage("too few arguments: %s %s", command->name, command->synopsis);
	if (args->nr_operands > command->max_operands)
		die_usage("one argument too many: '%s'", args->operands[command->max_operands]);
}
