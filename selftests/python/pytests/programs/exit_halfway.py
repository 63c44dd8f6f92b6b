# SPDX-License-Identifier: GPL-2.0
"""Exit with transactions open: in generators, in bare blocks, and in daemon threads."""

import sys
import threading

import syncobj

written, never = threading.Semaphore(0), threading.Event()
locks = [getattr(syncobj, kind)(name=f"{sys.argv[1]}.{number}")
         for number, kind in enumerate(["Lock", "RLock", "RWLock"] * 3)]


def halfway(lock):
    with lock.transaction() as data:
        data[0] = 1
        yield


def stall(lock):
    for _ in halfway(lock):
        written.release()
        never.wait()


generators = [halfway(lock) for lock in locks[:3]]
blocks = [lock.transaction() for lock in locks[3:6]]
for generator, block, lock in zip(generators, blocks, locks[6:]):
    next(generator)
    block.__enter__()[0] = 1
    threading.Thread(target=stall, args=[lock], daemon=True).start()
    written.acquire()
print(sum(lock.data[0] for lock in locks), "written")
