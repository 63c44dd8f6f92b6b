// SPDX-License-Identifier: MIT
/*
 * Transaction: a block that changes a lock's data wholly or not at all.
 *
 * Its hold is its own: release() refuses that hold, and the block ends no other. So there are
 * only two ways to commit: the normal end of the block, and its author's wait on a condition.
 */
#include "core.h"

/**
 * struct transaction - the block
 * @base: as any Python object's
 * @guard: NULL until __init__() has run
 * @timeout_ns: for __enter__()
 * @update: its serial is 0 outside the block
 * @view: what the block yields
 * @entering: __enter__() is waiting for the lock
 */
struct transaction {
	PyObject base;
	struct guard *guard;
	int64_t timeout_ns;
	struct update update;
	PyObject *view;
	bool entering;
};

static int transaction_init(struct transaction *txn, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	struct core_state *state = state_of(txn);
	struct guard *guard;

	if (!state ||
	    !PyArg_ParseTuple(args, "O!nnO&", state->guard_type, &guard, &txn->update.start,
			      &txn->update.length, parse_timeout, &txn->timeout_ns))
		return -1;
	if (txn->guard || !guard->held) {
		raise_error(txn, -EINVAL);
		return -1;
	}
	txn->guard = (struct guard *)Py_NewRef(&guard->base);
	return 0;
}

/* So that a write after the transaction raises. A view that has been exported refuses. */
static void revoke_view(PyObject *view)
{
	PyObject *type, *value, *traceback, *result;

	PyErr_Fetch(&type, &value, &traceback);
	result = PyObject_CallMethod(view, "release", NULL);
	Py_XDECREF(result);
	Py_DECREF(view);
	PyErr_Restore(type, value, traceback);
}

static long end(struct transaction *txn, bool failed, bool keep)
{
	uint64_t serial = txn->update.serial;
	PyObject *view = txn->view;

	if (!serial)
		return -EPERM;
	txn->update.serial = 0;
	txn->view = NULL;
	if (view)
		revoke_view(view);
	return hold_end_update(txn->guard, serial, failed, keep);
}

static PyObject *view_of(struct handle *handle, const struct update *update)
{
	PyObject *part, *whole = PyMemoryView_FromObject(&handle->base);

	if (!whole)
		return NULL;
	part = PySequence_GetSlice(whole, update->start, update->start + update->length);
	Py_DECREF(whole);
	return part;
}

/* The caller has just taken the lock, which an error gives back. Return: the view. */
static PyObject *begin(struct transaction *txn, unsigned long author)
{
	static uint64_t last_serial;
	long err;

	txn->update.serial = ++last_serial;
	txn->update.author = author;
	err = hold_begin_update(txn->guard, &txn->update);
	if (!err)
		txn->view = view_of(txn->guard->handle, &txn->update);
	if (txn->view)
		return Py_NewRef(txn->view);
	end(txn, true, false);
	if (err == NESTED)
		hold_release(txn->guard, 0, true);
	return raise_error(txn, err ?: RAISED);
}

static bool is_ready(const struct transaction *txn)
{
	return txn->guard && !txn->entering && !txn->update.serial;
}

static PyObject *transaction_enter(struct transaction *txn, PyObject *Py_UNUSED(args))
{
	struct take take = { .guard = txn->guard };
	long err;

	if (!is_ready(txn))
		return raise_error(txn, -EALREADY);
	txn->entering = true;
	err = take_within(&take, txn->timeout_ns);
	txn->entering = false;
	if (err == -EAGAIN)
		return PyErr_Format(PyExc_TimeoutError, "the lock was not free in time");
	return err ? raise_error(txn, err) : begin(txn, this_thread());
}

/* _begin(author), for a task that has taken the lock. */
static PyObject *transaction_begin(struct transaction *txn, PyObject *args)
{
	unsigned long author;

	if (!PyArg_ParseTuple(args, "k", &author))
		return NULL;
	return is_ready(txn) ? begin(txn, author) : raise_error(txn, -EALREADY);
}

static PyObject *transaction_exit(struct transaction *txn, PyObject *const *args, Py_ssize_t count)
{
	return none_or_raise(txn, count ? end(txn, args[0] != Py_None, false) : -EPERM);
}

/* _end(failed, keep), for a task, which has one hold however many times it has acquired. */
static PyObject *transaction_end(struct transaction *txn, PyObject *args)
{
	int failed, keep;

	if (!PyArg_ParseTuple(args, "pp", &failed, &keep))
		return NULL;
	return none_or_raise(txn, end(txn, failed, keep));
}

static int transaction_traverse(struct transaction *txn, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(&txn->base));
	Py_VISIT(txn->guard);
	Py_VISIT(txn->view);
	return 0;
}

static void transaction_dealloc(struct transaction *txn)
{
	PyObject_GC_UnTrack(txn);
	end(txn, true, false);
	Py_XDECREF((PyObject *)txn->guard);
	free_object(txn);
}

static PyMethodDef methods[] = {
	METHOD("__enter__", transaction_enter, METH_NOARGS),
	METHOD("__exit__", transaction_exit, METH_FASTCALL),
	METHOD("_begin", transaction_begin, METH_VARARGS),
	METHOD("_end", transaction_end, METH_VARARGS),
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_init, transaction_init },
	{ Py_tp_traverse, transaction_traverse },
	{ Py_tp_dealloc, transaction_dealloc },
	{ Py_tp_methods, methods },
	{},
};

PyType_Spec transaction_spec = {
	.name = "syncobj._core.Transaction",
	.basicsize = sizeof(struct transaction),
	.flags = Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
