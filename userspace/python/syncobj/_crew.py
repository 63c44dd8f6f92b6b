# SPDX-License-Identifier: MIT
"""A pool's processes: starting them, hearing of their ends, and killing those that overrun.

One thread watches. It reports each end on the queue of results, and so behind all that the worker
had sent. The other methods are called with the pool's mutex held.
"""

import contextlib
import io
import logging
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from typing import Any

from ._board import Kind, encode
from ._worker import Setup, Terms, serve

# A forked child's copy of one would keep a worker alive after the pool's process had gone.
_lifelines: "weakref.WeakSet[connection.Connection]" = weakref.WeakSet()
_this_thread = threading.local()


def _unlock_streams() -> None:
    """A replacement is forked beside threads that may be in the middle of printing or logging."""
    handlers = (reference() for reference in getattr(logging, "_handlerList"))
    for stream in (sys.stdin, sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__,
                   *(getattr(handler, "stream", None) for handler in handlers)):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            buffer: Any = getattr(stream, "buffer")
            if type(buffer) in (io.BufferedReader, io.BufferedWriter, io.BufferedRandom):
                # This gives it a new lock, and drops what the parent has still to write.
                # The text layer keeps some of that, and can only be flushed.
                raw = buffer.raw
                buffer.__init__(io.BytesIO())
                try:
                    if isinstance(stream, io.TextIOWrapper):
                        io.TextIOWrapper.flush(stream)
                finally:
                    buffer.__init__(raw)


def _after_fork() -> None:
    for lifeline in list(_lifelines):
        lifeline.close()
    if vars(_this_thread).pop("is_hiring", False):
        _unlock_streams()


os.register_at_fork(after_in_child=_after_fork)


class Worker:
    def __init__(self, process: BaseProcess, lifeline: connection.Connection,
                 greeting: connection.Connection) -> None:
        self.process, self.lifeline, self.greeting = process, lifeline, greeting
        self.has_ended = self.timed_out = False
        # The sentinel is a pipe, which a process that a task has forked would keep open.
        self.pidfd: int | None = None
        with contextlib.suppress(OSError, AttributeError):
            self.pidfd = os.pidfd_open(process.pid or 0)

    def descriptors(self) -> list[int]:
        return [self.process.sentinel] + ([] if self.pidfd is None else [self.pidfd])

    def kill(self) -> None:
        if self.pidfd is None:
            self.process.kill()
            return
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self.pidfd, signal.SIGKILL)

    def reap(self) -> None:
        # The sentinel may have been closed by a task, or by the death of the fork server.
        self.kill()
        self.process.join()
        # First, or a child that is forked meanwhile would close whatever gets the number next.
        _lifelines.discard(self.lifeline)
        self.lifeline.close()
        self.greeting.close()
        if self.pidfd is not None:
            os.close(self.pidfd)
        self.has_ended = True


class Crew:
    def __init__(self, make_process: Callable[..., BaseProcess], terms: Terms,
                 initializer: Callable[..., object] | None, initargs: Any,
                 task_timeout: float | None) -> None:
        self._make_process, self._terms = make_process, terms
        self._initializer, self._initargs, self._task_timeout = initializer, initargs, task_timeout
        self._news, self._bell = connection.Pipe(duplex=False)
        os.set_blocking(self._bell.fileno(), False)
        self._disbanded = False
        self._script = getattr(sys.modules["__main__"], "__file__", None)
        self.workers: dict[int, Worker] = {}
        self.watcher = threading.Thread(target=self._watch, name="syncobj-watcher", daemon=True)

    def ring(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._bell.fileno(), b"!")

    def hire(self, seat: int) -> BaseProcess:
        their_lifeline, lifeline = connection.Pipe(duplex=False)
        _lifelines.add(lifeline)
        their_greeting, greeting = connection.Pipe(duplex=False)
        self._terms.board.offer(seat)
        if self._script:
            # Python deletes this as the script ends, but a spawned worker finds its tasks by it.
            vars(sys.modules["__main__"]).setdefault("__file__", self._script)
        setup = Setup(self._initializer, self._initargs)
        try:
            process = self._make_process(
                target=serve, args=(self._terms, seat, their_lifeline, their_greeting, setup))
            setattr(process, "joins_barriers", False)
            _this_thread.is_hiring = True
            process.start()
        finally:
            _this_thread.is_hiring = False
            their_lifeline.close()
            their_greeting.close()
            setup.close()
        self.workers[seat] = Worker(process, lifeline, greeting)
        self.ring()
        return process

    def dismiss_all(self, send_signal: Callable[[BaseProcess], None]) -> None:
        for seat, worker in self.workers.items():
            send_signal(worker.process)
            # After the server has been killed, nothing can be begun anyway.
            with contextlib.suppress(OSError):
                self._terms.board.dismiss(seat)

    def disband(self) -> None:
        """Any worker that is left is killed."""
        self._disbanded = True
        self.ring()
        if self.watcher.is_alive():
            self.watcher.join()
        for worker in self.workers.values():
            if not worker.has_ended:
                worker.reap()
        self._news.close()
        self._bell.close()

    def _watch(self) -> None:
        # If the server is killed, the thread that waits for results hears of it too.
        with contextlib.suppress(OSError):
            while not self._disbanded:
                self._watch_once()

    def _watch_once(self) -> None:
        living = {seat: worker for seat, worker in self.workers.copy().items()
                  if not worker.has_ended}
        for worker in living.values():
            if not worker.greeting.closed:
                with worker.greeting, contextlib.suppress(BrokenPipeError):
                    os.write(worker.greeting.fileno(), b"!")
        seats = {fd: seat for seat, worker in living.items() for fd in worker.descriptors()}
        ready = connection.wait([self._news, *seats], self._kill_overdue(living))
        if self._news in ready:
            os.read(self._news.fileno(), 4096)
        for seat in {seats[fd] for fd in ready if isinstance(fd, int)}:
            living[seat].reap()
            self._terms.results._handle.send(encode(Kind.DIED, seat), 0, None)

    def _kill_overdue(self, living: dict[int, Worker]) -> float | None:
        """Return the time until any other task can be overdue."""
        if self._task_timeout is None:
            return None
        board, now, soonest = self._terms.board, time.monotonic_ns(), min(self._task_timeout, 3600)
        for seat, worker in living.items():
            if (since := board.busy_since(seat)) is None:
                continue
            if (left := self._task_timeout - (now - since) / 1e9) > 0:
                soonest = min(soonest, left)
            elif board.dismiss(seat, since):
                worker.timed_out = True
                worker.kill()
        return soonest
