// SPDX-License-Identifier: MIT
/*
 * Map: the library's map, with keys that are str and values that are bytes.
 *
 * The last argument of a call says how it gets the lock. It is a timeout, for the calling thread;
 * or a guard, whose newest hold the call then acts for.
 */
#include "core.h"

#include <stdlib.h>

/* A value that is longer takes a second look-up, into a buffer of its size. */
#define SHORT_VALUE 2048

/* @tasks is a Tasks of _map_tasks.py, which is asked before a call sleeps or joins a transaction. */
struct map {
	PyObject base;
	struct handle *handle;
	PyObject *tasks;
	struct syncobj_map *map;
};

struct text {
	const char *bytes;
	Py_ssize_t len;
};

/**
 * struct request - one call of the library, which may be made without the GIL
 * @map: for whoever the call acts for
 * @key: as UTF-8
 * @old: the value that is expected, if it has @bytes
 * @value: to store, if it has @bytes
 * @buf: for a value that is read
 * @size: of @buf
 * @ttl_ns: as the library takes it
 * @number: to add, and then the sum
 * @flags: as the library takes them
 * @item: what was read
 * @items: what was listed
 * @encoded: owns @key, if the str could not
 */
struct request {
	struct syncobj_map *map;
	struct text key, old, value;
	void *buf;
	size_t size;
	int64_t ttl_ns, number;
	unsigned int flags;
	struct syncobj_map_item item, *items;
	PyObject *encoded;
};

typedef long map_fn(void *request, int64_t timeout_ns);

static int map_init(struct map *map, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	struct core_state *state = state_of(map);
	PyObject *tasks = NULL;
	struct handle *handle;
	PyThreadState *thread;
	unsigned int flags;
	Py_ssize_t size;
	int err;

	if (!state ||
	    !PyArg_ParseTuple(args, "O!In|O", state->handle_type, &handle, &flags, &size, &tasks))
		return -1;
	if (map->handle) {
		raise_error(map, -EINVAL);
		return -1;
	}
	map->handle = (struct handle *)Py_NewRef(&handle->base);
	map->tasks = Py_XNewRef(tasks);
	thread = PyEval_SaveThread();
	err = syncobj_map_from_lock(&map->map, handle->obj, flags, size);
	PyEval_RestoreThread(thread);
	if (err)
		raise_error(map, err);
	return err ? -1 : 0;
}

static int map_traverse(struct map *map, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(&map->base));
	Py_VISIT(map->handle);
	Py_VISIT(map->tasks);
	return 0;
}

static void map_dealloc(struct map *map)
{
	PyObject_GC_UnTrack(map);
	syncobj_map_close(map->map);
	Py_XDECREF(map->tasks);
	Py_XDECREF((PyObject *)map->handle);
	free_object(map);
}

static long call_for_hold(struct guard *guard, map_fn *call, struct request *request)
{
	struct hold *hold = hold_find(guard, 0);
	long ret = hold ? syncobj_map_from_lock(&request->map, hold->obj, 0, 0) : -EPERM;

	if (ret)
		return ret;
	ret = call(request, 0);
	syncobj_map_close(request->map);
	return ret;
}

static long ask_tasks(const struct map *map, const char *check)
{
	PyObject *result = map->tasks ? PyObject_CallMethod(map->tasks, check, NULL) : NULL;

	Py_XDECREF(result);
	return map->tasks && !result ? RAISED : 0;
}

static long check_transactions(const struct map *map)
{
	struct object *object = map->handle->port->object;
	const struct hold *hold;

	roll_back_dropped(&object->dropped);
	hold = object->held[WAY_WRITE][BY_THREAD];
	return hold && hold_is_callers(hold) ? ask_tasks(map, "check_author") : 0;
}

/* Return: what @call does, but -EAGAIN for a timeout; or RAISED. */
static long run(struct map *map, map_fn *call, struct request *request, PyObject *how)
{
	int64_t timeout_ns = SYNCOBJ_FOREVER;
	long ret;

	if (how != Py_None) {
		struct core_state *state = state_of(map);

		if (state && PyObject_TypeCheck(how, state->guard_type))
			return call_for_hold((struct guard *)how, call, request);
		if (!state || !parse_timeout(how, &timeout_ns))
			return RAISED;
	}
	ret = map->handle ? check_transactions(map) : -EBADF;
	if (ret)
		return ret;
	request->map = map->map;
	ret = call(request, 0);
	if (ret != -EAGAIN || !timeout_ns)
		return ret;
	ret = timeout_ns == SYNCOBJ_FOREVER ? ask_tasks(map, "check_sleep") : 0;
	return ret ?: sleep_in(call, request, timeout_ns);
}

static PyObject *raise_for(struct map *map, long err)
{
	struct core_state *state = err == RAISED ? NULL : state_of(map);

	return state ? raise_by(state->from_map_errno, err) : NULL;
}

static bool parse_bytes(PyObject *obj, struct text *text)
{
	return obj == Py_None || !PyBytes_AsStringAndSize(obj, (char **)&text->bytes, &text->len);
}

