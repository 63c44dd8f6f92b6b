# SPDX-License-Identifier: MIT
"""A barrier that breaks when one of its parties is killed."""

import contextlib
import itertools
import multiprocessing
import operator
import os
import types
import weakref
from collections.abc import Callable, Iterable, Iterator
from multiprocessing import util
from multiprocessing.process import BaseProcess
from threading import BrokenBarrierError
from typing import Any

from ._exit import has_failed
from ._roster import Roster

# The roster's words. Bit N of _PASSED says whether round N passed, modulo _REMEMBERED.
_ROUND, _WAITING, _BROKEN, _PASSED, _DEPARTURES = range(5)
_REMEMBERED = 62

# How far among() looks.
_DEEPEST, _WIDEST = 4, 100

# For each barrier that this process is a party to, what takes it off the roster.
_memberships: dict[Roster, Any] = {}
os.register_at_fork(after_in_child=_memberships.clear)
# Those that this process knows to be broken. Its failure must not break them again after a reset.
_told: "weakref.WeakSet[Roster]" = weakref.WeakSet()
os.register_at_fork(after_in_child=_told.clear)


def _leave(roster: Roster) -> None:
    with contextlib.suppress(OSError, KeyError), roster.changed:
        _memberships.pop(roster).cancel()
        roster.words[_DEPARTURES] += 1
        roster.subtract(os.getpid())


def _end_round(roster: Roster, passed: bool) -> None:
    words = roster.words
    bit = 1 << words[_ROUND] % _REMEMBERED
    words[_PASSED] = words[_PASSED] & ~bit | passed * bit
    words[_WAITING] = 0
    words[_ROUND] += 1
    roster.changed.notify_all()


def _break(roster: Roster) -> None:
    with roster.changed:
        roster.words[_BROKEN] = True
        _end_round(roster, passed=False)


def break_all_if_failed() -> None:
    """For a process that is exiting, before it waits for any other."""
    if not has_failed():
        return
    for roster in list(_memberships):
        if roster not in _told:
            _told.add(roster)
            with contextlib.suppress(OSError):
                _break(roster)


def _is_unpickling_itself() -> bool:
    return getattr(multiprocessing.current_process(), "_inheriting", False)


def _leave_or_break(roster: Roster) -> None:
    if util.is_exiting():
        break_all_if_failed()
    # Arguments that are dropped so early could not be unpickled. It stays, to be found dead.
    if not _is_unpickling_itself():
        _leave(roster)


def leave_all() -> None:
    if _memberships:
        for roster in list(_memberships):
            _leave(roster)


@contextlib.contextmanager
def expecting(process: BaseProcess) -> Iterator[None]:
    """Around its start. It is listed before it can list itself, in case it dies while starting."""
    found = [(each, each._words[_DEPARTURES], each._pickled) for each in among(process)]
    yield
    for barrier, departures, pickled in found:
        roster = barrier._roster
        if barrier._pickled == pickled and getattr(process, "_popen").method != "fork":
            continue
        with roster.changed:
            # Otherwise it may have come and gone already.
            if process.pid and roster.words[_DEPARTURES] == departures:
                roster.add(process.pid, 0)


def join_all(barriers: Iterable["Barrier"]) -> None:
    for barrier in barriers:
        barrier._join()


def _parts_of(obj: Any) -> Iterable[Any]:
    """This runs none of the program's code."""
    kind = type(obj)
    if issubclass(kind, types.MethodType):
        return [obj.__self__]
    if issubclass(kind, dict):
        return dict.values(obj)
    if issubclass(kind, tuple):
        return tuple.__iter__(obj)
    if issubclass(kind, list):
        return list.__iter__(obj)
    if not issubclass(kind, (type, types.ModuleType)):
        with contextlib.suppress(AttributeError):
            return _parts_of(object.__getattribute__(obj, "__dict__"))
    return ()


def among(given: object) -> list["Barrier"]:
    """The barriers in arguments, or in the containers and attributes near the top of those."""
    found: list[Barrier] = []
    level = [given]
    for _ in range(_DEEPEST):
        parts = (part for obj in level for part in itertools.islice(_parts_of(obj), _WIDEST))
        level = list(itertools.islice(parts, 10 * _WIDEST))
        found += (obj for obj in level if issubclass(type(obj), Barrier))  # type: ignore[misc]
    return found


class Barrier:
    """A process is a party once it has waited here, or has been given this in its args.

    If it is then killed, or ends with an exception, the barrier breaks.
    """

    __module__ = "syncobj"
    _pickled = 0

    def __init__(self, parties: int, action: Callable[[], object] | None = None,
                 timeout: float | None = None) -> None:
        if operator.index(parties) < 1:
            raise ValueError("parties must be at least 1")
        self._assemble(parties, action, timeout, Roster())

    def _assemble(self, parties: int, action: Callable[[], object] | None, timeout: float | None,
                  roster: Roster) -> None:
        self._parties, self._action, self._timeout, self._roster = parties, action, timeout, roster
        self._words = roster.words
        util.register_after_fork(self, Barrier._join_if_given)

    def __getstate__(self) -> tuple[Any, ...]:
        self._pickled += 1
        return self._parties, self._action, self._timeout, self._roster

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._assemble(*state)
        if _is_unpickling_itself():
            self._join()

    def _join_if_given(self) -> None:
        """A forked child has every barrier, and may have nothing to do with most."""
        if self._roster in _memberships:
            # The fork server's child joined as it unpickled this, and has since lost finalizers.
            if not _memberships[self._roster].still_active():
                self._leave_at_exit()
        elif self in among(multiprocessing.current_process()):
            self._join()

    def _join(self) -> None:
        with self._roster.changed:
            if self._roster not in _memberships:
                self._leave_at_exit()
                self._roster.add(os.getpid())

    def _leave_at_exit(self) -> None:
        _memberships[self._roster] = util.Finalize(self, _leave_or_break, (self._roster,),
                                                   exitpriority=0)

    def _look(self) -> None:
        if self._roster.remove_dead():
            self.abort()

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the other parties. Return how many came before this one."""
        words = self._words
        with self._roster.changed:
            self._join()
            _told.add(self._roster)
            if words[_BROKEN]:
                raise BrokenBarrierError
            number, index = words[_ROUND], words[_WAITING]
            try:
                if index + 1 < self._parties:
                    words[_WAITING] = index + 1
                    self._roster.wait_for(lambda: words[_ROUND] != number, self._look,
                                          self._timeout if timeout is None else timeout)
                else:
                    if self._action:
                        self._action()
                    if words[_ROUND] == number:
                        _end_round(self._roster, passed=True)
            finally:
                if words[_ROUND] == number:
                    self.abort()
            if not words[_PASSED] >> number % _REMEMBERED & 1:
                raise BrokenBarrierError
            _told.discard(self._roster)
            return index

    def abort(self) -> None:
        """Break it, until reset(). Every wait raises BrokenBarrierError."""
        _told.add(self._roster)
        _break(self._roster)

    def reset(self) -> None:
        """Make it as new. Those who are waiting get BrokenBarrierError."""
        with self._roster.changed:
            self._roster.remove_dead()
            _told.discard(self._roster)
            _end_round(self._roster, passed=False)
            self._words[_BROKEN] = False

    @property
    def parties(self) -> int:
        return self._parties

    @property
    def n_waiting(self) -> int:
        return self._words[_WAITING]

    @property
    def broken(self) -> bool:
        return bool(self._words[_BROKEN])
