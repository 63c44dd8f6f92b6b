// SPDX-License-Identifier: MIT
/* Handle: an open object, and the calls on it that hold nothing. */
#include "core.h"

static int open_object(struct syncobj **obj, const char *name, const struct syncobj_open_args *args)
{
	switch (args->kind) {
	case SYNCOBJ_KIND_SEM:
		return syncobj_sem_open(obj, name, args->flags, args->mode, args->count);
	case SYNCOBJ_KIND_MONITOR:
		return syncobj_monitor_open(obj, name, args->flags, args->mode, args->count);
	case SYNCOBJ_KIND_RWLOCK:
		return syncobj_rwlock_open(obj, name, args->flags, args->mode);
	case SYNCOBJ_KIND_QUEUE:
		return syncobj_queue_open(obj, name, args->flags, args->mode, args->count,
					  args->msg_size);
	case SYNCOBJ_KIND_EVENT:
		return syncobj_event_open(obj, name, args->flags, args->mode);
	default:
		return syncobj_open(obj, name, args->flags);
	}
}

/* @err is the result of opening it. */
static PyObject *opened(struct handle *handle, int err)
{
	err = err ?: syncobj_get_info(handle->obj, &handle->info);
	if (!err)
		handle->port = port_open(handle->obj, syncobj_key(handle->obj));
	if (handle->port)
		return &handle->base;
	syncobj_close(handle->obj);
	raise_error(handle, err ?: -ENOMEM);
	Py_DECREF(&handle->base);
	return NULL;
}

static PyObject *handle_open(PyTypeObject *type, PyObject *tuple)
{
	struct syncobj_open_args args = {};
	struct handle *handle;
	const char *name;
	Py_ssize_t length;

	if (!PyArg_ParseTuple(tuple, "z#IIIII", &name, &length, &args.kind, &args.flags, &args.mode,
			      &args.count, &args.msg_size))
		return NULL;
	handle = (struct handle *)PyType_GenericAlloc(type, 0);
	return handle ? opened(handle, open_object(&handle->obj, name, &args)) : NULL;
}

static PyObject *handle_from_fd(PyTypeObject *type, PyObject *number)
{
	int fd = PyObject_AsFileDescriptor(number);
	struct handle *handle = fd < 0 ? NULL : (struct handle *)PyType_GenericAlloc(type, 0);

	return handle ? opened(handle, syncobj_from_fd(&handle->obj, fd)) : NULL;
}

static void handle_dealloc(struct handle *handle)
{
	if (handle->port)
		port_close(handle->port, handle->info.name[0]);
	free_object(handle);
}

static PyObject *handle_fd_to_pass(struct handle *handle, PyObject *Py_UNUSED(args))
{
	return PyLong_FromLong(syncobj_fd_to_pass(handle->obj));
}

static PyObject *handle_fileno(struct handle *handle, PyObject *Py_UNUSED(args))
{
	return PyLong_FromLong(syncobj_fd(handle->obj));
}

static PyObject *handle_info(struct handle *handle, PyObject *Py_UNUSED(args))
{
	const struct syncobj_info *info = &handle->info;

	return Py_BuildValue("KyIII", (unsigned long long)syncobj_key(handle->obj), info->name,
			     info->flags, info->count, info->msg_size);
}

static PyObject *handle_state(struct handle *handle, PyObject *Py_UNUSED(args))
{
	struct syncobj_state state;
	int ret = syncobj_query(handle->obj, &state, NULL, 0);

	if (ret < 0)
		return raise_error(handle, ret);
	return Py_BuildValue("IIII", state.value, state.holders, state.waiters, state.claimed);
}

static PyObject *handle_value(struct handle *handle, PyObject *Py_UNUSED(args))
{
	int value = syncobj_sem_value(handle->obj);

	return value < 0 ? raise_error(handle, value) : PyLong_FromLong(value);
}

static PyObject *handle_set(struct handle *handle, PyObject *Py_UNUSED(args))
{
	return none_or_raise(handle, syncobj_event_set(handle->obj));
}

static PyObject *handle_reset(struct handle *handle, PyObject *Py_UNUSED(args))
{
	return none_or_raise(handle, syncobj_event_reset(handle->obj));
}

static PyObject *handle_shutdown(struct handle *handle, PyObject *Py_UNUSED(args))
{
	return none_or_raise(handle, syncobj_queue_shutdown(handle->obj));
}

static PyObject *handle_map(struct handle *handle, PyObject *size)
{
	size_t wanted = PyLong_AsSize_t(size);
	ssize_t ret;
	void *data;

	if (PyErr_Occurred())
		return NULL;
	ret = syncobj_data(handle->obj, &data, wanted);
	if (ret >= 0) {
		handle->data = data;
		handle->size = ret;
	}
	return none_or_raise(handle, ret);
}

/* A view of the data keeps the handle, and so the mapping. */
static int handle_get_buffer(struct handle *handle, Py_buffer *view, int flags)
{
	return PyBuffer_FillInfo(view, &handle->base, handle->data ?: "", handle->size, 0, flags);
}

