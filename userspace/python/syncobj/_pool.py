# SPDX-License-Identifier: MIT
"""multiprocessing's Pool, on the executor's engine.

The standard class's methods put sequences of tasks on _taskqueue, and register their results in
_cache. All that is behind those two is replaced.
"""

import functools
import multiprocessing
import operator
import os
import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from multiprocessing import pool, util
from multiprocessing.process import BaseProcess
from typing import Any

from ._engine import Engine

RUN, CLOSE, TERMINATE = "RUN", "CLOSE", "TERMINATE"


def _make_process(context: Any, **options: Any) -> BaseProcess:
    process: BaseProcess = context.Process(daemon=True, **options)
    process.name = process.name.replace("Process", "PoolWorker")
    return process


class _Feeder(threading.Thread):
    """It runs the program's iterables only as fast as their tasks can be sent."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(name="syncobj-feeder", daemon=True)
        self.sequences: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.results: dict[int, Any] = {}
        self._engine, self._drained = engine, threading.Event()
        self._delivering = threading.Lock()
        self._terminated = False
        engine.on_drained = self._drained.set

    def run(self) -> None:
        while not self._terminated and self._feed(self.sequences.get()):
            pass
        self._engine.close()

    def _feed(self, sequence: Any) -> bool:
        if sequence is None:
            return False
        tasks, set_length = sequence
        count = 0
        for job, index, *call in tasks:
            if self._terminated:
                return False
            self._submit(job, index, tuple(call))
            count += 1
            if self._engine.has_backlog:
                self._drained.clear()
                if self._engine.has_backlog:
                    self._drained.wait()
        if set_length:
            set_length(count)
        return True

    def _submit(self, job: int, index: int, call: Any) -> None:
        try:
            future: Future[Any] = self._engine.submit(call)
        except RuntimeError as error:
            future = Future()
            future.set_exception(error)
        future.add_done_callback(functools.partial(self._deliver, job, index))

    def _deliver(self, job: int, index: int, future: Future[Any]) -> None:
        error = future.exception()
        # The collector is not the only thread that can get here.
        with self._delivering:
            if not self._terminated and (result := self.results.get(job)) is not None:
                result._set(index, (True, future.result()) if error is None else (False, error))

    def terminate(self) -> None:
        self._terminated = True
        self.sequences.put(None)
        self._engine.abort()
        # In a callback here, the collector may be waiting for its turn to deliver.
        if threading.current_thread() is not self:
            self._engine.join()


class Pool(pool.Pool):
    """A task whose worker dies raises WorkerDiedError, and the worker is replaced."""

    __module__ = "syncobj"

    def __init__(self, processes: int | None = None,
                 initializer: Callable[..., object] | None = None, initargs: Iterable[Any] = (),
                 maxtasksperchild: int | None = None, context: Any = None) -> None:
        self._pool: list[BaseProcess] = []
        self._state = TERMINATE
        if processes is None:
            processes = getattr(os, "process_cpu_count", os.cpu_count)() or 1
        if operator.index(processes) < 1:
            raise ValueError("a pool needs at least 1 process")
        if maxtasksperchild is not None and not (isinstance(maxtasksperchild, int)
                                                 and maxtasksperchild > 0):
            raise ValueError("maxtasksperchild must be a positive int or None")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        self._processes, self._ctx = processes, context or multiprocessing.get_context()
        self._engine = Engine(functools.partial(_make_process, self._ctx), processes, initializer,
                              initargs, max_tasks=maxtasksperchild,
                              remote_traceback=getattr(pool, "RemoteTraceback"),
                              unsendable=getattr(pool, "MaybeEncodingError"))
        self._feeder = _Feeder(self._engine)
        self._taskqueue, self._cache = self._feeder.sequences, self._feeder.results
        self._pool = self._engine.roll
        self._terminate = util.Finalize(self, self._feeder.terminate, exitpriority=15)
        try:
            self._engine.start(processes)
            self._feeder.start()
        except BaseException:
            self._terminate()
            raise
        self._state = RUN

    def close(self) -> None:
        if self._state == RUN:
            self._state = CLOSE
            self._taskqueue.put(None)

    def join(self) -> None:
        if self._state == RUN:
            raise ValueError("Pool is still running")
        self._engine.join()
