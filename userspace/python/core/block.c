// SPDX-License-Identifier: MIT
/*
 * Block: a "with" statement that yields something: a permit or a claimed job. A subclass's
 * _entered() makes that value from the result of Guard._take(), or returns the block itself to
 * finish with that one and take another. After an exception, _has_failed() is given its type.
 */
#include "core.h"

struct block {
	PyObject base;
	struct guard *guard;
	int64_t timeout_ns;
	uint64_t key;
	bool in_use, entered;
};

static int block_init(struct block *block, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	struct core_state *state = state_of(block);
	PyObject *guard;

	if (!state || !PyArg_ParseTuple(args, "O!O&", state->guard_type, &guard, parse_timeout,
					&block->timeout_ns))
		return -1;
	if (block->guard) {
		raise_error(block, -EINVAL);
		return -1;
	}
	block->guard = (struct guard *)Py_NewRef(guard);
	return 0;
}

static int block_traverse(struct block *block, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(&block->base));
	Py_VISIT(block->guard);
	return 0;
}

static void block_dealloc(struct block *block)
{
	PyObject_GC_UnTrack(block);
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
	if (value == &block->base) {
		int ret = hold_release(block->guard, block->key, false);

		if (ret < 0) {
			Py_CLEAR(value);
			raise_error(block, ret);
		}
	}
	Py_DECREF(taken);
	return value;
}

static PyObject *block_enter(struct block *block, PyObject *Py_UNUSED(args))
{
	PyObject *value;

	if (!block->guard || block->in_use)
		return raise_error(block, -EALREADY);
	block->in_use = true;
	while ((value = take_value(block)) == &block->base)
		Py_DECREF(value);
	block->in_use = value;
	block->entered = value;
	return value;
}

static PyObject *block_exit(struct block *block, PyObject *const *args, Py_ssize_t count)
{
	PyObject *failed;
	int ret;

	if (!block->entered || !count)
		return raise_error(block, -EPERM);
	block->entered = false;
	failed = args[0] == Py_None ?
			 Py_NewRef(Py_False) :
			 PyObject_CallMethod(&block->base, "_has_failed", "(O)", args[0]);
	block->in_use = false;
	ret = hold_release(block->guard, block->key, failed != Py_False);
	if (!failed)
		return NULL;
	Py_DECREF(failed);
	return none_or_raise(block, ret);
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