struct transfer {
	struct syncobj *obj;
	char *buffer;
	Py_ssize_t size;
	unsigned int flags;
	struct syncobj_claim *claim;
};

static long send_within(void *arg, int64_t timeout_ns)
{
	const struct transfer *out = arg;

	return syncobj_queue_send(out->obj, out->buffer, out->size, out->flags, timeout_ns);
}

static long receive_within(void *arg, int64_t timeout_ns)
{
	const struct transfer *in = arg;

	if (in->claim)
		return syncobj_queue_claim(in->obj, in->buffer, in->size, in->claim, timeout_ns);
	return syncobj_queue_recv(in->obj, in->buffer, in->size, 0, timeout_ns);
}

/* A thread that gave up the GIL for each message would wait for it again each time. */
static long try_then_sleep(long (*call)(void *arg, int64_t timeout_ns), struct transfer *transfer,
			   int64_t timeout_ns)
{
	long ret = call(transfer, 0);

	if (ret == -EINTR || (ret == -EAGAIN && timeout_ns))
		return sleep_in(call, transfer, timeout_ns);
	return ret;
}

static bool parse_priority(const struct handle *handle, PyObject *number, unsigned int *flags)
{
	long priority = PyLong_AsLong(number);

	if (!priority)
		return true;
	if (PyErr_Occurred())
		return false;
	if (!(handle->info.flags & SYNCOBJ_PRIORITIZED))
		PyErr_SetString(PyExc_ValueError, "a priority needs a queue with priorities=True");
	else if (priority < 0 || priority > SYNCOBJ_MAX_PRIORITY)
		PyErr_Format(PyExc_ValueError, "priority must be from 0 to %d",
			     SYNCOBJ_MAX_PRIORITY);
	else
		*flags = SYNCOBJ_PRIORITY(priority);
	return !PyErr_Occurred();
}

/* send(message, priority, timeout): False if there was no room. */
static PyObject *handle_send(struct handle *handle, PyObject *const *args, Py_ssize_t count)
{
	struct transfer out = { .obj = handle->obj };
	int64_t timeout_ns;
	long ret;

	if (count != 3)
		return raise_error(handle, -EINVAL);
	if (PyBytes_AsStringAndSize(args[0], &out.buffer, &out.size) ||
	    !parse_priority(handle, args[1], &out.flags) || !parse_timeout(args[2], &timeout_ns))
		return NULL;
	ret = try_then_sleep(send_within, &out, timeout_ns);
	return ret < 0 && ret != -EAGAIN ? raise_error(handle, ret) : PyBool_FromLong(!ret);
}

/* Receive through @obj, or with @claim, claim. Return: 0, an error or RAISED. */
long receive(struct handle *handle, struct syncobj *obj, struct syncobj_claim *claim,
	     int64_t timeout_ns, PyObject **message)
{
	Py_ssize_t size = handle->info.msg_size;
	struct transfer in = { obj, PyMem_Malloc(size), size, 0, claim };
	long ret = in.buffer ? try_then_sleep(receive_within, &in, timeout_ns) : -ENOMEM;

	if (ret >= 0) {
		*message = PyBytes_FromStringAndSize(in.buffer, ret);
		ret = *message ? 0 : RAISED;
		if (ret && claim)
			syncobj_queue_unclaim(obj, claim->token);
	}
	PyMem_Free(in.buffer);
	return ret;
}

/* recv(timeout): None if there was no message. */
static PyObject *handle_recv(struct handle *handle, PyObject *timeout)
{
	PyObject *message = NULL;
	int64_t timeout_ns;
	long ret;

	if (!parse_timeout(timeout, &timeout_ns))
		return NULL;
	ret = receive(handle, handle->obj, NULL, timeout_ns, &message);
	return message ?: none_or_raise(handle, ret == -EAGAIN ? 0 : ret);
}

static PyMethodDef methods[] = {
	METHOD("_open", handle_open, METH_VARARGS | METH_CLASS),
	METHOD("_from_fd", handle_from_fd, METH_O | METH_CLASS),
	METHOD("_info", handle_info, METH_NOARGS),
	METHOD("_state", handle_state, METH_NOARGS),
	METHOD("_fd_to_pass", handle_fd_to_pass, METH_NOARGS),
	METHOD("fileno", handle_fileno, METH_NOARGS),
	METHOD("value", handle_value, METH_NOARGS),
	METHOD("set", handle_set, METH_NOARGS),
	METHOD("reset", handle_reset, METH_NOARGS),
	METHOD("shutdown", handle_shutdown, METH_NOARGS),
	METHOD("map", handle_map, METH_O),
	METHOD("send", handle_send, METH_FASTCALL),
	METHOD("recv", handle_recv, METH_O),
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_dealloc, handle_dealloc },
	{ Py_tp_methods, methods },
	{ Py_bf_getbuffer, handle_get_buffer },
	{},
};

PyType_Spec handle_spec = {
	.name = "syncobj._core.Handle",
	.basicsize = sizeof(struct handle),
	.flags = Py_TPFLAGS_BASETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = slots,
};