/* A key from C or the shell need not be UTF-8. It is spelt as such a file's name is. */
static bool parse_key(PyObject *key, struct request *request)
{
	if (!PyUnicode_Check(key)) {
		PyErr_Format(PyExc_TypeError, "a map's keys are str, and this is %R", Py_TYPE(key));
		return false;
	}
	request->key.bytes = PyUnicode_AsUTF8AndSize(key, &request->key.len);
	if (request->key.bytes)
		return true;
	PyErr_Clear();
	request->encoded = PyUnicode_AsEncodedString(key, "utf-8", "surrogateescape");
	return request->encoded && parse_bytes(request->encoded, &request->key);
}

static bool parse_ttl(PyObject *seconds, int64_t *ttl_ns)
{
	double value = seconds == Py_None ? INFINITY : PyFloat_AsDouble(seconds);
	PyObject *kind;

	if (value > 0 && parse_timeout(seconds, ttl_ns)) {
		*ttl_ns = *ttl_ns ?: 1;
		return true;
	}
	kind = PyErr_Occurred() ? PyExc_TypeError : PyExc_ValueError;
	PyErr_Clear();
	PyErr_Format(kind, "ttl must be a number of seconds above 0, or None, not %R", seconds);
	return false;
}

static bool has_args(Py_ssize_t count, Py_ssize_t wanted)
{
	return count == wanted || PyErr_BadArgument();
}

static long call_get(void *arg, int64_t timeout_ns)
{
	struct request *request = arg;

	return syncobj_map_get_item(request->map, request->key.bytes, request->key.len,
				    request->buf, request->size, &request->item, timeout_ns);
}

/* get(key, how): the value, or None. */
static PyObject *map_get(struct map *map, PyObject *const *args, Py_ssize_t count)
{
	char buf[SHORT_VALUE];
	struct request request = { .buf = buf, .size = sizeof(buf) };
	PyObject *value = NULL;
	long ret;

	if (!has_args(count, 2) || !parse_key(args[0], &request))
		return NULL;
	while ((ret = run(map, call_get, &request, args[1])) == -EMSGSIZE) {
		Py_XDECREF(value);
		value = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)request.item.value_len);
		if (!value) {
			ret = RAISED;
			break;
		}
		request.buf = PyBytes_AsString(value);
		request.size = request.item.value_len;
	}
	Py_XDECREF(request.encoded);
	if (ret || !value || request.item.value_len != request.size) {
		PyObject *buffer = value;

		if (ret)
			value = ret == -ENOENT ? Py_NewRef(Py_None) : raise_for(map, ret);
		else
			value = PyBytes_FromStringAndSize(request.buf,
							  (Py_ssize_t)request.item.value_len);
		Py_XDECREF(buffer);
	}
	return value;
}

/* ttl(key, how): the seconds that are left, which may be infinite; or None. */
static PyObject *map_ttl(struct map *map, PyObject *const *args, Py_ssize_t count)
{
	struct request request = {};
	long ret;

	if (!has_args(count, 2) || !parse_key(args[0], &request))
		return NULL;
	ret = run(map, call_get, &request, args[1]);
	Py_XDECREF(request.encoded);
	if (ret)
		return ret == -ENOENT ? Py_NewRef(Py_None) : raise_for(map, ret);
	if (request.item.ttl_ns == SYNCOBJ_FOREVER)
		return PyFloat_FromDouble(INFINITY);
	return PyFloat_FromDouble((double)request.item.ttl_ns / NS_PER_S);
}

static long call_change(void *arg, int64_t timeout_ns)
{
	const struct request *request = arg;
	const struct text *key = &request->key, *old = &request->old, *value = &request->value;

	if (value->bytes && old->bytes)
		return syncobj_map_replace(request->map, key->bytes, key->len, old->bytes, old->len,
					   value->bytes, value->len, request->ttl_ns, timeout_ns);
	if (value->bytes)
		return syncobj_map_set(request->map, key->bytes, key->len, value->bytes, value->len,
				       request->ttl_ns, request->flags, timeout_ns);
	if (old->bytes)
		return syncobj_map_delete_if(request->map, key->bytes, key->len, old->bytes,
					     old->len, timeout_ns);
	return syncobj_map_delete(request->map, key->bytes, key->len, timeout_ns);
}

/*
 * change(key, value, ttl, condition, how): whether the condition held. A value of None deletes.
 * The condition is the library's flags, or the bytes that the key must have.
 */
static PyObject *map_change(struct map *map, PyObject *const *args, Py_ssize_t count)
{
	struct request request = {};
	long ret;

	if (!has_args(count, 5) || !parse_bytes(args[1], &request.value) ||
	    !parse_ttl(args[2], &request.ttl_ns))
		return NULL;
	if (PyLong_CheckExact(args[3]))
		request.flags = PyLong_AsUnsignedLongMask(args[3]);
	else if (!parse_bytes(args[3], &request.old))
		return NULL;
	if (!parse_key(args[0], &request))
		return NULL;
	ret = run(map, call_change, &request, args[4]);
	Py_XDECREF(request.encoded);
	if (ret && ret != -ENOENT && ret != -EEXIST && ret != -ESTALE)
		return raise_for(map, ret);
	return PyBool_FromLong(!ret);
}

