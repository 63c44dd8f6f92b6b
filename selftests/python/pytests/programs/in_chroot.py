# SPDX-License-Identifier: GPL-2.0
"""Open objects, give up the file system and root, and only then use them for the first time."""

import os
import pickle
import sys

import syncobj

name, jail = sys.argv[1:]
lock, rw = syncobj.Lock(name=name), syncobj.RWLock(size=1, rollback=True)
condition, pool = syncobj.Condition(syncobj.Lock()), syncobj.Permits(2)
semaphore, event, queue = syncobj.Semaphore(), syncobj.Event(), syncobj.Queue()


def confine():
    os.chroot(jail)
    os.chdir("/")
    os.setresuid(65534, 65534, 65534)


def in_child(*functions):
    if not os.fork():
        for function in functions:
            function()
        os._exit(0)
    assert os.wait()[1] == 0


def use_with_threads():
    # Whatever the package imported late would be there already, had these been imported.
    assert not {"inspect", "linecache"} & sys.modules.keys()
    in_child(lock.acquire)
    with syncobj.Lock.wrap(lock), rw.transaction() as data, semaphore, condition:
        data[0] = 1
        assert not condition.wait(0) and not lock.acquire(False)
    repaired = []
    pool.repair = repaired.append
    in_child(pool.acquire, pool.acquire)
    with pool.take(), pool.take():
        assert sorted(repaired) == [0, 1]
    event.set()
    assert event.wait() and "unlocked" in repr(lock) and name.encode() in pickle.dumps(lock)
    queue.put("multiprocessing.")
    with queue.claim() as job:
        assert job == "multiprocessing."
    try:
        queue.put(each for each in "unpicklable")
    except TypeError:
        return
    raise AssertionError("a generator was pickled")


in_child(confine, use_with_threads)

import asyncio  # noqa: E402
from syncobj import aio  # noqa: E402


async def use_with_tasks():
    async def visit():
        async with aio.RWLock.wrap(rw).transaction() as data, aio.Permits.wrap(pool).take():
            await asyncio.sleep(0)
            data[0] += 1

    await asyncio.gather(visit(), visit())
    assert rw.data[0] == 3
    queue.put("job")
    async with aio.Queue.wrap(queue).claim() as job:
        assert job == "job"


confine()
asyncio.run(use_with_tasks())
print("done")
