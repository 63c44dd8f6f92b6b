// SPDX-License-Identifier: MIT
/*
 * Condition: a lock and a bell, which is a FIFO semaphore that has no units at rest.
 *
 * A monitor's own conditions will not do. A task cannot wait on one, and a thread that leaves
 * one to run a Python signal handler may miss a notification.
 *
 * A waiter joins the bell's line before it releases the lock. A notifier posts units, which
 * are handed straight to those in line, and takes back the rest. If it dies in between, the
 * next waiter or notifier takes them back.
 *
 * A notified waiter ends its wait only when it next releases the lock. If it dies before
 * that, the kernel posts its unit again, and so notifies another waiter in its place.
 */
#include "core.h"

/* More than there can be waiters, with room left for the units of those who die. */
#define EVERY_WAITER (SYNCOBJ_MAX_VALUE / 2)

struct condition {
	PyObject base;
	struct guard *lock, *bell;
};

static int condition_init(struct condition *cond, PyObject *args, PyObject *Py_UNUSED(keywords))
{
	struct core_state *state = state_of(cond);
	struct guard *lock, *bell;

	if (!state ||
	    !PyArg_ParseTuple(args, "O!O!", state->guard_type, &lock, state->guard_type, &bell))
		return -1;
	if (cond->lock || !bell->handle) {
		raise_error(cond, -EINVAL);
		return -1;
	}
	cond->lock = (struct guard *)Py_NewRef(&lock->base);
	cond->bell = (struct guard *)Py_NewRef(&bell->base);
	return 0;
}

static int condition_traverse(struct condition *cond, visitproc visit, void *arg)
{
	Py_VISIT(Py_TYPE(&cond->base));
	Py_VISIT(cond->lock);
	Py_VISIT(cond->bell);
	return 0;
}

static void condition_dealloc(struct condition *cond)
{
	PyObject_GC_UnTrack(cond);
	Py_XDECREF((PyObject *)cond->lock);
	Py_XDECREF((PyObject *)cond->bell);
	free_object(cond);
}

static PyObject *condition_enter(struct condition *cond, PyObject *args)
{
	return cond->lock ? guard_enter(cond->lock, args) : raise_error(cond, -EBADF);
}

static PyObject *condition_exit(struct condition *cond, PyObject *const *args, Py_ssize_t count)
{
	return cond->lock ? guard_exit(cond->lock, args, count) : raise_error(cond, -EBADF);
}

/* Take back the units that nobody waits for. Only the lock's owner may. */
static long silence(struct condition *cond)
{
	int units;

	if (!cond->lock || !hold_find(cond->lock, 0))
		return -EPERM;
	units = syncobj_sem_value(cond->bell->handle->obj);
	return units > 0 ? syncobj_sem_wait(cond->bell->handle->obj, units, 0) : units;
}

static PyObject *condition_notify(struct condition *cond, PyObject *number)
{
	Py_ssize_t units = PyNumber_AsSsize_t(number, NULL);
	long err;

	if (PyErr_Occurred())
		return NULL;
	err = silence(cond);
	if (err || units <= 0)
		return none_or_raise(cond, err);
	err = syncobj_sem_post(cond->bell->handle->obj, Py_MIN(units, EVERY_WAITER));
	return none_or_raise(cond, err ?: silence(cond));
}

/* Join the line and release the lock, however many times it is held. */
static struct wait *leave(struct condition *cond, unsigned long caller)
{
	long err = silence(cond);
	struct wait *wait = err ? (struct wait *)raise_error(cond, err) : wait_begin(cond->bell);

	if (!wait)
		return NULL;
	err = hold_suspend(cond->lock, caller, wait);
	if (!err)
		return wait;
	Py_DECREF(&wait->base);
	return (struct wait *)raise_error(cond, err);
}

/**
 * come_back() - finish a wait, with the lock held once
 * @cond: the condition
 * @wait: from leave()
 * @failed: the wait is going to raise, so any notification is for another waiter
 *
 * Return: 0 if it was notified, -EAGAIN if not, or another error.
 */