static long call_add(void *arg, int64_t timeout_ns)
{
	struct request *request = arg;

	return syncobj_map_add(request->map, request->key.bytes, request->key.len, request->number,
			       &request->number, request->ttl_ns, timeout_ns);
}

/* add(key, amount, ttl, how): the sum. */
static PyObject *map_add(struct map *map, PyObject *const *args, Py_ssize_t count)
{
	struct request request = {};
	long ret;

	if (!has_args(count, 4))
		return NULL;
	request.number = PyLong_AsLongLong(args[1]);
	if (PyErr_Occurred() || !parse_ttl(args[2], &request.ttl_ns) ||
	    !parse_key(args[0], &request))
		return NULL;
	ret = run(map, call_add, &request, args[3]);
	Py_XDECREF(request.encoded);
	return ret ? raise_for(map, ret) : PyLong_FromLongLong(request.number);
}

static long call_expire(void *arg, int64_t timeout_ns)
{
	const struct request *request = arg;

	return syncobj_map_expire(request->map, request->key.bytes, request->key.len,
				  request->ttl_ns, timeout_ns);
}

/* expire(key, ttl, how): whether the key is there. */
static PyObject *map_expire(struct map *map, PyObject *const *args, Py_ssize_t count)
{
	struct request request = {};
	long ret;

	if (!has_args(count, 3) || !parse_ttl(args[1], &request.ttl_ns) ||
	    !parse_key(args[0], &request))
		return NULL;
	ret = run(map, call_expire, &request, args[2]);
	Py_XDECREF(request.encoded);
	return ret && ret != -ENOENT ? raise_for(map, ret) : PyBool_FromLong(!ret);
}

static long call_list(void *arg, int64_t timeout_ns)
{
	struct request *request = arg;

	return syncobj_map_list(request->map, &request->items, request->flags, timeout_ns);
}

static PyObject *listed(const struct syncobj_map_item *item)
{
	PyObject *key = PyUnicode_DecodeUTF8(item->key, (Py_ssize_t)item->key_len,
					     "surrogateescape");

	if (!key || !item->value)
		return key;
	return Py_BuildValue("Ny#", key, item->value, (Py_ssize_t)item->value_len);
}

/* list(with_values, how): the keys, or pairs of key and value. */
static PyObject *map_list(struct map *map, PyObject *const *args, Py_ssize_t count)
{
	struct request request = {};
	PyObject *list;
	long ret;

	if (!has_args(count, 2))
		return NULL;
	request.flags = args[0] == Py_True ? 0 : SYNCOBJ_KEYS_ONLY;
	ret = run(map, call_list, &request, args[1]);
	list = ret < 0 ? raise_for(map, ret) : PyList_New(ret);
	for (long i = 0; list && i < ret; i++) {
		PyObject *item = listed(&request.items[i]);

		if (!item || PyList_SetItem(list, i, item))
			Py_CLEAR(list);
	}
	free(request.items);
	return list;
}

static long call_count(void *request, int64_t timeout_ns)
{
	return syncobj_map_count(((struct request *)request)->map, timeout_ns);
}

static PyObject *map_count(struct map *map, PyObject *how)
{
	long ret = run(map, call_count, &(struct request){}, how);

	return ret < 0 ? raise_for(map, ret) : PyLong_FromLong(ret);
}

static long call_clear(void *request, int64_t timeout_ns)
{
	return syncobj_map_clear(((struct request *)request)->map, timeout_ns);
}

static PyObject *map_clear(struct map *map, PyObject *how)
{
	long ret = run(map, call_clear, &(struct request){}, how);

	return ret ? raise_for(map, ret) : Py_NewRef(Py_None);
}

static PyObject *map_stats(struct map *map, PyObject *Py_UNUSED(args))
{
	struct syncobj_map_stats stats;
	int err = syncobj_map_stats(map->map, &stats);

	if (err)
		return raise_for(map, err);
	return Py_BuildValue("KKKKKKKN", stats.size, stats.capacity, stats.bytes, stats.entries,
			     stats.hits, stats.misses, stats.evictions,
			     PyBool_FromLong(!!(stats.flags & SYNCOBJ_EVICT)));
}

static PyMethodDef methods[] = {
	METHOD("get", map_get, METH_FASTCALL),	     METHOD("ttl", map_ttl, METH_FASTCALL),
	METHOD("change", map_change, METH_FASTCALL), METHOD("add", map_add, METH_FASTCALL),
	METHOD("expire", map_expire, METH_FASTCALL), METHOD("list", map_list, METH_FASTCALL),
	METHOD("count", map_count, METH_O),	     METHOD("clear", map_clear, METH_O),
	METHOD("stats", map_stats, METH_NOARGS),     {},
};

static PyType_Slot slots[] = {
	{ Py_tp_init, map_init },
	{ Py_tp_traverse, map_traverse },
	{ Py_tp_dealloc, map_dealloc },
	{ Py_tp_methods, methods },
	{},
};

PyType_Spec map_spec = {
	.name = "syncobj._core.Map",
	.basicsize = sizeof(struct map),
	.flags = Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
