# SPDX-License-Identifier: GPL-2.0
"""Other threads and processes, and waiting for a state. A spawned child imports this too."""

import multiprocessing
import os
import signal
import threading
import time

import syncobj

FORK = multiprocessing.get_context("fork")
METHODS = "fork", "spawn", "forkserver"
TOOL = os.path.join(os.path.dirname(syncobj.__file__), "../../syncobj")


def scaled(usual, in_guest):
    return in_guest if "SYNCOBJ_VM" in os.environ and is_short() else usual


def is_short():
    return os.environ.get("SYNCOBJ_TEST_SCALE") == "short"


def has_ended(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(") ")[2][0] in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return True


def until(predicate):
    while not predicate():
        time.sleep(0.002)


def waiters(obj):
    return obj._handle.state().waiters


def await_waiters(obj, count=1):
    until(lambda: waiters(obj) == count)


def child(function, *args):
    process = FORK.Process(target=function, args=args)
    process.start()
    return process


def succeeds(process):
    process.join()
    assert process.exitcode == 0


def kill(process):
    process.kill()
    process.join()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def dies_after(function):
    process = child(lambda: (function(), die()))
    process.join()
    assert process.exitcode == -signal.SIGKILL


def holding(acquire):
    """A process that has called acquire, and lives on."""
    ready = syncobj.Event()
    process = child(lambda: (acquire(), ready.set(), signal.pause()))
    ready.wait()
    return process


class Job(threading.Thread):
    def __init__(self, function, *args):
        super().__init__(daemon=True)
        self.call, self.value, self.error = lambda: function(*args), None, None
        self.start()

    def run(self):
        try:
            self.value = self.call()
        except BaseException as error:
            self.error = error

    def result(self):
        self.join()
        if self.error:
            raise self.error
        return self.value


def elsewhere(function, *args):
    return Job(function, *args).result()


def is_free(lock):
    def probe():
        return lock.acquire(False) and not lock.release()

    return elsewhere(probe)


def is_asleep(thread):
    """In ioctl(), ppoll() or a server's shared futex, and so not waiting for the GIL."""
    with open(f"/proc/self/task/{thread.native_id}/syscall") as file:
        call = file.read().split()
    return call[0] in ("16", "271") or call[0:3:2] == ["202", "0x9"]


def signal_main_thread(number):
    until(lambda: is_asleep(threading.main_thread()))
    signal.pthread_kill(threading.main_thread().ident, number)


def use_everything(objects, same_lock):
    """The child's half of test_passing."""
    lock, rlock, rw, condition, semaphore, permits, event, queue, tasks_lock = objects
    assert same_lock is lock and lock.repair is os.getpid
    assert not lock.acquire(False) and not rlock.acquire(False) and not rw.reader.acquire(False)
    assert tasks_lock.locked()
    assert not os.get_inheritable(queue._handle.fileno())
    with permits.take() as permit:
        queue.put((permit, queue.get()))
    semaphore.release()
    event.set()
    with condition:
        assert condition.wait()
    lock.acquire()
    die()
