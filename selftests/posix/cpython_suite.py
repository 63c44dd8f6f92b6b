# SPDX-License-Identifier: GPL-2.0
"""Run the synchronisation and queue tests of multiprocessing, and print TAP.

A spawned child imports this file again, so it imports little at the top.
"""
import fcntl
import multiprocessing
import os
import struct
import sys
import time
from collections.abc import Iterator
from multiprocessing.synchronize import Semaphore

METHODS = ("fork", "spawn")
SUBJECTS = ("Lock", "Semaphore", "Condition", "Event", "Barrier", "Queue")
CLASSES = [f"WithProcessesTest{subject}" for subject in SUBJECTS] + ["TestSimpleQueue"]
# Each barrier test spawns four interpreters, which under emulation takes minutes in all.
ABRIDGED = {("spawn", "WithProcessesTestBarrier"): ["*.test_barrier"]}
LIMIT_S = 120

# SYNCOBJ_IOC_LIST, and of its result the object's id, name and waiters.
QUERY = struct.Struct("=32xQ56x256s12xI112x")
IOC_LIST = 0xC000BB8A | QUERY.size << 16


def semaphores() -> Iterator[tuple[int, int]]:
    """The id and the waiters of each semaphore that multiprocessing has in the module."""
    after = 0
    with open("/dev/syncobj", "rb", buffering=0) as device:
        while True:
            request = struct.pack("=Q", after).ljust(QUERY.size, b"\0")
            try:
                after, name, waiters = QUERY.unpack(fcntl.ioctl(device, IOC_LIST, request))
            except FileNotFoundError:
                return
            if name.startswith(b"mp-"):
                yield after, waiters


def next_id() -> int:
    """Ids rise by one with each object that the module creates."""
    with multiprocessing.Lock():
        return max(semaphores())[0]


def child_sleeps_in_module(method: str) -> bool:
    multiprocessing.set_start_method(method, force=True)
    semaphore = multiprocessing.Semaphore(0)
    child = multiprocessing.Process(target=Semaphore.__enter__, args=(semaphore,))
    child.start()
    deadline = time.monotonic() + LIMIT_S
    while not (seen := max(semaphores())[1] == 1) and time.monotonic() < deadline:
        time.sleep(0.01)
    semaphore.release()
    child.join()
    return seen and child.exitcode == 0


def run_suite(method: str) -> Iterator[tuple[bool, str]]:
    import importlib
    import unittest

    module = importlib.import_module(f"test.test_multiprocessing_{method}")
    for name in CLASSES:
        first = next_id()
        loader = unittest.TestLoader()
        if os.environ.get("SYNCOBJ_TEST_SCALE") != "soak":
            loader.testNamePatterns = ABRIDGED.get((method, name), ["*"])
        result = loader.loadTestsFromTestCase(getattr(module, name)).run(unittest.TestResult())
        created = next_id() - first - 1
        for test, traceback in result.errors + result.failures:
            print("#", f"{test}\n{traceback}".replace("\n", "\n# "))
        ran = result.testsRun - len(result.skipped)
        print(f"# {ran} tests created {created} objects")
        skips = "; ".join(f"{test.id()}: {reason}" for test, reason in result.skipped)
        yield (result.wasSuccessful() and ran > 0 and created > 0,
               f"{name} # SKIP {skips}" if skips else name)


def run_all() -> Iterator[tuple[bool, str]]:
    for method in METHODS:
        yield child_sleeps_in_module(method), f"{method}: a child sleeps in the module"
        for passed, name in run_suite(method):
            yield passed, f"{method}: {name}"


def main() -> int:
    failed = False
    print(f"TAP version 13\n1..{len(METHODS) * (len(CLASSES) + 1)}", flush=True)
    for number, (passed, name) in enumerate(run_all(), 1):
        print("ok" if passed else "not ok", number, name, flush=True)
        failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
