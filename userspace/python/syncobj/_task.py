# SPDX-License-Identifier: MIT
"""A task's future, and the errors that it can end with."""

import pickle
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from concurrent.futures._base import CANCELLED, PENDING
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

Call = tuple[Callable[..., object], Any, dict[str, Any]]


class WorkerDiedError(BrokenProcessPool):
    """A process died while it had this work. The others go on, and so does their pool.

    exitcode is as for a Process, so that minus a signal's number says which killed it; or None.
    """

    __module__ = "syncobj"

    def __init__(self, pid: int | None, exitcode: int | None) -> None:
        super().__init__(pid, exitcode)
        self.pid, self.exitcode = pid, exitcode

    def __str__(self) -> str:
        if self.exitcode is None:
            return f"the worker {self.pid} died before it had finished"
        if self.exitcode >= 0:
            return f"the worker {self.pid} exited with status {self.exitcode}"
        names = {int(known): known.name for known in signal.Signals}
        name = names.get(-self.exitcode, f"signal {-self.exitcode}")
        return f"the worker {self.pid} was killed by {name}"


def rebuild_error(described: tuple[bytes, str],
                  cause: Callable[[str], BaseException]) -> BaseException:
    pickled, text = described
    try:
        error: BaseException = pickle.loads(pickled)
    except BaseException as second:
        error = second
    error.__cause__ = cause(f'\n"""\n{text}"""')
    return error


class Keeper(Protocol):
    def has_begun(self, task: "Task") -> bool: ...
    def withdraw(self, task: "Task") -> bool: ...


class Task(Future[Any]):
    """It stays pending until a worker begins it, however early it has been sent.

    No message says when that is, so whatever depends on it asks the pool.
    """

    _condition: threading.Condition
    _state: str

    # These belong to the pool, under its mutex.
    cell: int | None = None
    ticket = 0
    message: bytes | list[Any] | None = None
    size = 0
    deaths = 0
    withdrawn = False

    def __init__(self, keeper: Keeper, call: Call) -> None:
        super().__init__()
        self.keeper: Keeper | None = keeper
        self.call: Call | None = call

    def mark_running(self) -> None:
        with self._condition:
            if self._state == PENDING:
                self.set_running_or_notify_cancel()

    def mark_cancelled(self) -> None:
        super().cancel()
        with self._condition:
            if self._state == CANCELLED:
                self.set_running_or_notify_cancel()

    def running(self) -> bool:
        if (keeper := self.keeper) and keeper.has_begun(self):
            self.mark_running()
        return super().running()

    def cancel(self) -> bool:
        if (keeper := self.keeper) and keeper.withdraw(self):
            self.mark_cancelled()
        return self.cancelled()

    def __repr__(self) -> str:
        self.running()
        return super().__repr__()
