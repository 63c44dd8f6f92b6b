# SPDX-License-Identifier: GPL-2.0
"""Objects go to other processes. Each start of an interpreter takes seconds under emulation."""

import multiprocessing.forkserver
import os
import pickle
import resource
import signal

import pytest
import syncobj
from helpers import (FORK, METHODS, await_waiters, child, kill, scaled, succeeds, until,
                     use_everything)
from syncobj import aio
from tasks import hold_many


@pytest.mark.parametrize("method", METHODS)
def test_every_class_reaches_a_child(method):
    lock, rlock, rw = syncobj.Lock(repair=os.getpid), syncobj.RLock(), syncobj.RWLock()
    condition, semaphore, pool = syncobj.Condition(), syncobj.Semaphore(0), syncobj.Permits(2)
    event, queue = syncobj.Event(), syncobj.Queue()
    objects = lock, rlock, rw, condition, semaphore, pool, event, queue, aio.Lock.wrap(lock)
    process = multiprocessing.get_context(method).Process(target=use_everything,
                                                          args=(objects, lock))
    queue.put("hello")
    with lock, rlock, rw.writer, pool.take() as permit:
        process.start()
        assert semaphore.acquire() and event.wait()
        assert queue.get() == (1 - permit, "hello")
    await_waiters(condition)
    with condition:
        condition.notify()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    lock.repair = None
    pytest.warns(syncobj.OwnerDiedWarning, lock.acquire)


def test_named_object_is_pickled_by_name(name):
    queue = syncobj.Queue(name=name)
    with FORK.Pool(1) as pool:
        pool.apply(queue.put, ["from the pool"])
    assert queue.get() == "from the pool"
    pickled = pickle.dumps(queue)
    syncobj.unlink(name)
    pytest.raises(FileNotFoundError, pickle.loads, pickled)


def test_unnamed_object_is_not_pickled():
    pytest.raises(RuntimeError, pickle.dumps, syncobj.Lock()).match("without a name")


def test_wrap_refuses_another_sort():
    pytest.raises(TypeError, aio.Lock.wrap, syncobj.Event())


@pytest.mark.parametrize("method", METHODS)
def test_thousands_of_objects_work_and_reach_a_child_under_the_usual_limit(method):
    def use():
        resource.setrlimit(resource.RLIMIT_NOFILE,
                           (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
        context = syncobj.get_context(method)
        if method == "forkserver":
            # It keeps the limit that it starts with, and so do its children.
            multiprocessing.forkserver.ensure_running()
        locks = [syncobj.Lock(size=n % 50 == 0) for n in range(scaled(2500, in_guest=1100))]
        for number in range(0, len(locks), 50):
            locks[number].data[0] = number % 256
        assert max(os.pipe()) < 1024
        done = context.Event()
        process = context.Process(target=hold_many, args=(locks, done))
        process.start()
        until(lambda: done.is_set() or not process.is_alive())
        assert all(lock.locked() for lock in locks)
        kill(process)

    multiprocessing.forkserver._forkserver._stop()
    succeeds(child(use))
