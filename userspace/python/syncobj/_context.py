# SPDX-License-Identifier: MIT
"""A multiprocessing context that is made of this package's classes.

Value, Array and Manager are inherited: they take their locks and processes from the context.
"""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterable
from multiprocessing import context
from multiprocessing.context import BaseContext
from multiprocessing.process import BaseProcess
from typing import Any

from . import _barrier, _blocking, _more_queues, _pool


class _Expected(BaseProcess):
    """A standard process, which the barriers among its arguments count on from its start."""

    # A pool's worker does so only for each task.
    joins_barriers = True

    def start(self) -> None:
        with _barrier.expecting(self) if self.joins_barriers else contextlib.nullcontext():
            super().start()


class Process(_Expected, context.Process):
    pass


class ForkProcess(_Expected, context.ForkProcess):
    pass


class SpawnProcess(_Expected, context.SpawnProcess):
    pass


class ForkServerProcess(_Expected, context.ForkServerProcess):
    pass


class Context(BaseContext):
    Lock: Any = _blocking.Lock
    RLock: Any = _blocking.RLock
    Condition: Any = _blocking.Condition
    Semaphore: Any = _blocking.Semaphore
    BoundedSemaphore: Any = _blocking.BoundedSemaphore
    Event: Any = _blocking.Event
    Queue: Any = _blocking.Queue
    Barrier: Any = _barrier.Barrier
    SimpleQueue: Any = _more_queues.SimpleQueue
    JoinableQueue: Any = _more_queues.JoinableQueue

    def __init__(self, method: str, process: type[BaseProcess]) -> None:
        self._name, self.Process = method, process

    def __reduce__(self) -> tuple[Any, ...]:
        return get_context, (self._name,)

    def Pool(self, processes: int | None = None, initializer: Callable[..., object] | None = None,
             initargs: Iterable[Any] = (), maxtasksperchild: int | None = None) -> _pool.Pool:
        return _pool.Pool(processes, initializer, initargs, maxtasksperchild, self)

    def get_context(self, method: str | None = None) -> "Context":  # type: ignore[override]
        return self if method is None else get_context(method)


_contexts = {"fork": Context("fork", ForkProcess), "spawn": Context("spawn", SpawnProcess),
             "forkserver": Context("forkserver", ForkServerProcess)}


def get_context(method: str | None = None) -> Context:
    """The context for that start method, or for multiprocessing's default."""
    return _contexts[multiprocessing.get_context(method).get_start_method()]


def Value(typecode_or_type: Any, *args: Any, lock: Any = True) -> Any:
    """As multiprocessing's, with a lock that outlasts its owner."""
    return _contexts["fork"].Value(typecode_or_type, *args, lock=lock)


def Array(typecode_or_type: Any, size_or_initializer: Any, *, lock: Any = True) -> Any:
    """As multiprocessing's, with a lock that outlasts its owner."""
    return _contexts["fork"].Array(typecode_or_type, size_or_initializer, lock=lock)
