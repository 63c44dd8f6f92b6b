# SPDX-License-Identifier: MIT
"""Shared words under a condition, and a count for each process that others depend on."""

import os
import time
from collections.abc import Callable

from ._blocking import Condition, RLock
from ._handle import nothing_to_repair

MAX_PROCESSES = 4096
# No lock is held between the steps that matter here, so a death has to be looked for.
LOOK_EVERY_S = 0.1

# The words begin with the user's, and then these.
_OWN_WORDS = 5
_LOOKED_AT, _USED, _FIRST_ENTRY = range(_OWN_WORDS, _OWN_WORDS + 3)
# An entry is a PID and its count in one word, or 0.
_PID_SHIFT = 40
_COUNT_MASK = (1 << _PID_SHIFT) - 1
# It is above every PID, and never dies.
_NOBODY = (1 << 23) - 1


def _has_ended(pid: int) -> bool:
    try:
        os.kill(pid, 0)
        with open(f"/proc/{pid}/stat", "rb") as file:
            return file.read().rpartition(b") ")[2][:1] in (b"Z", b"X")
    except OSError as error:
        return isinstance(error, ProcessLookupError)


class Roster:
    """Hold changed for every call. Each change is one store, so a death leaves it whole."""

    def __init__(self) -> None:
        lock = RLock(size=8 * (_FIRST_ENTRY + MAX_PROCESSES), repair=nothing_to_repair)
        self.__setstate__((lock, Condition(lock)))

    def __getstate__(self) -> tuple[RLock, Condition]:
        return self._lock, self.changed

    def __setstate__(self, state: tuple[RLock, Condition]) -> None:
        self._lock, self.changed = state
        self.words = self._lock.data.cast("q")
        self._entries = self.words[_FIRST_ENTRY:]

    def pids(self) -> list[int]:
        """By the index of each entry, with 0 for one that is unused."""
        return [entry >> _PID_SHIFT for entry in self._entries[:self.words[_USED]].tolist()]

    def add(self, pid: int, count: int = 1) -> None:
        pids = self.pids()
        if pid in pids:
            self._entries[pids.index(pid)] += count
            return
        index = (pids + [0]).index(0)
        if index == MAX_PROCESSES:
            raise OverflowError(f"at most {MAX_PROCESSES} processes can take part")
        self.words[_USED] = max(len(pids), index + 1)
        self._entries[index] = pid << _PID_SHIFT | count

    def subtract(self, pid: int) -> bool:
        """Return False if its count is 0."""
        if pid not in (pids := self.pids()):
            return False
        index = pids.index(pid)
        entry = self._entries[index] - 1
        self._entries[index] = entry if entry & _COUNT_MASK else 0
        return True

    def disown(self, pid: int) -> None:
        """Its count stays, but as nobody's."""
        if pid in (pids := self.pids()):
            self._entries[pids.index(pid)] |= _NOBODY << _PID_SHIFT

    def remove_dead(self) -> list[int]:
        dead = {index: pid for index, pid in enumerate(self.pids())
                if 0 < pid < _NOBODY and _has_ended(pid)}
        for index in dead:
            self._entries[index] = 0
        return list(dead.values())

    def wait_for(self, predicate: Callable[[], bool], look: Callable[[], None],
                 timeout: float | None) -> bool:
        """As Condition.wait_for(). Meanwhile one of the waiters calls look now and then."""
        start = time.monotonic()
        while not predicate():
            left = LOOK_EVERY_S if timeout is None else timeout - (time.monotonic() - start)
            if left <= 0:
                return False
            self.changed.wait(min(left, LOOK_EVERY_S))
            now = time.monotonic_ns()
            if not predicate() and abs(now - self.words[_LOOKED_AT]) > LOOK_EVERY_S * 1e9:
                self.words[_LOOKED_AT] = now
                look()
        return True
