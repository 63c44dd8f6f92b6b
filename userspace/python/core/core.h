/* SPDX-License-Identifier: MIT */
/*
 * syncobj._core: the part of the package that has to be in C.
 *
 * Python raises KeyboardInterrupt between any two bytecodes. So whatever takes a hold and
 * must give it back on an exception is one call of this module. Any Python code that such
 * a call runs is checked for failure here. Options, pickling and asyncio are in Python.
 *
 * The GIL protects every structure, and is released only to sleep.
 */
#ifndef CORE_H
#define CORE_H

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <syncobj.h>

#define NS_PER_S 1000000000

/* Beside the library's results: a Python exception is set. */
#define RAISED (-EREMOTE)

#define METHOD(name, function, flags)                                      \
	{                                                                  \
		name, (PyCFunction)(void (*)(void))(function), flags, NULL \
	}

/**
 * struct handle - an open object
 * @base: as any Python object's
 * @obj: acts for the calling thread
 * @info: as it was when opened
 * @data: the guarded data, once it is mapped
 * @size: of @data
 */
struct handle {
	PyObject base;
	struct syncobj *obj;
	struct syncobj_info info;
	char *data;
	Py_ssize_t size;
};

/* What a guard acquires. The ways up to WAY_CLAIM have an owner. */
enum way {
	WAY_LOCK,
	WAY_READ,
	WAY_WRITE,
	WAY_PERMIT,
	WAY_CLAIM,
	WAY_UNIT,
	WAY_EVENT,
	WAY_MESSAGE, /* nothing: it waits until a queue has a message */
	WAY_ROOM,    /* or room */
	NR_WAYS
};

/* The bytes of the data that a transaction may change. */
struct span {
	Py_ssize_t start, length;
};

/**
 * struct hold - one acquisition, from the attempt to the release
 * @next: in its guard's list
 * @holder: its own, so that it excludes every other; or NULL if a thread is the owner
 * @obj: acts for the owner
 * @epoch: of the process that made it
 * @thread: the owner, if there is no @holder
 * @key: the permit, or the claim's token; else 0
 * @span: empty outside a transaction
 * @notice: the condition wait that it came back from; see condition.c
 */
struct hold {
	struct hold *next;
	struct syncobj_holder *holder;
	struct syncobj *obj;
	unsigned long epoch, thread;
	uint64_t key;
	struct span span;
	struct wait *notice;
};

/**
 * struct guard - one way of acquiring an object
 * @base: as any Python object's
 * @handle: NULL until __init__() has run
 * @way: what it acquires
 * @by_thread: holds belong to threads, and not to holders
 * @limit: a release may not take a semaphore past this
 * @held: newest first
 * @spare: kept, because opening a holder takes system calls
 */
struct guard {
	PyObject base;
	struct handle *handle;
	enum way way;
	bool by_thread;
	int limit;
	struct hold *held, *spare;
};

/**
 * struct take - one call that acquires
 * @guard: through which
 * @hold: until the call is over
 * @regaining: after a condition wait, so it must end with the lock held
 * @for_task: a repair is left for the caller to await, and to end with hold_end_repair()
 * @key: result, as in &struct hold
 * @deliveries: result of a claim
 * @message: result of a claim
 * @repair: result for a task, if the last owner died: the coroutine that repairs
 */
struct take {
	struct guard *guard;
	struct hold *hold;
	bool regaining, for_task;
	uint64_t key;
	uint32_t deliveries;
	PyObject *message, *repair;
};

/**
 * struct wait - a place in line
 * @base: as any Python object's
 * @next: in the list of those that are open
 * @link: what points to it there
 * @guard: through which it acquires
 * @hold: for which
 * @fd: -1 once it has ended, and in a forked child
 * @depth: for a condition, how many times the lock was held
 * @span: for a condition, that of the transaction around it
 */
struct wait {
	PyObject base;
	struct wait *next, **link;
	struct guard *guard;
	struct hold *hold;
	int fd;
	unsigned int depth;
	struct span span;
};

extern PyType_Spec handle_spec, guard_spec, wait_spec, block_spec, condition_spec;
extern PyTypeObject *handle_type, *guard_type, *wait_type;
/* Rises in each forked child, which holds nothing. */
extern unsigned long fork_epoch;

/* module.c */
PyObject *raise_error(long err);
PyObject *none_or_raise(long err);
void free_object(void *object);
int parse_timeout(PyObject *seconds, void *timeout_ns);
int64_t deadline_of(int64_t timeout_ns);
int64_t time_until(int64_t deadline);
long sleep_in(long (*call)(void *arg, int64_t timeout_ns), void *arg, int64_t timeout_ns);

/* handle.c */
long receive(struct handle *handle, struct syncobj *obj, struct syncobj_claim *claim,
	     int64_t timeout_ns, PyObject **message);

/* hold.c */
long hold_get(struct guard *guard, struct hold **result);
void hold_put(struct guard *guard, struct hold *hold);
void hold_free(struct hold *hold);
struct hold *hold_find(struct guard *guard, uint64_t key);
long hold_save(struct guard *guard, struct span span);
long hold_release(struct guard *guard, uint64_t key, bool failed);
long hold_abandon(struct guard *guard, uint64_t key);
long hold_end_repair(struct guard *guard, uint64_t key, bool failed);
void take_undo(struct take *take, long ret);
long take_settle(struct take *take, long ret);
long take_within(struct take *take, int64_t timeout_ns);
PyObject *take_result(struct take *take, long ret);

/* guard.c */
PyObject *guard_own_methods(PyObject *Py_UNUSED(module), PyObject *subclass);
PyObject *guard_enter(struct guard *guard, PyObject *Py_UNUSED(args));
PyObject *guard_exit(struct guard *guard, PyObject *const *Py_UNUSED(args),
		     Py_ssize_t Py_UNUSED(count));

/* wait.c */
struct wait *wait_begin(struct guard *guard);
long wait_poll(void *wait, int64_t timeout_ns);
long wait_end(struct wait *wait, uint32_t *permit);
void wait_cancel(struct wait *wait);
void wait_forget_all(void);

#endif /* CORE_H */
