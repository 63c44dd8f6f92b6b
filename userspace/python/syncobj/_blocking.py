# SPDX-License-Identifier: MIT
"""The classes whose calls block the thread. Every __enter__ and __exit__ is the extension's."""

import select
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from queue import Empty, Full
from typing import Any, TypeVar

from . import _base, _core, _queue
from ._choice import Choice, S
from ._errors import NESTED_TRANSACTION, BadMessageError, DisconnectedError, ShutDown

T = TypeVar("T")

LONGEST_POLL_S = 86400


class _Monitor(_base.Lock, _core.Guard):
    def _attach(self) -> None:
        owner = _core.BY_THREAD if self._reentrant else _core.BY_PROCESS
        _core.Guard.__init__(self, self._handle, _core.WAY_LOCK, owner)

    def transaction(self, start: int = 0, stop: int | None = None, *,
                    timeout: float | None = None) -> AbstractContextManager[memoryview]:
        """A block that holds the lock, and changes data[start:stop] wholly or not at all."""
        if self._reentrant and self._is_owned():
            raise RuntimeError(NESTED_TRANSACTION)
        return _core.Transaction(self, *self._span(start, stop), timeout)

    def edits(self, *, timeout: float | None = None) -> AbstractContextManager[_base.Edit]:
        """A transaction that yields edit(start, stop), which gives a view of each range."""
        if self._reentrant and self._is_owned():
            raise RuntimeError(NESTED_TRANSACTION)
        return _core.Transaction(self, *self._no_span(), timeout)


@_core.own_methods
class Lock(_Monitor):
    """A lock that is not re-entrant. Any thread of the process that holds it may release it."""

    __module__ = "syncobj"


@_core.own_methods
class RLock(_Monitor):
    """A lock that belongs to the thread that holds it, which may acquire it again."""

    __module__ = "syncobj"
    _reentrant = True


class RWLock(_base.RWLock):
    """Many threads may hold its reader at once, or one thread its writer."""

    __module__ = "syncobj"

    def _attach(self) -> None:
        self.reader = _core.Guard(self._handle, _core.WAY_READ, _core.BY_THREAD)
        self.writer = _core.Guard(self._handle, _core.WAY_WRITE, _core.BY_THREAD)

    def transaction(self, start: int = 0, stop: int | None = None, *,
                    timeout: float | None = None) -> AbstractContextManager[memoryview]:
        """A block that holds the writer, and changes data[start:stop] wholly or not at all."""
        return _core.Transaction(self.writer, *self._span(start, stop), timeout)

    def edits(self, *, timeout: float | None = None) -> AbstractContextManager[_base.Edit]:
        """A transaction that yields edit(start, stop), which gives a view of each range."""
        return _core.Transaction(self.writer, *self._no_span(), timeout)


class Condition(_base.Condition, _core.Condition):
    """A condition variable on a Lock or an RLock; by default, on an RLock of the same name."""

    __module__ = "syncobj"
    _lock_types = Lock, RLock
    _lock: _Monitor

    def _attach(self) -> None:
        super()._attach()
        _core.Condition.__init__(self, self._lock, _core.Guard(self._handle, _core.WAY_UNIT))

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        return self._lock.acquire(block, timeout)

    def release(self) -> None:
        self._lock.release()

    def notify(self, n: int = 1) -> None:
        """Wake the n waiters that have waited longest. The caller holds the lock."""
        self._notify(n)

    def wait(self, timeout: float | None = None) -> bool:
        """Release the lock until notified. It is held again on return, and on an exception."""
        return self._wait(timeout)

    def wait_for(self, predicate: Callable[[], T], timeout: float | None = None) -> T:
        """Wait until the predicate is true or the time runs out. Return its last result."""
        start = time.monotonic()
        while not (result := predicate()):
            left = None if timeout is None else timeout - (time.monotonic() - start)
            if left is not None and left <= 0:
                break
            self._wait(left)
        return result


@_core.own_methods
class Semaphore(_base.Semaphore, _core.Guard):
    """A counter. Its units belong to nobody, so they do not come back when their taker dies."""

    __module__ = "syncobj"

    def _attach(self) -> None:
        _core.Guard.__init__(self, self._handle, _core.WAY_UNIT, _core.BY_PROCESS, self._parts[1])

    @property
    def _semlock(self) -> "Semaphore":
        """The standard Queue asks this of its context's semaphore, and then one of the next two."""
        return self

    def _get_value(self) -> int:
        return self.get_value()

    def _is_zero(self) -> bool:
        return not self.get_value()


@_core.own_methods
class BoundedSemaphore(Semaphore):
    """A Semaphore whose release() raises ValueError if it is at its first value already."""

    __module__ = "syncobj"
    _bounded = True


class _Permit(_core.Block[int]):
    _entered = staticmethod(_base.permit_of)
    _has_failed = bool


