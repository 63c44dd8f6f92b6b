// SPDX-License-Identifier: MIT
/*
 * Block: a "with" statement that yields something: a permit, a claimed job, or the data of a
 * transaction. A subclass's _entered() makes that value from the result of Guard._take().
 */
#include "core.h"

struct block {
	PyObject base;
	struct guard *guard;
	int64_t timeout_ns;
	uint64_t key;
	PyObject *value; /* NULL outside the statement */
	bool in_use;
};

static int block_init(struct block *block, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	PyObject *guard;

	if (!PyArg_ParseTuple(args, "O!O&", guard_type, &guard, parse_timeout, &block->timeout_ns))
		return -1;
	if (block->guard) {
		raise_error(-EINVAL);
		return -1;
	}
	block->guard = (struct guard *)Py_NewRef(guard);
	return 0;
}

static int block_traverse(struct block *block, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(&block->base));
	Py_VISIT(block->guard);
	Py_VISIT(block->value);
	return 0;
}

static void block_dealloc(struct block *block)
{
	PyObject_GC_UnTrack(block);
	Py_XDECREF(block->value);
	Py_XDECREF((PyObject *)block->guard);
	free_object(block);
}

static PyObject *take_value(struct block *block)
{
	struct take take = { .guard = block->guard };
	PyObject *value, *taken = take_result(&take, take_within(&take, block->timeout_ns));

	if (!taken)
		return NULL;
	block->key = take.key;
	value = PyObject_CallMethod(&block->base, "_entered", "(O)", taken);
	if (!value && taken != Py_None)
		hold_release(block->guard, block->key, true);
	Py_DECREF(taken);
	return value;
}

static PyObject *block_enter(struct block *block, PyObject *Py_UNUSED(args))
{
	if (!block->guard || block->in_use)
		return raise_error(-EALREADY);
	block->in_use = true;
	block->value = take_value(block);
	block->in_use = block->value;
	return Py_XNewRef(block->value);
}

/* So that a write after the transaction raises. A view that has been exported refuses. */
static void revoke_view(PyObject *view)
{
	PyObject *result = PyObject_CallMethod(view, "release", NULL);

	if (!result)
		PyErr_Clear();
	Py_XDECREF(result);
}

static PyObject *block_exit(struct block *block, PyObject *const *args, Py_ssize_t count)
{
	PyObject *value = block->value;
	long err;

	if (!value || !count)
		return raise_error(-EPERM);
	block->value = NULL;
	block->in_use = false;
	if (PyMemoryView_Check(value))
		revoke_view(value);
	err = hold_release(block->guard, block->key, args[0] != Py_None);
	Py_DECREF(value);
	return none_or_raise(err);
}

static PyMethodDef methods[] = {
	METHOD("__enter__", block_enter, METH_NOARGS),
	METHOD("__exit__", block_exit, METH_FASTCALL),
	METHOD("__class_getitem__", Py_GenericAlias, METH_O | METH_CLASS),
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_init, block_init },
	{ Py_tp_traverse, block_traverse },
	{ Py_tp_dealloc, block_dealloc },
	{ Py_tp_methods, methods },
	{},
};

PyType_Spec block_spec = {
	.name = "syncobj._core.Block",
	.basicsize = sizeof(struct block),
	.flags = Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
