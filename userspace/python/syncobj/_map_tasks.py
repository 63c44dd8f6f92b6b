# SPDX-License-Identifier: MIT
"""Which task a map's transaction belongs to. The library knows only threads and holders."""

import os
import threading
import weakref
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any

from ._errors import DeadlockError, NotHeldError


def _this_thread() -> tuple[int, int]:
    """A forked child's thread has the identity of its parent's, but none of its holds."""
    return os.getpid(), threading.get_ident()


class _InContext:
    """As a ContextVar, but a context does not keep its value once this has gone."""

    _values: ContextVar[Mapping["_InContext", Any]] = ContextVar("syncobj.Map", default={})

    def get(self) -> Any:
        return self._values.get().get(self)

    def set(self, value: object) -> None:
        self._values.set(weakref.WeakKeyDictionary({**self._values.get(), self: value}))


class Scope:
    """An asyncio transaction, as the tasks in it know it. They must not keep it alive."""

    def __init__(self, block: object) -> None:
        self._block, self.pid = weakref.ref(block), os.getpid()
        self.has_ended = self.has_failed = False

    def is_open(self) -> bool:
        return not self.has_ended and self._block() is not None


class Tasks:
    """One for each map in the process. A task that is started in a block inherits its context."""

    def __init__(self) -> None:
        self.scope, self._author = _InContext(), _InContext()
        self._thread = threading.local()
        self._awaiting: list[tuple[int, int]] = []

    def begin_turn(self, turn: object) -> Callable[[], object]:
        """A task of this thread is in line, or holds, until the result is called or turn goes."""
        self._awaiting.append(thread := _this_thread())
        return weakref.finalize(turn, self._awaiting.remove, thread)

    def is_in_scope(self) -> bool:
        scope: Scope | None = self.scope.get()
        if not scope or scope.pid != os.getpid():
            return False
        if scope.has_failed:
            raise NotHeldError("this task was started in a transaction that has been undone")
        return scope.is_open()

    def check_sleep(self) -> None:
        """Before a thread waits for the lock."""
        if self._awaiting and (_this_thread() in self._awaiting or self.is_in_scope()):
            raise DeadlockError("the caller's own task holds or awaits the map; use aio.Map here")

    def become_author(self) -> None:
        self._thread.author = author = object()
        self._author.set(author)

    def check_author(self) -> None:
        """Before a call joins its thread's transaction."""
        if self._author.get() is not getattr(self._thread, "author", None):
            raise DeadlockError("another task of this thread is in a transaction on the map; to "
                                "await inside one, use aio.Map")
