# SPDX-License-Identifier: MIT
"""multiprocessing's other two queues."""

import contextlib
import os
import threading
from multiprocessing import util
from queue import Empty
from typing import Any, Generic, TypeVar

from ._blocking import Queue
from ._exit import has_failed
from ._roster import Roster
from ._task import WorkerDiedError

T = TypeVar("T")


class _Connection(Generic[T]):
    """The standard pools reach into a SimpleQueue for the ends of its pipe. This is both."""

    def __init__(self, queue: Queue[T]) -> None:
        self._queue = queue
        self._polled: list[T] = []
        self.send, self.fileno = queue.put, queue.fileno

    def poll(self, timeout: float | None = 0) -> bool:
        """The message is taken now, since no lock keeps it from another receiver."""
        try:
            self._polled = self._polled or [self._queue.get(True, timeout)]
        except Empty:
            return False
        return True

    def recv(self) -> T:
        return self._polled.pop() if self._polled else self._queue.get()

    def close(self) -> None:
        """The queue has no end to give up."""


class SimpleQueue(Queue[T]):
    """A Queue(), which the standard pools can use."""

    __module__ = "syncobj"

    def __init__(self) -> None:
        super().__init__()

    def _attach(self) -> None:
        super()._attach()
        self._reader = self._writer = _Connection[T](Queue.wrap(self))
        self._rlock = threading.Lock()

    def _check_open(self) -> None:
        if self._closed:
            raise OSError("handle is closed")

    def empty(self) -> bool:
        self._check_open()
        return super().empty()


def _hand_on(roster: Roster) -> None:
    """A process that ends well may have left its jobs for another to finish."""
    if not has_failed():
        with contextlib.suppress(OSError), roster.changed:
            roster.disown(os.getpid())


class JoinableQueue(Queue[T]):
    """A job is unfinished while it is queued, and from get() until task_done()."""

    __module__ = "syncobj"
    _getter: int | None = None

    def __init__(self, maxsize: int = 0) -> None:
        super().__init__(maxsize)
        self._roster = Roster()

    def __getstate__(self) -> tuple[Any, ...]:
        return self._parts, self._roster

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        parts, self._roster = state
        super().__setstate__(parts)

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        if self._getter != os.getpid():
            self._getter = os.getpid()
            util.Finalize(self, _hand_on, (self._roster,), exitpriority=0)
        # A job is claimed until it has been counted, so that join() never misses one.
        with self.claim(block, timeout) as job, self._roster.changed:
            self._roster.add(os.getpid())
        return job

    def get_nowait(self) -> T:
        return self.get(False)

    def task_done(self) -> None:
        roster = self._roster
        with roster.changed:
            if not roster.subtract(os.getpid()):
                if not (other := max(roster.pids(), default=0)):
                    raise ValueError("task_done() called too many times")
                roster.subtract(other)
            if not any(roster.pids()):
                roster.changed.notify_all()

    def join(self) -> None:
        """Wait until no job is unfinished.

        Raise WorkerDiedError if a process dies before its task_done(). Its jobs then count no
        more, so join() can be called again to wait for the rest.
        """
        with self._roster.changed:
            self._roster.wait_for(self._is_finished, self._look, None)

    def _is_finished(self) -> bool:
        if any(self._roster.pids()):
            return False
        state = self._handle.state()
        return not state.value + state.claimed

    def _look(self) -> None:
        if dead := self._roster.remove_dead():
            raise WorkerDiedError(dead[0], None)
