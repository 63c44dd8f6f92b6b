// SPDX-License-Identifier: MIT
#include <string.h>
#include <unistd.h>

#include "base/labels.h"
#include "explain.h"

#define PARAMETERS "/sys/module/syncobj/parameters"

int look_up(const char *name, struct syncobj_info *info)
{
	struct syncobj *obj;
	int err = syncobj_open(&obj, name, SYNCOBJ_INSPECT);

	if (!err) {
		err = syncobj_get_info(obj, info);
		syncobj_close(obj);
	}
	return err;
}

bool uses_server(void)
{
	struct syncobj_backend backend;

	syncobj_get_backend(&backend);
	return backend.kind == SYNCOBJ_BACKEND_SERVER;
}

static void explain_denial(const char *name)
{
	struct syncobj_backend backend;
	struct syncobj_info info;
	int err = syncobj_get_backend(&backend);

	if (err && backend.kind == SYNCOBJ_BACKEND_SERVER)
		say("%s", err == -EACCES ? backend.why : "no permission to start a server");
	else if (err)
		say("no permission to open %s; ask root to give you read and write access to it",
		    SYNCOBJ_DEVICE);
	else if (look_up(name, &info))
		say("%s: no permission; its owner can create it with a --group or a wider --mode",
		    name);
	else
		say("%s: no permission: it has user %s and mode %03o; %s", name,
		    user_name(info.uid), info.mode,
		    "using it takes read and write, and a --mode must let in all who can use it");
}

static void explain_absent_module(void)
{
	struct syncobj_backend backend;

	syncobj_get_backend(&backend);
	if (backend.kind == SYNCOBJ_BACKEND_SERVER)
		say("%s, and no server is running, so there are no objects; %s", backend.why,
		    "creating one starts syncobjd, if that is installed");
	else
		say("%s", backend.why);
}

static void explain_unsupported(const char *name)
{
	if (uses_server())
		say("%s: a --mode or --group that lets others in, and --prio-inherit, %s", name,
		    "need the syncobj kernel module; the server is for one user");
	else
		say("%s: the loaded syncobj module is too old for this; %s", name,
		    "load the module that came with this tool");
}

static void explain_quota(const char *name, int err)
{
	struct syncobj_usage usage = {};
	bool objects = err == -ENOSPC;

	syncobj_get_usage(&usage);
	say("%s: past your limit of %llu %s, with %llu in use; remove objects, or raise %s%s", name,
	    objects ? usage.max_objects : usage.max_bytes, objects ? "objects" : "bytes",
	    objects ? usage.objects : usage.bytes, uses_server() ? "syncobjd's " : PARAMETERS "/",
	    objects ? "max_objects" : "max_bytes");
}

static const struct {
	int err;
	enum status status;
	const char *cure;
} outcomes[] = {
	{ EAGAIN, STATUS_TIMEOUT, "'syncobj show' tells who has it" },
	{ ETIMEDOUT, STATUS_TIMEOUT, "'syncobj show' tells who has it" },
	{ ENOENT, STATUS_MISSING, "'syncobj ls' lists them" },
	{ EEXIST, STATUS_MISMATCH, "use --exist-ok to keep it, or 'syncobj rm' it first" },
	{ EPROTO, STATUS_MISMATCH, "'syncobj show' tells which" },
	{ EPROTOTYPE, STATUS_MISMATCH, "choose another name" },
	{ ENAMETOOLONG, STATUS_LIMIT, "shorten it" },
	{ EOVERFLOW, STATUS_LIMIT, "nothing was added" },
	{ ENOLCK, STATUS_LIMIT, "run fewer receivers" },
	{ EUSERS, STATUS_LIMIT, "run fewer commands, or raise " PARAMETERS "/max_holders" },
	{ ENOTRECOVERABLE, STATUS_FAILED, "a name can be used again once they all have" },
};

/* Say what the library's @err means for the object @name. Return: the exit status. */
enum status explain(const char *name, int err)
{
	switch (err) {
	case -ENODEV:
		explain_absent_module();
		return STATUS_NO_MODULE;
	case -EOPNOTSUPP:
		explain_unsupported(name);
		return STATUS_FAILED;
	case -EACCES:
		explain_denial(name);
		return STATUS_DENIED;
	case -EPERM:
		say("%s: no permission: only its owner or root may remove it or make it persistent",
		    name);
		return STATUS_DENIED;
	case -EFBIG:
		say("%s: the queue would exceed %d MiB; lower --capacity or --size", name,
		    SYNCOBJ_MAX_QUEUE_BYTES >> 20);
		return STATUS_LIMIT;
	case -ENOSPC:
	case -EDQUOT:
		explain_quota(name, err);
		return STATUS_LIMIT;
	case -EINVAL:
		/* The options have been checked, which leaves the name. */
		say("'%s' is not a name: that is 1 to 255 bytes without control characters", name);
		return STATUS_USAGE;
	}
	for (size_t i = 0; i < ARRAY_SIZE(outcomes); i++) {
		if (outcomes[i].err == -err) {
			say("%.300s: %s; %s", name, syncobj_strerror(err), outcomes[i].cure);
			return outcomes[i].status;
		}
	}
	say("%s: %s", name, syncobj_strerror(err));
	return STATUS_FAILED;
}

void die_explaining(const char *name, int err)
{
	exit_with(explain(name, err));
}

void die_wrong_kind(const char *name, const char *wanted)
{
	struct syncobj_info info;

	die(STATUS_MISMATCH, "%s: wrong kind: it is %s, and this takes %s", name,
	    !look_up(name, &info) ? kind_phrase(&info) : "something else", wanted);
}

void explain_exec(const char *program, int error)
{
	const char *hint = "";

	if (error == ENOENT && strchr(program, '/') && !access(program, F_OK))
		hint = "; it exists, so its interpreter is missing, or its #! line ends in CRLF";
	else if (error == ENOENT && strpbrk(program, "\n |&;<>$*="))
		hint = "; no shell reads the command, so put sh -c before a quoted command line";
	say("cannot run '%.500s': %s%s", program, strerror(error), hint);
}

const char *shortage_of(int error)
{
	switch (error) {
	case EMFILE:
		return "too many open files; raise 'ulimit -n'";
	case ENFILE:
		return "too many open files in the system";
	case EAGAIN:
		return "too many processes; raise 'ulimit -u', or the cgroup's pids.max";
	case ENOMEM:
	case ENOBUFS:
	case ENOSPC:
		return "out of memory";
	case EUSERS:
		return "too many holders; raise " PARAMETERS "/max_holders";
	case ENOLCK:
		return "the queue has too many claims; run fewer receivers";
	default:
		return NULL;
	}
}

enum status explain_start(int error)
{
	if (error == ENODEV || error == EACCES)
		return explain(SYNCOBJ_DEVICE, -error);
	say("cannot start the command: %s", shortage_of(error) ?: strerror(error));
	return error == EUSERS || error == ENOLCK ? STATUS_LIMIT : STATUS_FAILED;
}
