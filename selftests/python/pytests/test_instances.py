# SPDX-License-Identifier: GPL-2.0
"""Instances of one object act as one, whether opened by name, wrapped or unpickled."""

import asyncio
import gc
import os
import pickle

import pytest
import syncobj
from helpers import Job, child, dies_after, is_free, succeeds, waiters
from syncobj import DeadlockError, NotHeldError, aio
from syncobj._line import PLACES

TWINS = {
    "name": lambda obj: type(obj)(*[2] * hasattr(obj, "take"), name=obj.name),
    "wrap": lambda obj: type(obj).wrap(obj),
    "pickle": lambda obj: pickle.loads(pickle.dumps(obj)),
}
every_twin = pytest.mark.parametrize("twin", TWINS.values(), ids=TWINS)


@every_twin
def test_one_releases_what_another_acquired(twin, name):
    for make, side in [(syncobj.Lock, None), (syncobj.RLock, None), (syncobj.Condition, None),
                       (syncobj.RWLock, "reader"), (syncobj.RWLock, "writer")]:
        lock = make(name=f"{name}.{make.__name__}")
        first, second = (getattr(each, side) if side else each for each in (lock, twin(lock)))
        first.acquire()
        second.release()
        assert not lock.locked()
        pytest.raises(NotHeldError, first.release)
    pool = syncobj.Permits(2, name=name)
    twin(pool).release(pool.acquire())
    assert pool.get_value() == 2


@every_twin
def test_wait_gives_up_the_levels_of_every_instance(twin, name):
    condition = syncobj.Condition(name=name)

    def notify():
        with twin(condition):
            twin(condition).notify()

    with condition, twin(condition):
        with syncobj.RLock(name=name):
            notifier = Job(notify)
            assert twin(condition).wait()
        notifier.result()
        assert not is_free(condition)
    assert not condition.locked()


@every_twin
async def test_task_owns_through_every_instance(twin, name):
    condition, rw = aio.Condition(name=name), aio.RWLock(name=f"{name}.rw")

    async def notify():
        pytest.raises(NotHeldError, twin(condition).release)
        async with twin(condition):
            twin(condition).notify()

    assert await twin(condition).acquire() and await twin(condition).acquire(False)
    notifier = asyncio.create_task(notify())
    assert await twin(condition).wait()
    await notifier
    condition.release()
    assert condition.locked()
    twin(condition).release()
    assert not condition.locked()
    async with rw.reader:
        with pytest.raises(DeadlockError):
            await twin(rw).writer.acquire(timeout=0)


async def test_process_holds_are_shared_by_threads_and_tasks_but_others_are_not(name):
    lock, pool = aio.Lock(name=name), aio.Permits(1)
    await lock.acquire()
    pytest.raises(NotHeldError, syncobj.RLock(name=name).release)
    syncobj.Lock(name=name).release()
    syncobj.Permits.wrap(pool).release(await pool.acquire())
    assert not lock.locked() and pool.get_value() == 1
    for owned in aio.RLock(name=name), aio.RLock.wrap(lock):
        async with owned:
            pytest.raises(NotHeldError, lock.release)
            pytest.raises(NotHeldError, syncobj.RLock(name=name).release)


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock])
def test_hold_outlasts_every_instance_and_then_leaves_no_descriptor(make, name):
    gc.collect()
    before = os.listdir("/proc/self/fd")
    make(name=name).acquire()
    succeeds(child(lambda: pytest.raises(NotHeldError, make(name=name).release)))
    make(name=name).release()
    assert os.listdir("/proc/self/fd") == before


def test_hold_on_an_unnamed_lock_outlasts_the_wrapper_that_took_it():
    lock = syncobj.Lock()
    syncobj.Lock.wrap(lock).acquire()
    assert lock.locked()
    lock.release()


@pytest.mark.parametrize("make", [syncobj.Lock, syncobj.RLock])
def test_dropping_an_unnamed_lock_ends_only_a_hold_of_the_process(make):
    instances, dropped = [make()], syncobj.Event()

    def look():
        dropped.wait()
        assert instances[0].locked() == (make is syncobj.RLock)

    instances[0].acquire()
    observer = child(look)
    instances.clear()
    dropped.set()
    succeeds(observer)


def test_loop_that_is_dropped_takes_its_waiter_out_of_line():
    semaphore, loop = aio.Semaphore(0), asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    loop.create_task(semaphore.acquire())
    loop.run_until_complete(asyncio.sleep(0))
    assert waiters(semaphore) == 1
    with pytest.warns(ResourceWarning):
        del loop
        gc.collect()
    assert not waiters(semaphore)


async def test_end_of_a_task_is_a_death_after_its_instance_has_gone(name):
    async def take():
        await aio.RLock(name=name).acquire()
        gc.collect()

    await asyncio.create_task(take())
    with pytest.warns(syncobj.OwnerDiedWarning):
        async with aio.RLock(name=name):
            pass


def test_task_that_is_dropped_with_its_loop_is_a_death(name):
    async def take():
        await aio.RLock(name=name).acquire()
        await asyncio.Future()

    lock, loop = syncobj.RLock(name=name), asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    loop.create_task(take())
    loop.run_until_complete(asyncio.sleep(0))
    assert lock.locked()
    loop.close()
    gc.collect()
    assert pytest.warns(syncobj.OwnerDiedWarning, lock.acquire, False)
    lock.release()


async def test_name_that_is_made_again_is_another_object(name):
    for make in aio.Lock, aio.RLock:
        async with make(name=name):
            syncobj.unlink(name)
            pytest.raises(NotHeldError, make(name=name).release)


async def test_tasks_share_their_places_in_line_and_what_they_see_there(name):
    event = aio.Event(name=name)
    tasks = asyncio.gather(*(aio.Event(name=name).wait() for _ in range(PLACES + 2)))
    await asyncio.sleep(0)
    assert waiters(event) == PLACES
    event.set()
    event.clear()
    assert all(await tasks)


def test_repair_and_close_are_an_instances_own(name):
    calls = []
    first, second = (syncobj.Lock(name=name, repair=lambda n=n: calls.append(n)) for n in (1, 2))
    dies_after(first.acquire)
    second.acquire()
    first.release()
    assert calls == [2]
    queue = syncobj.Queue()
    syncobj.Queue.wrap(queue).close()
    queue.put(0)
