# SPDX-License-Identifier: GPL-2.0
"""Waiting for any of several objects, and polling their descriptors."""

import asyncio
import multiprocessing.connection

import pytest
import syncobj
from helpers import Job, await_waiters, holding, is_free, kill, waiters
from syncobj import aio

MAKE_READY = [lambda queue: queue.put_nowait(0), lambda event: event.set(),
              lambda semaphore: semaphore.release(), lambda lock: lock.release()]


def none_ready(module):
    lock = module.Lock()
    syncobj.Lock.wrap(lock).acquire()
    return [module.Queue(), module.Event(), module.Semaphore(0), lock]


def check_taken(objects, index):
    queue, event, semaphore, lock = objects
    assert (queue.qsize(), event.is_set()) == (index == 0, index == 1)
    assert not semaphore.get_value() and lock.locked() and not any(map(waiters, objects))
    lock.release()


@pytest.mark.parametrize("index", range(4))
def test_sleeper_gets_the_one_that_becomes_ready(index):
    objects = none_ready(syncobj)
    assert syncobj.wait_any(objects, 0) is syncobj.wait_any(objects, 0.01) is None
    job = Job(syncobj.wait_any, objects)
    await_waiters(objects[-1])
    MAKE_READY[index](objects[index])
    assert job.result() is objects[index]
    check_taken(objects, index)


@pytest.mark.parametrize("index", range(4))
async def test_task_gets_the_one_that_becomes_ready(index):
    objects = none_ready(aio)
    assert await aio.wait_any(objects, 0.01) is None
    task = asyncio.create_task(aio.wait_any(objects))
    await asyncio.sleep(0)
    MAKE_READY[index](objects[index])
    assert await task is objects[index]
    check_taken(objects, index)


@pytest.mark.parametrize("cancel", [False, True])
async def test_what_is_not_chosen_is_given_back(cancel):
    first, second = aio.Semaphore(0), aio.Semaphore(0)
    task = asyncio.create_task(aio.wait_any([first, second]))
    await asyncio.sleep(0)
    second.release()
    first.release()
    if cancel:
        task.cancel()
    await asyncio.wait([task])
    assert first.get_value() + second.get_value() == 1 + cancel


def test_only_the_first_that_is_ready_is_acquired():
    lock, semaphore = syncobj.Lock(), syncobj.Semaphore()
    assert syncobj.wait_any([syncobj.Queue(), semaphore, lock]) is semaphore
    assert is_free(lock) and not semaphore.get_value()
    pytest.raises(TypeError, syncobj.wait_any, [lock, syncobj.RLock()])
    pytest.raises(ValueError, syncobj.wait_any, [])


def test_lock_of_a_dead_owner_is_repaired():
    calls = []
    lock = syncobj.Lock(repair=lambda: calls.append(lock.locked()))
    owner = holding(lock.acquire)
    job = Job(syncobj.wait_any, [lock])
    await_waiters(lock)
    kill(owner)
    assert job.result() is lock
    lock.release()
    assert is_free(lock) and calls == [True]


def test_descriptors_work_with_the_standard_library():
    objects = none_ready(syncobj)
    for obj, make_ready in zip(objects, MAKE_READY):
        assert not multiprocessing.connection.wait([obj], 0)
        make_ready(obj)
        assert multiprocessing.connection.wait([obj]) == [obj]
    objects[0].get()
    assert not multiprocessing.connection.wait(objects[:1], 0)
    pytest.raises(TypeError, syncobj.Condition().fileno)