class Permits(_base.Permits):
    """A pool of permits, numbered from 0, that come back when the process that took them dies."""

    __module__ = "syncobj"

    def _attach(self) -> None:
        self._guard = _core.Guard(self._handle, _core.WAY_PERMIT)

    def take(self, timeout: float | None = None) -> AbstractContextManager[int]:
        """A block that holds a permit, and yields its number."""
        return _Permit(self._guard, timeout)

    def acquire(self, block: bool = True, timeout: float | None = None) -> int:
        """Take a permit and return its number, or raise TimeoutError."""
        return _base.permit_of(self._guard._take(timeout if block else 0))

    def release(self, permit: int) -> None:
        self._guard._give(permit, False)


class Event(_base.Event):
    """A flag that threads can wait for."""

    __module__ = "syncobj"

    def wait(self, timeout: float | None = None) -> bool:
        return self._guard.acquire(True, timeout)


class Claim(_core.Block[T]):
    """The block of Queue.claim(). Inside it, deliveries is 1 for a job's first attempt."""

    __module__ = "syncobj"

    def __init__(self, queue: "Queue[T]", timeout: float | None,
                 attempts: _queue.Attempts | None = None) -> None:
        super().__init__(queue._claims, timeout)
        self._queue, self._attempts = queue, attempts
        self._original = b""
        self.deliveries = 0

    def _entered(self, taken: _base.Taken | None) -> "T | Claim[T]":
        if taken is None:
            raise Empty
        token, self.deliveries, message, _ = taken
        if attempts := self._attempts:
            self._original = attempts.keep(self.deliveries, message)
            if attempts.were_cut_short(self.deliveries):
                self._move(attempts.failed)
                return self
        try:
            return self._queue._decode(message)
        except BadMessageError:
            self._queue._claims._give(token, False)
            raise

    def _has_failed(self, error: type[BaseException]) -> bool:
        if not (self._attempts and self._attempts.are_used_up(self.deliveries, error)):
            return True
        self._move(self._attempts.failed)
        return False

    def _move(self, failed: _queue.Queue[Any] | None) -> None:
        if failed:
            failed._handle.send(self._original, 0, None)


class Queue(_queue.Queue[T]):
    """A queue of pickled objects, or with raw=True of bytes."""

    __module__ = "syncobj"

    def _attach(self) -> None:
        super()._attach()
        self._claims = _core.Guard(self._handle, _core.WAY_CLAIM, _core.BY_THREAD)

    def put(self, obj: T, block: bool = True, timeout: float | None = None, *,
            priority: int = 0) -> None:
        message = self._encode(obj)
        if self._is_cramped and self._send_or_warn(message, priority):
            return
        if not self._handle.send(message, priority, timeout if block else 0):
            raise Full

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        message = self._receive(timeout if block else 0)
        if message is None:
            raise Empty
        return self._decode(message)

    def claim(self, block: bool = True, timeout: float | None = None, *,
              attempts: int | None = None, failed: _queue.Queue[Any] | None = None) -> Claim[T]:
        """A block that yields a job. If the block raises or its thread dies, the job returns.

        After so many attempts it is moved to the failed queue instead, or else dropped.
        """
        self._check_open()
        is_limited = attempts is not None or failed is not None
        limit = _queue.Attempts(self, attempts, failed) if is_limited else None
        return Claim(self, timeout if block else 0, limit)

    def __iter__(self) -> Iterator[T]:
        """Get each message, until nothing is left and the queue is shut down or disconnected."""
        try:
            while True:
                yield self.get()
        except (ShutDown, DisconnectedError):
            return


def wait_any(objects: Iterable[S], timeout: float | None = None) -> S | None:
    """Wait for the first of several objects, and return it; or None if the time runs out.

    A Lock or a Semaphore is then acquired, an Event is set, and a Queue has a message.
    """
    choice = Choice(objects, Lock, Semaphore, Event, Queue)
    if timeout != timeout:
        raise ValueError("the timeout is not a number")
    start = time.monotonic()
    for obj in choice.objects:
        if choice.is_ready(obj) or isinstance(obj, (Lock, Semaphore)) and obj.acquire(False):
            return obj
    if timeout is not None and timeout <= 0:
        return None
    with choice.in_line() as waits:
        poll = select.poll()
        for fd in waits:
            poll.register(fd, select.POLLIN)
        while True:
            left = LONGEST_POLL_S if timeout is None else timeout - (time.monotonic() - start)
            if ready := poll.poll(1000 * min(max(left, 0), LONGEST_POLL_S)):
                break
            if left <= LONGEST_POLL_S and timeout is not None:
                return None
        chosen, guard, repair = choice.collect(fd for fd, _ in ready)
    if repair:
        repair.close()
        _repair(chosen, guard)
    return chosen


def _repair(lock: _base.Shared, guard: _core.Guard) -> None:
    failed = True
    try:
        lock._handle._owner_died(0)
        failed = False
    finally:
        guard._end_repair(0, failed)
