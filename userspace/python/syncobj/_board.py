# SPDX-License-Identifier: MIT
"""What a pool and its workers share beside their two queues, and the messages on those.

Each task that has been sent has a ticket, which names a cell. A worker claims the task's message,
writes its seat in the cell, and only then acknowledges. So after a death at any instruction either
the message comes back and the cell is untouched, or the cell says who had the task, and any copy
of the message is dropped. Every change here is one store, so there is never anything to repair.
"""

import pickle
import struct
import time
from enum import IntEnum
from typing import Any

from . import _core, _pickling
from ._blocking import RLock
from ._handle import nothing_to_repair

# A cell is a ticket, CANCELLED, and 0 or one more than the seat of the worker that has begun it.
MAX_SEATS = (1 << 15) - 1
_CANCELLED = MAX_SEATS + 1
_TICKET_SHIFT = 16

# A seat's word is one of these, or in a pool with a time limit, when its task began.
_IDLE, _STARTING, _DISMISSED = 0, -1, -2


class Kind(IntEnum):
    """What a message is. Its number is a ticket, or for DIED a seat."""

    TASK = 0
    RESULT = 1
    ERROR = 2
    SKIPPED = 3
    FAILED_TO_START = 4
    DIED = 5
    NUDGE = 6


# It follows the pickle, so that it can be read even if that cannot.
_LABEL = struct.Struct("<BQ")


def encode(kind: int, number: int, obj: object = None) -> bytes | list[Any]:
    body = pickle.dumps(obj) if _core.is_plain(obj) else _pickling.dumps(obj, True)
    label = _LABEL.pack(kind, number)
    return body + label if isinstance(body, bytes) else [*body, label]


def label_of(message: Any) -> tuple[int, int]:
    if type(message) is not bytes:
        message = memoryview(message)
    kind, number = _LABEL.unpack_from(message, -_LABEL.size)
    return kind, number


def decode(message: Any) -> Any:
    if type(message) is bytes:
        return pickle.loads(message)
    return _pickling.loads(memoryview(message)[:-_LABEL.size])


class Board:
    def __init__(self, seats: int, cells: int, timed: bool) -> None:
        lock = RLock(size=8 * (cells + seats), repair=nothing_to_repair)
        self.__setstate__((lock, cells, timed))

    def __getstate__(self) -> tuple[RLock, int, bool]:
        return self._lock, self.cells, self._timed

    def __setstate__(self, state: tuple[RLock, int, bool]) -> None:
        self._lock, self.cells, self._timed = state
        words = self._lock.data.cast("q")
        self._cells, self._seats = words[:self.cells], words[self.cells:]

    # The pool's side.

    def post(self, ticket: int) -> None:
        """The cell's last task has ended, so no worker will write to it, and it needs no lock."""
        self._cells[ticket % self.cells] = ticket << _TICKET_SHIFT

    def seat_of(self, ticket: int) -> int | None:
        """Who has begun the task."""
        taken = self._cells[ticket % self.cells] & MAX_SEATS
        return taken - 1 if taken else None

    def cancel(self, ticket: int) -> bool:
        with self._lock:
            if self.seat_of(ticket) is not None:
                return False
            self._cells[ticket % self.cells] |= _CANCELLED
            return True

    def offer(self, seat: int) -> None:
        self._seats[seat] = _STARTING

    def is_starting(self, seat: int) -> bool:
        return self._seats[seat] == _STARTING

    def busy_since(self, seat: int) -> int | None:
        since = self._seats[seat]
        return since if since > 0 else None

    def dismiss(self, seat: int, since: int | None = None) -> bool:
        """Let the worker begin no more tasks, unless it has ended the one that it began then."""
        with self._lock:
            if since is not None and self._seats[seat] != since:
                return False
            self._seats[seat] = _DISMISSED
            return True

    # A worker's side.

    def rest(self, seat: int) -> None:
        with self._lock:
            if self._seats[seat] != _DISMISSED:
                self._seats[seat] = _IDLE

    def begin(self, seat: int, ticket: int) -> Kind | None:
        """Return TASK to run it, SKIPPED to say that it is cancelled, or None to drop it."""
        index = ticket % self.cells
        with self._lock:
            if self._seats[seat] == _DISMISSED:
                raise SystemExit
            cell = self._cells[index]
            if cell & ~_CANCELLED != ticket << _TICKET_SHIFT:
                return None
            self._cells[index] = cell | seat + 1
            if self._timed:
                self._seats[seat] = time.monotonic_ns()
        return Kind.SKIPPED if cell & _CANCELLED else Kind.TASK
