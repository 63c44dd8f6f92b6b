// SPDX-License-Identifier: MIT
/*
 * A pickler asks no reducer about the exact built-in types, so a message that is made only of those
 * needs no pickler of its own. Setting one up costs several times as much as such a message does.
 */
#include "core.h"

/* It also ends the search of a cycle, and bounds the depth. */
#define MAX_OBJECTS 128

/* @todo has *@count objects, of which some are still to be looked at. */
static bool add(PyObject **todo, size_t *count, PyObject *obj)
{
	if (*count == MAX_OBJECTS)
		return false;
	todo[(*count)++] = obj;
	return true;
}

static bool add_contents(PyObject **todo, size_t *count, PyObject *obj)
{
	bool is_tuple = PyTuple_CheckExact(obj), fits = true;
	PyObject *key, *value;
	Py_ssize_t at = 0;

	if (is_tuple || PyList_CheckExact(obj)) {
		while (fits && at < Py_SIZE(obj))
			fits = add(todo, count,
				   (is_tuple ? PyTuple_GetItem : PyList_GetItem)(obj, at++));
		return fits;
	}
	if (!PyDict_CheckExact(obj))
		return false;
	while (fits && PyDict_Next(obj, &at, &key, &value))
		fits = add(todo, count, key) && add(todo, count, value);
	return fits;
}

static bool is_small_atom(PyObject *obj)
{
	if (PyBytes_CheckExact(obj))
		return Py_SIZE(obj) < LARGE;
	return obj == Py_None || PyLong_CheckExact(obj) || PyUnicode_CheckExact(obj) ||
	       PyFloat_CheckExact(obj) || PyBool_Check(obj);
}

/* is_plain(obj): False if in doubt. No Python code runs meanwhile, so nothing can change. */
PyObject *is_plain(PyObject *Py_UNUSED(module), PyObject *obj)
{
	PyObject *todo[MAX_OBJECTS];
	size_t count = 0;

	add(todo, &count, obj);
	for (size_t next = 0; next < count; next++) {
		if (!is_small_atom(todo[next]) && !add_contents(todo, &count, todo[next]))
			return Py_NewRef(Py_False);
	}
	return Py_NewRef(Py_True);
}