static long come_back(struct condition *cond, struct wait *wait, bool failed)
{
	struct hold *outermost = hold_find(cond->lock, 0);
	struct take again = { .guard = cond->lock };
	long err = outermost ? 0 : -EPERM;

	if (wait->update.serial)
		err = err ?: hold_begin_update(cond->lock, &wait->update);
	hold_resume(wait);
	for (unsigned int depth = 1; !err && depth < wait->depth; depth++)
		err = take_within(&again, 0);
	if (err || failed) {
		wait_cancel(wait);
		return err;
	}
	if (outermost->notice.fd >= 0 || wait_poll(wait, 0))
		return place_end(&wait->place, NULL);
	place_move(&outermost->notice, &wait->place);
	return 0;
}

static PyObject *wait_result(struct condition *cond, long ret)
{
	return ret && ret != -EAGAIN ? raise_error(cond, ret) : PyBool_FromLong(!ret);
}

/* An exception that is set already stays, unless a repair raises another. */
static long regain_lock(struct condition *cond)
{
	struct take take = { .guard = cond->lock, .regaining = true };
	PyObject *type, *value, *traceback;
	long ret;

	PyErr_Fetch(&type, &value, &traceback);
	ret = take_within(&take, SYNCOBJ_FOREVER);
	if (ret != RAISED) {
		PyErr_Restore(type, value, traceback);
		return ret;
	}
	Py_XDECREF(type);
	Py_XDECREF(value);
	Py_XDECREF(traceback);
	return ret;
}

/* The transaction ended during the wait. Return: an error if the caller has no other hold. */
static long release_outlasted(struct condition *cond)
{
	return hold_release(cond->lock, 0, false) ?: hold_find(cond->lock, 0) ? 0 : -EPERM;
}

static PyObject *condition_wait(struct condition *cond, PyObject *timeout)
{
	long slept, regained, ret;
	int64_t timeout_ns;
	struct wait *wait;

	wait = parse_timeout(timeout, &timeout_ns) ? leave(cond, this_thread()) : NULL;
	if (!wait)
		return NULL;
	slept = sleep_in(wait_poll, wait, timeout_ns);
	slept = slept == -EAGAIN ? 0 : slept;
	regained = regain_lock(cond);
	/* Without the lock, any hold that there is belongs to another thread. */
	if (regained && regained != RAISED) {
		ret = regained;
	} else {
		ret = come_back(cond, wait, slept || regained);
		if (wait->outlasted)
			ret = release_outlasted(cond) ?: ret;
	}
	Py_DECREF(&wait->base);
	return PyErr_Occurred() ? NULL : wait_result(cond, regained ?: slept ?: ret);
}

/* _leave(caller), for a task, which is named as it is to Transaction._begin(). */
static struct wait *condition_leave(struct condition *cond, PyObject *args)
{
	unsigned long caller;

	return PyArg_ParseTuple(args, "k", &caller) ? leave(cond, caller) : NULL;
}

/* _come_back(wait, failed), for a task. */
static PyObject *condition_come_back(struct condition *cond, PyObject *args)
{
	struct core_state *state = state_of(cond);
	struct wait *wait;
	int failed;

	if (!state || !PyArg_ParseTuple(args, "O!p", state->wait_type, &wait, &failed))
		return NULL;
	return wait_result(cond, cond->lock ? come_back(cond, wait, failed) : -EBADF);
}

static PyMethodDef methods[] = {
	METHOD("__enter__", condition_enter, METH_NOARGS),
	METHOD("__exit__", condition_exit, METH_FASTCALL),
	METHOD("_notify", condition_notify, METH_O),
	METHOD("_wait", condition_wait, METH_O),
	METHOD("_leave", condition_leave, METH_VARARGS),
	METHOD("_come_back", condition_come_back, METH_VARARGS),
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_init, condition_init },
	{ Py_tp_traverse, condition_traverse },
	{ Py_tp_dealloc, condition_dealloc },
	{ Py_tp_methods, methods },
	{},
};

PyType_Spec condition_spec = {
	.name = "syncobj._core.Condition",
	.basicsize = sizeof(struct condition),
	.flags = Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
	.slots = slots,
};
