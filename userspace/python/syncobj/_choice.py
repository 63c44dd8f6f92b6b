# SPDX-License-Identifier: MIT
"""What the two wait_any functions share: a place in the line of each of several objects."""

import contextlib
from collections.abc import Coroutine, Iterable, Iterator
from typing import Any, Generic, TypeVar, cast

from . import _base, _core, _queue

S = TypeVar("S", bound=_base.Shared)
Repair = Coroutine[Any, Any, None]

_WAYS = {"lock": _core.WAY_LOCK, "semaphore": _core.WAY_UNIT, "event": _core.WAY_EVENT,
         "queue": _core.WAY_MESSAGE}


class Choice(Generic[S]):
    def __init__(self, objects: Iterable[S], *classes: type) -> None:
        self.objects = list(objects)
        self._places: dict[int, tuple[S, _core.Guard, _core.Wait]] = {}
        if not self.objects:
            raise ValueError("wait_any() needs at least one object")
        for obj in self.objects:
            if not isinstance(obj, classes):
                raise TypeError("wait_any() takes a Lock, a Semaphore, an Event or a Queue of its "
                                f"own module, not {obj!r}")
            if isinstance(obj, _queue.Queue):
                obj._check_open()

    @staticmethod
    def is_ready(obj: S) -> bool:
        """For the objects of which nothing is acquired."""
        if isinstance(obj, _queue.Queue):
            return obj._handle.is_readable()
        return isinstance(obj, _base.Event) and obj.is_set()

    @contextlib.contextmanager
    def in_line(self) -> Iterator[Iterable[int]]:
        """Yield the descriptors to poll. Afterwards, whatever was not collected is given back."""
        try:
            for obj in self.objects:
                guard = _core.Guard(obj._handle, _WAYS[obj._sort])
                wait = guard._begin()
                self._places[wait.fileno()] = obj, guard, wait
            yield self._places.keys()
        finally:
            for _, _, wait in self._places.values():
                wait.cancel()

    def collect(self, ready: Iterable[int]) -> tuple[S, _core.Guard, Repair | None]:
        """Take the first object whose turn has come. The caller must see to any repair."""
        fds = set(ready)
        obj, guard, wait = next(place for fd, place in self._places.items() if fd in fds)
        taken = wait.end()
        return obj, guard, cast(Repair | None, taken[3] if taken else None)
