# SPDX-License-Identifier: GPL-2.0
"""What the workers of pools run. A spawned one imports this."""

import os
import signal
import sys

shared = ()


def share(*objects):
    global shared
    shared = objects


def count_run(index):
    """The shared lock's data has a byte for each task."""
    with shared[0]:
        runs = shared[0].data[index] = min(shared[0].data[index] + 1, 255)
    return runs


def die_the_first_times(index, times):
    if count_run(index) <= times:
        signal.raise_signal(signal.SIGKILL)
    return index


def echo(index, padding=b""):
    count_run(index)
    return index, padding


def wait_for_event():
    shared[1].release()
    shared[0].wait()
    return os.getpid()


def hold_the_gil():
    shared[1].release()
    sum(range(1 << 62))


def leave_a_child_and_die():
    if not os.fork():
        shared[0].wait()
        os._exit(0)
    signal.raise_signal(signal.SIGKILL)


def fail(kind, *args):
    raise kind(*args)


def eat_memory():
    return len([bytearray(b"x" * (1 << 20)) for _ in range(1 << 20)])


def at_step(number, action):
    """Call action before that bytecode of the package's, counted from here on."""
    steps = iter(range(number))

    def trace(frame, event, _):
        if "syncobj" not in frame.f_globals.get("__name__", ""):
            return None
        frame.f_trace_opcodes = True
        if event == "opcode" and next(steps, None) is None:
            sys.settrace(None)
            action()
        return trace

    # Since Python 3.12, opcodes are reported only if some frame has asked for that before.
    sys._getframe().f_trace_opcodes = True
    sys.settrace(trace)


def doom_the_first_worker(runs, chosen, step):
    share(runs)
    if chosen.acquire(False):
        at_step(step, lambda: signal.raise_signal(signal.SIGKILL))


def hold_many(locks, done):
    assert all(lock.acquire(False) for lock in locks)
    assert [lock.data[0] for lock in locks[::50]] == [n % 256 for n in range(0, len(locks), 50)]
    # The program's own descriptors still get numbers that select() takes.
    assert max(os.pipe()) < 1024
    done.set()
    signal.pause()


def pass_barrier_and_pause(barrier, passed):
    barrier.wait()
    passed.set()
    signal.pause()


def pause_with(barrier, started):
    started.set()
    signal.pause()


def meet_or_die(dies):
    """The barrier is inside the first of the shared objects."""
    if dies:
        signal.raise_signal(signal.SIGKILL)
    return shared[0]["barrier"].wait()


class Forgetful:
    def __getstate__(self):
        return {}


class FailsToLoad:
    def __reduce__(self):
        return int, ("not a number",)
