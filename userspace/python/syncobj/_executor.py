# SPDX-License-Identifier: MIT
"""The standard ProcessPoolExecutor's interface, on an engine that outlives its workers."""

import multiprocessing
import operator
import os
import threading
import weakref
from collections.abc import Callable
from concurrent import futures
from concurrent.futures.process import _RemoteTraceback
from multiprocessing.process import BaseProcess
from typing import Any, ParamSpec, TypeVar, cast

from ._barrier import break_all_if_failed
from ._engine import Engine

P = ParamSpec("P")
T = TypeVar("T")

# An engine's threads keep it in here until it has ended.
_engines: "weakref.WeakSet[Engine]" = weakref.WeakSet()
_exiting = False


def _finish_all() -> None:
    global _exiting
    _exiting = True
    break_all_if_failed()
    engines = list(_engines)
    for engine in engines:
        engine.close()
    for engine in engines:
        engine.join()


# As for the standard executor, this runs before the program's own atexit handlers.
getattr(threading, "_register_atexit")(_finish_all)
os.register_at_fork(after_in_child=_engines.clear)


class ProcessPoolExecutor(futures.ProcessPoolExecutor):
    """A worker that dies is replaced, and only its own task is affected.

    That task is run again up to retries times, and then its future raises WorkerDiedError. A task
    that runs for over task_timeout seconds has its worker killed, and raises TimeoutError.
    """

    __module__ = "syncobj"

    def __init__(self, max_workers: int | None = None, mp_context: Any = None,
                 initializer: Callable[..., object] | None = None, initargs: Any = (), *,
                 max_tasks_per_child: int | None = None, retries: int = 0,
                 task_timeout: float | None = None) -> None:
        if max_workers is None:
            max_workers = getattr(os, "process_cpu_count", os.cpu_count)() or 1
        if max_workers <= 0:
            raise ValueError("max_workers must be greater than 0")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        if operator.index(retries) < 0:
            raise ValueError("retries must not be negative")
        if task_timeout is not None and not task_timeout > 0:
            raise ValueError("task_timeout must be greater than 0, or None")
        if mp_context is None:
            method = None if max_tasks_per_child is None else "spawn"
            mp_context = multiprocessing.get_context(method)
        forks = mp_context.get_start_method(allow_none=False) == "fork"
        if max_tasks_per_child is not None:
            if operator.index(max_tasks_per_child) <= 0:
                raise ValueError("max_tasks_per_child must be at least 1")
            if forks:
                raise ValueError("max_tasks_per_child needs another start method than fork")
        # Other libraries read these two, as they do the properties below.
        self._max_workers, self._mp_context = max_workers, mp_context
        self._first_workers = max_workers if forks else 0
        self._engine: Engine | None = Engine(
            mp_context.Process, max_workers, initializer, initargs, max_tasks=max_tasks_per_child,
            remote_traceback=cast(Any, _RemoteTraceback), retries=retries,
            task_timeout=task_timeout)
        self._close = weakref.finalize(self, self._engine.close)
        self._close.atexit = False
        _engines.add(self._engine)

    @property
    def _processes(self) -> dict[int | None, BaseProcess]:  # type: ignore[override]
        return {each.pid: each for each in self._engine.processes} if self._engine else {}

    @property
    def _broken(self) -> bool:  # type: ignore[override]
        return bool(self._engine and self._engine.broken)

    def submit(self, fn: Callable[P, T], /, *args: P.args,
               **kwargs: P.kwargs) -> "futures.Future[T]":
        """Have a worker call fn(*args, **kwargs). This never waits for one."""
        engine = self._engine
        if not engine or _exiting:
            after = "interpreter shutdown" if engine else "shutdown"
            raise RuntimeError(f"cannot schedule new futures after {after}")
        return engine.submit((fn, args, kwargs), self._first_workers)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Take no more tasks. The workers exit once those that are not cancelled have ended."""
        if not (engine := self._engine):
            return
        engine.close(cancel_futures)
        if wait:
            engine.join()
            self._close.detach()
            self._engine = None

    def terminate_workers(self) -> None:
        """Shut down at once: send each worker SIGTERM, and fail every task that has not ended."""
        self._stop(BaseProcess.terminate)

    def kill_workers(self) -> None:
        """As terminate_workers(), with SIGKILL."""
        self._stop(BaseProcess.kill)

    def _stop(self, send_signal: Callable[[BaseProcess], None]) -> None:
        if engine := self._engine:
            engine.close(cancel=True)
            engine.give_up(RuntimeError("its workers were stopped"), send_signal)
