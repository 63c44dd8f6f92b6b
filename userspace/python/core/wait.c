// SPDX-License-Identifier: MIT
/* Wait: a place in an object's line, with a descriptor that is readable when its turn comes. */
#include "core.h"

#include <poll.h>
#include <unistd.h>

static struct place *open_places;

static void place_open(struct place *place, int fd)
{
	*place = (struct place){ open_places, &open_places, fd };
	if (open_places)
		open_places->link = &place->next;
	open_places = place;
}

/* Return: the descriptor, which is now the caller's to close; or -1. */
static int detach(struct place *place)
{
	int fd = place->fd;

	if (fd < 0)
		return fd;
	*place->link = place->next;
	if (place->next)
		place->next->link = place->link;
	place->fd = -1;
	return fd;
}

/* Only @from is open. */
void place_move(struct place *to, struct place *from)
{
	place_open(to, detach(from));
}

long place_end(struct place *place, uint32_t *permit)
{
	int fd = detach(place);

	return fd < 0 ? -EBADF : syncobj_wait_end(fd, permit);
}

/* As at a death: the kernel posts a unit that has been handed over again. */
void place_close(struct place *place)
{
	if (place->fd >= 0)
		close(detach(place));
}

/* A child's copies would keep the waits in line after the parent's death. */
void place_close_all(void)
{
	while (open_places)
		place_close(open_places);
}

static uint32_t mode_of(enum way way)
{
	if (way == WAY_READ || way == WAY_CLAIM || way == WAY_MESSAGE)
		return SYNCOBJ_READ;
	return way == WAY_WRITE || way == WAY_ROOM ? SYNCOBJ_WRITE : SYNCOBJ_TAKE;
}

static long join_line(struct wait *wait)
{
	struct syncobj_wait_item item = { wait->hold->obj, mode_of(wait->guard->way), 1 };
	int fd = syncobj_wait_begin(&item);

	if (fd < 0)
		return fd;
	place_open(&wait->place, fd);
	return 0;
}

struct wait *wait_begin(struct guard *guard)
{
	struct core_state *state = state_of(guard);
	struct wait *wait = state ? (struct wait *)PyType_GenericAlloc(state->wait_type, 0) : NULL;
	long err;

	if (!wait)
		return NULL;
	wait->place.fd = -1;
	wait->guard = (struct guard *)Py_NewRef(&guard->base);
	err = hold_get(guard, &wait->hold) ?: join_line(wait);
	if (!err)
		return wait;
	Py_DECREF(&wait->base);
	raise_error(guard, err);
	return NULL;
}

/* For sleep_in(). Return: 0 once its turn has come. */
long wait_poll(void *wait, int64_t timeout_ns)
{
	struct timespec timeout = { timeout_ns / NS_PER_S, timeout_ns % NS_PER_S };
	struct pollfd over = { ((struct wait *)wait)->place.fd, POLLIN, 0 };
	int ret;

	if (over.fd < 0)
		return -EBADF;
	ret = ppoll(&over, 1, timeout_ns == SYNCOBJ_FOREVER ? NULL : &timeout, NULL);
	if (ret < 0)
		return -errno;
	return ret ? 0 : -EAGAIN;
}

/* Return: what the library says. @take then has the hold. */
static long end_into(struct wait *wait, struct take *take)
{
	uint32_t permit = 0;
	long ret = place_end(&wait->place, &permit);

	take->guard = wait->guard;
	take->hold = wait->hold;
	take->key = permit;
	wait->hold = NULL;
	/* That wait was only for the queue to be ready. */
	return !ret && take->guard->way == WAY_CLAIM ? -EAGAIN : ret;
}

/* Leave the line, and give back whatever has been handed over. */
void wait_cancel(struct wait *wait)
{
	struct take take = {};

	if (wait->hold)
		take_undo(&take, end_into(wait, &take));
}

static void wait_dealloc(struct wait *wait)
{
	hold_resume(wait);
	wait_cancel(wait);
	Py_DECREF(&wait->guard->base);
	free_object(wait);
}

static PyObject *wait_fileno(struct wait *wait, PyObject *Py_UNUSED(args))
{
	return PyLong_FromLong(wait->place.fd);
}

/* end(): as Guard._take() for a task. */
static PyObject *wait_finish(struct wait *wait, PyObject *Py_UNUSED(args))
{
	struct take take = { .for_task = true };

	if (!wait->hold)
		return raise_error(wait, -EBADF);
	return take_result(&take, take_settle(&take, end_into(wait, &take)));
}

static PyObject *wait_withdraw(struct wait *wait, PyObject *Py_UNUSED(args))
{
	wait_cancel(wait);
	return Py_NewRef(Py_None);
}

static PyObject *wait_outlasted(struct wait *wait, PyObject *Py_UNUSED(args))
{
	return PyBool_FromLong(wait->outlasted);
}

static PyMethodDef methods[] = {
	METHOD("outlasted", wait_outlasted, METH_NOARGS),
	METHOD("fileno", wait_fileno, METH_NOARGS),
	METHOD("end", wait_finish, METH_NOARGS),
	METHOD("cancel", wait_withdraw, METH_NOARGS),
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_dealloc, wait_dealloc },
	{ Py_tp_methods, methods },
	{},
};

PyType_Spec wait_spec = {
	.name = "syncobj._core.Wait",
	.basicsize = sizeof(struct wait),
	.flags = Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = slots,
};
