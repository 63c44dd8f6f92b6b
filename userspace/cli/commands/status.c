// SPDX-License-Identifier: MIT
/* syncobj status */
#include "access/explain.h"
#include "base/text.h"
#include "commands.h"

static void print_json(const struct syncobj_backend *backend, bool available)
{
	bool served = backend->kind == SYNCOBJ_BACKEND_SERVER;

	printf("{\"backend\":\"%s\",\"available\":%s,\"pid\":", served ? "server" : "module",
	       available ? "true" : "false");
	if (available && served)
		printf("%d", backend->pid);
	else
		fputs("null", stdout);
	fputs(",\"why\":", stdout);
	put_json_string(stdout, backend->why);
	puts("}");
}

static void print_text(const struct syncobj_backend *backend, int err)
{
	if (backend->kind == SYNCOBJ_BACKEND_MODULE)
		printf("backend: module%s\n", err ? ", which cannot be used" : "");
	else if (!err)
		printf("backend: server, PID %d\n", backend->pid);
	else if (err == -EACCES)
		puts("backend: server, which cannot be started");
	else
		puts("backend: server, not running; creating an object starts it");
	printf("why: %s\n", backend->why);
}

static int status(const struct args *args)
{
	struct syncobj_backend backend;
	int err = syncobj_get_backend(&backend);

	if (err && err != -ENODEV && err != -EACCES)
		die_explaining("status", err);
	if (args->given[OPT_JSON])
		print_json(&backend, !err);
	else
		print_text(&backend, err);
	if (err == -EACCES)
		return STATUS_DENIED;
	return err && backend.kind == SYNCOBJ_BACKEND_MODULE ? STATUS_NO_MODULE : STATUS_OK;
}

const struct command status_command = {
	.name = "status",
	.summary = "say whether the module or a server is in use, and why",
	.synopsis = "[--json]",
	.description = "Say what holds your objects: the kernel module, or your own server,\n"
		       "syncobjd. It starts nothing, and fails only if the one that is to be used\n"
		       "cannot be.\n",
	.example = "syncobj status --json",
	.options = { { OPT_JSON, "print one JSON object" } },
	.surplus_hint = "'syncobj show NAME' describes an object",
	.run = status,
};
